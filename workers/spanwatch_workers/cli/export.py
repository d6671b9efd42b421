import sys
from enum import StrEnum
from typing import Annotated

import typer

from spanwatch_workers.cli.common import ConfigArgument, StoreOption, StructureOption, store_path

TableName = StrEnum("TableName", "points system correlations alerts rejected")


def export(
    config: ConfigArgument,
    table: Annotated[TableName, typer.Option(help="Which table.")],
    store: StoreOption = None,
    structure: StructureOption = None,
) -> None:
    """Print a table as CSV, at full precision."""
    from spanwatch_workers.config import load_config
    from spanwatch_workers.embedded.export import write_csv
    from spanwatch_workers.embedded.store import Store

    structures = load_config(config).select(structure)
    with Store(store_path(config, store)) as opened:
        write_csv(opened, structures, table, sys.stdout, strangers=structure is None)
