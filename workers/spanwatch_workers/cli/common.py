"""What the commands share: arguments, consoles and the progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

# Markup is off: ids and file names are the user's text.
stdout = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, width=None if sys.stdout.isatty() else 160)
stderr = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML configuration.")]
FilesArgument = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of readings.")]
StoreOption = Annotated[Path | None, typer.Option(help="The SQLite store. Default: beside CONFIG, as NAME.sqlite.")]
StructureOption = Annotated[str | None, typer.Option(metavar="ID", help="Only this structure.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]


def store_path(config: Path, store: Path | None) -> Path:
    return store or config.with_suffix(".sqlite")


def warn(message: str) -> None:
    stderr.print(f"warning: {message}", style="yellow")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yields `report(task, share_done)`. The bar shows on a terminal alone, and leaves nothing behind."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=stderr, transient=True, disable=not stderr.is_terminal) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda text, share: bar.update(task, description=text, completed=share)
