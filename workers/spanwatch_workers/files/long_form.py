"""Telling a long table, whose rows name their sensor, from a wide one. A mistake would read several sensors as one."""

import json
import re
from collections.abc import Sequence
from typing import NamedTuple

from spanwatch.errors import InputError
from spanwatch_workers.files import names as words
from spanwatch_workers.files.columns import Column, stated_columns
from spanwatch_workers.files.grid import quote
from spanwatch_workers.files.numbers import is_number
from spanwatch_workers.files.settings import FileSettings


class LongForm(NamedTuple):
    sensor: tuple[int, ...]  # their cells are joined by a space
    values: tuple[int, ...]  # if there are several, a column's name is added to the sensor's
    quantities: tuple[int, ...]  # columns in which each sensor is expected to keep to one word


def find_long_form(
    columns: list[Column], times: Sequence[object], settings: FileSettings, notes: list[str]
) -> LongForm | None:
    """`columns` are those not yet taken, and `times` has an item for each row."""
    shared = 2 * len(set(times)) <= len(times) + 1 > 2
    if settings.value_column:
        values = stated_columns("value_column", (settings.value_column,), columns)
    else:
        values = [column for column in columns if column.name in words.VALUE]
    if settings.sensor_column:
        sensors, quantities = stated_columns("sensor_column", settings.sensor_column, columns), []
    elif found := _sensor_columns(columns, bool(values), shared, settings):
        sensor, *rivals = found
        quantities = [c for c in columns if c is not sensor and (c.name in words.QUANTITY or c in rivals)]
        sensors = [sensor, *(column for column in quantities if _splits(sensor, column))]
        quantities = [column for column in quantities if column not in sensors]
        if len(sensors) > 1 or (rivals and words.fold(sensor.name) != "sensor"):
            named = json.dumps([column.name for column in sensors], ensure_ascii=False)
            notes.append(f"several columns could name the sensors; [files] sensor_column = {named} confirms the choice")
    else:
        notes += _hint(columns, shared)
        return None
    numeric = [column for column in columns if column.mostly(is_number) and column.name not in words.COUNTER]
    values = [column for column in values or numeric if column not in sensors]
    values = [column for column in values if words.fold(column.name) == "value"] or values
    if not values:
        raise InputError(f"{sensors[0].name!r} names a sensor, but no column has its value; set [files] value_column")
    if len(values) > 1:
        example = " ".join([*(column.cells[0] for column in sensors if column.cells), values[0].name])
        notes.append(f"a row has several values, named like {quote(example)}; [files] value_column picks just one")
    return LongForm(*(tuple(column.at for column in some) for some in (sensors, values, quantities)))


def _sensor_columns(columns: list[Column], has_value: bool, shared: bool, settings: FileSettings) -> list[Column]:
    """Those that could name the sensor, the likeliest first."""
    found = [c for c in columns if c.name in words.SENSOR and (has_value or _holds_names(c, shared, settings))]
    others = [column for column in columns if column.name in words.SENSOR_LIKE]
    if has_value:
        found = found or [column for column in others if column.filled and (shared or not _counts_rows(column))]
    elif shared:
        found = found or [column for column in others if _recurs(column) and _holds_names(column, shared, settings)]
    return sorted(found, key=lambda column: (words.fold(column.name) != "sensor", column.name in words.QUANTITY))


def _counts_rows(column: Column) -> bool:
    return all(map(str.isdigit, column.cells)) and len(set(column.cells)) == len(column.cells)


def _holds_names(column: Column, shared: bool, settings: FileSettings) -> bool:
    """A column called "gauge" may as well hold the readings of one."""
    column = column._replace(cells=[cell for cell in column.filled if cell not in settings.no_value])
    if not column.mostly(is_number):
        return bool(column.cells)
    numbered = re.search(r".(id|no|code|编号)\W*$", column.name.lower())
    return all(map(str.isdigit, column.cells)) and bool(numbered or (shared and _recurs(column)))


def _splits(sensor: Column, quantity: Column) -> bool:
    pairs = {(name, words.fold(cell)) for name, cell in zip(sensor.cells, quantity.cells, strict=True) if name and cell}
    return len(pairs) > len({name for name, _ in pairs})


def _recurs(column: Column) -> bool:
    return 1 < len(set(column.filled)) <= len(column.cells) / 2


def _hint(columns: list[Column], shared: bool) -> list[str]:
    for column in columns:
        if (shared or column.name in words.SENSOR_LIKE) and _recurs(column) and not any(map(is_number, column.cells)):
            return [f"each column is read as one sensor; if {column.name!r} names sensors, set [files] sensor_column"]
    return []
