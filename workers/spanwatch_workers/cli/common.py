"""What the commands share: arguments, output and the progress bar."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from spanwatch.errors import InputError

# Markup is off: ids and file names are the user's text.
stdout = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, width=None if sys.stdout.isatty() else 160)
stderr = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)

_SECONDS_BETWEEN_LINES = 5

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML configuration.")]
FilesArgument = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of readings.")]
StoreOption = Annotated[Path | None, typer.Option(help="The SQLite store. Default: beside CONFIG, as NAME.sqlite.")]
StructureOption = Annotated[str | None, typer.Option(metavar="ID", help="Only this structure.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
FromOption = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Such as 2026-03-01; local time.")]
ToOption = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Up to, but not including.")]
PageOption = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Also write HTML.")]


def store_path(config: Path, store: Path | None) -> Path:
    return store or config.with_suffix(".sqlite")


def warn(message: str) -> None:
    stderr.print(f"warning: {message}", style="yellow")


def write_page(output: Path, page: str, sources: Iterable[Path]) -> None:
    """Never over one of the files that it was made from."""
    try:
        if output.exists() and any(source.exists() and output.samefile(source) for source in sources):
            raise InputError(f"the page would overwrite {output}; name another file with --output")
        output.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None
    stderr.print(f"Wrote {output}")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yields `report(task, share_done)`. A terminal gets a bar that leaves nothing behind; a log gets a few lines."""
    if not stderr.is_terminal:
        yield _progress_lines()
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=stderr, transient=True) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda text, share: bar.update(task, description=text, completed=share)


def _progress_lines() -> Callable[[str, float], None]:
    last = time.monotonic()

    def report(text: str, share: float) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            stderr.print(f"{text}: {share:.0%}")

    return report
