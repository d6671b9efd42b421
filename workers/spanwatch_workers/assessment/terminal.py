"""An assessment in the terminal. The answer comes last, where the eye rests when the output ends."""

from rich import box
from rich.table import Column, Table
from rich.text import Text

from spanwatch.assessment import Assessment
from spanwatch_workers.assessment import tables
from spanwatch_workers.cli.common import stdout


def print_tables(assessment: Assessment) -> None:
    _print_facts(assessment.title, tables.facts(assessment))
    for table in tables.modes(assessment):
        _print_table(table)
    for make in (tables.pairs, tables.matrix, tables.sensitivities, tables.bounds, tables.rules):
        _print_table(make(assessment))
    _print_facts("System", tables.answer(assessment))
    for note in assessment.notes:
        stdout.print(_text(f"Note: {note}"))


def _print_facts(title: str, facts: dict[str, str]) -> None:
    stdout.print(_text(title), style="bold")
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        stdout.print(Text.assemble((f"{name:<{width}}  ", "dim"), _text(value)))
    stdout.print()


def _print_table(table: tables.Table) -> None:
    if not table.rows:
        return
    headers = table.headers or [""] * len(table.numeric)
    columns = (
        Column(_text(header), justify="right" if numeric else "left", overflow="fold", no_wrap=numeric)
        for header, numeric in zip(headers, table.numeric, strict=True)
    )
    grid = Table(*columns, box=box.SIMPLE_HEAD, show_header=bool(table.headers), show_edge=False, pad_edge=False)
    for row in table.rows:
        grid.add_row(*map(_text, row))
    stdout.print(table.title, style="bold")
    stdout.print(grid, soft_wrap=False)
    stdout.print()


def _text(text: str) -> Text:
    """With control characters spelt out, so that an id cannot steer the terminal."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    return Text(shown, style="yellow" if isinstance(text, tables.Caution) else "")
