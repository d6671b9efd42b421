from pathlib import Path
from typing import Annotated

import typer

from spanwatch.errors import InputError
from spanwatch_workers.cli.common import ConfigArgument, StoreOption, StructureOption, stdout, store_path


def report(
    config: ConfigArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The HTML file to write.")],
    store: StoreOption = None,
    structure: StructureOption = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Such as 2026-03-01; local time.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Up to, but not including.")] = None,
    last: Annotated[str | None, typer.Option(metavar="DURATION", help="Such as 30d, up to the newest result.")] = None,
) -> None:
    """Write one self-contained, printable HTML report. By default it covers the whole record."""
    from spanwatch_workers import clock
    from spanwatch_workers.config import load_config
    from spanwatch_workers.embedded.store import Store
    from spanwatch_workers.web.report import make_report

    settings = load_config(config)
    structures = settings.select(structure)
    path = store_path(config, store)
    if output.resolve() in (config.resolve(), path.resolve()):
        raise InputError(f"the report would overwrite {output}; name another file with --output")
    if settings.kafka and settings.influx and store is None:
        from spanwatch_workers.influx.history import InfluxHistory

        page = make_report(InfluxHistory(settings.influx), structures, clock.now(), last, start, end)
    else:
        with Store(path) as opened, opened.snapshot():
            page = make_report(opened, structures, clock.now(), last, start, end)
    try:
        output.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None
    stdout.print(f"Wrote {output}")
