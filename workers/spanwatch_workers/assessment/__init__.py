"""The output of `assess` and `study`."""

from collections.abc import Sequence
from pathlib import Path

from spanwatch.assessment import Assessment
from spanwatch.errors import InputError, SpanwatchError
from spanwatch_workers.assessment.document import as_document
from spanwatch_workers.assessment.tables import answer
from spanwatch_workers.assessment.terminal import print_tables
from spanwatch_workers.cli.common import stderr, warn


def present(
    assessment: Assessment, *, as_json: bool = False, output: Path | None = None, sources: Sequence[Path] = ()
) -> None:
    """Print tables or JSON, and write the HTML page to `output`, which may not be one of the files in `sources`."""
    if output:
        _write_page(assessment, output, sources)
    if as_json:
        print(as_document(assessment))
        if assessment.system.fails_its_check:
            warn(f"the system's β of {answer(assessment)['β']}, which is `beta_sampled`")
    else:
        print_tables(assessment)


def _write_page(assessment: Assessment, output: Path, sources: Sequence[Path]) -> None:
    try:
        from spanwatch_workers.assessment.page import as_page

        if output.exists() and any(output.samefile(source) for source in sources):
            raise InputError(f"the page would overwrite {output}; name another file with --output")
        output.write_text(as_page(assessment), encoding="utf-8")
    except ModuleNotFoundError:
        raise SpanwatchError("--output needs an extra: pip install 'spanwatch[studies]'") from None
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None
    stderr.print(f"Wrote {output}")
