"""Finding the table in the first rows of a file: its header, its time and what each column is for."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from spanwatch.errors import InputError, suggest
from spanwatch_workers.files import names as words
from spanwatch_workers.files.grid import HEAD_ROWS, Row, quote
from spanwatch_workers.files.header import Header, find_header
from spanwatch_workers.files.numbers import is_number
from spanwatch_workers.files.serials import SCALES, guess_scale
from spanwatch_workers.files.settings import FileSettings
from spanwatch_workers.files.stamps import is_clock, is_stamp, shape_of


@dataclass(frozen=True)
class Timing:
    """Where some columns get their time from. Only catman files have more than one."""

    columns: tuple[int, ...]  # their cells are joined by a space
    format: str | None = None  # one of `serials.SCALES` or a strptime pattern; None for any stamp in text
    origin: datetime | None = None  # of elapsed seconds
    values: range | None = None  # the columns that it times; None for all


@dataclass(frozen=True)
class Layout:
    header: Header
    timings: tuple[Timing, ...]
    sensor: int | None = None  # this and `value` make the form long
    value: int | None = None
    structure: int | None = None
    timezone: str | None = None  # if the name of the time column states it
    maker: str = ""
    notes: list[str] = field(default_factory=list)  # what was assumed

    def value_columns(self, names: Sequence[str]) -> list[int]:
        if self.value is not None:
            return [self.value]
        taken = {self.structure, *(column for timing in self.timings for column in timing.columns)}
        return [column for column in range(len(names)) if column not in taken]


def find_layout(head: list[Row], names: list[str] | None, settings: FileSettings) -> Layout:
    header = find_header(head, names, settings)
    rows = [row.cells for row in head if row.line > header.last_line and len(row.cells) >= len(header.names)]
    columns = [[row[at] for row in rows if row[at]] for at in range(len(header.names))]
    notes: list[str] = []
    timing = _find_timing(header.names, columns, settings, notes)
    free = {at: name for at, name in enumerate(header.names) if at not in timing.columns}
    structure = next((at for at, name in free.items() if name in words.STRUCTURE), None)
    free.pop(-1 if structure is None else structure, None)
    sensor, value = _find_long_form(free, columns, settings)
    if sensor is None and structure is None:
        notes += _long_form_hint(free, columns, [tuple(row[at] for at in timing.columns) for row in rows])
    timezone = None
    if not settings.timezone and (timezone := _stated_zone(" ".join(header.names[at] for at in timing.columns))):
        notes.append(
            f"the header says that times are in {timezone}, so they are read so; [files] timezone overrides it"
        )
    maker = "Campbell TOA5" if head[0].cells[0] == "TOA5" else ""
    return Layout(header, (timing,), sensor, value, structure, timezone, maker, notes)


def _find_timing(names: list[str], columns: list[list[str]], settings: FileSettings, notes: list[str]) -> Timing:
    if settings.time_column:
        chosen = tuple(names.index(_require("time_column", name, names)) for name in settings.time_column)
    else:
        chosen = _choose_time_columns(names, columns, notes)
    if settings.time_origin:
        return Timing(chosen, "seconds", settings.time_origin)
    cells, name = columns[chosen[0]], names[chosen[0]]
    if settings.time_format or _mostly(cells, is_stamp) or _mostly(cells, _is_compact):
        return Timing(chosen, settings.time_format)
    if len(chosen) == 1 and (scale := _scale_of(name, cells)):
        if not scale.startswith("unix") and (scale != "excel" or name not in words.TIME_LIKE):
            notes.append(f'{name!r} is read as {SCALES[scale].title}; time_format = "{scale}" in [files] confirms it')
        return Timing(chosen, scale)
    advice = "time_format, or time_origin if they are elapsed seconds" if _mostly(cells, is_number) else "time_format"
    example = f", such as {quote(cells[0])}," if cells else ""
    raise InputError(f"the cells of {name!r}{example} are not times of a known form; in [files], set {advice}")


def _choose_time_columns(names: list[str], columns: list[list[str]], notes: list[str]) -> tuple[int, ...]:
    def rank(at: int) -> tuple[bool, bool, int]:
        return names[at] in words.TIME, names[at] in words.TIME_LIKE, -at

    everything = sorted(range(len(names)), key=rank, reverse=True)
    most = max(map(len, columns))
    stamped = [at for at in everything if _mostly(columns[at], is_stamp) and 2 * len(columns[at]) >= most]
    counted = [at for at in everything if (at == 0 or any(rank(at)[:2])) and _holds_times(names[at], columns[at])]
    candidates = sorted(stamped, key=lambda at: not _has_clock(columns[at])) if len(stamped) > 1 else stamped
    if counted and (not stamped or (names[counted[0]] in words.TIME and not any(rank(stamped[0])[:2]))):
        candidates = counted
    if not candidates and not any(rank(everything[0])[:2]):
        raise InputError(
            f"found no column of times in the first {HEAD_ROWS} rows; in [files], set time_column and time_format"
        )
    best = (candidates or everything)[0]
    if rivals := [at for at in candidates[1:] if _has_clock(columns[at]) and rank(at)[0] >= rank(best)[0]]:
        notes.append(f"the time is taken from {names[best]!r}, not {names[rivals[0]]!r}; [files] time_column sets it")
    if not candidates or _has_clock(columns[best]):
        return (best,)
    return best, *_time_of_day(best, names, columns)


def _time_of_day(date: int, names: list[str], columns: list[list[str]]) -> list[int]:
    """The column that completes a column of bare dates, if there is one."""
    others = sorted((at for at in range(len(names)) if at != date), key=lambda at: abs(at - date - 0.1))
    named = [at for at in others if columns[at] and (names[at] in words.TIME or names[at] in words.HOUR)]
    if clocks := [at for at in named + others if _mostly(columns[at], is_clock)]:
        return clocks[:1]
    if named and not _mostly(columns[named[0]], is_stamp):
        raise InputError(
            f"{names[date]!r} has dates, but {quote(columns[named[0]][0])} in {names[named[0]]!r} is not a time of day"
            " like 08:30; in [files], set time_column to both and time_format to their pattern"
        )
    return []


def _has_clock(cells: list[str]) -> bool:
    """Some of the times are not at midnight."""
    for cell in cells:
        if shape := shape_of(cell):
            spans = [shape.spans[part] for part in ("hour", "minute", "second") if part in shape.spans]
            if any(cell[start:end].strip("0") for start, end in spans):
                return True
        elif is_number(cell) and not (cell.isdigit() and len(cell) < 7):
            return True
    return False


def _holds_times(name: str, cells: list[str]) -> bool:
    if _mostly(cells, _is_compact):
        return True
    if not _scale_of(name, cells):
        return False
    # Without a name to go by, a rising column of the right size is still more likely a counter.
    numbers = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"\d+([.,]\d+)?", cell)]
    rising = numbers == sorted(numbers) and (numbers[-1] > 1e8 or not all(n.is_integer() for n in numbers))
    return name in words.TIME or name in words.TIME_LIKE or rising


def _scale_of(name: str, cells: list[str]) -> str | None:
    plain = [cell.replace(",", ".") for cell in cells if re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d+)?", cell)]
    scales = Counter(guess_scale(float(cell)) for cell in plain).most_common(1)
    if not scales or 2 * scales[0][1] <= len(cells) or (scale := scales[0][0]) is None:
        return None
    in_seconds = re.search(r"[\W_](m?s|sec|seconds)\W*$|elapsed", name.lower())
    return None if in_seconds and scale in ("excel", "matlab") else scale


def _is_compact(cell: str) -> bool:
    return bool(re.fullmatch(r"(199|20[0-4])\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?", cell))


def _find_long_form(
    free: dict[int, str], columns: list[list[str]], settings: FileSettings
) -> tuple[int, int] | tuple[None, None]:
    def named(key: str, stated: str | None, known: words.Words) -> list[int]:
        if stated:
            return [at for at, name in free.items() if name == _require(key, stated, list(free.values()))]
        return [at for at, name in free.items() if name in known]

    sensors = named("sensor_column", settings.sensor_column, words.SENSOR)
    values = named("value_column", settings.value_column, words.VALUE)
    if values:
        sensors = sensors or [at for at, name in free.items() if name in words.SENSOR_LIKE]
    elif not settings.sensor_column:
        sensors = [at for at in sensors if _holds_names(free[at], columns[at], settings)]
    if not sensors:
        return None, None
    if len(sensors) > 1:
        plain = [at for at in sensors if words.fold(free[at]) == "sensor"]
        if len(plain) != 1:
            raise InputError(
                f"is the sensor in {free[sensors[0]]!r} or {free[sensors[1]]!r}? Set [files] sensor_column"
            )
        sensors = plain
    numeric = [at for at, name in free.items() if _mostly(columns[at], is_number) and name not in words.COUNTER]
    values = [at for at in values or numeric if at != sensors[0]]
    values = [at for at in values if words.fold(free[at]) == "value"] or values
    if len(values) != 1:
        raise InputError(
            f"{free[sensors[0]]!r} names a sensor, but which column has its value? Set [files] value_column"
        )
    return sensors[0], values[0]


def _holds_names(title: str, cells: list[str], settings: FileSettings) -> bool:
    """A column called "gauge" may as well hold the readings of one."""
    cells = [cell for cell in cells if cell not in settings.no_value]
    if not _mostly(cells, is_number):
        return bool(cells)
    return all(map(str.isdigit, cells)) and bool(re.search(r"(id|no|code|编号)\W*$", title.lower()))


def _long_form_hint(free: dict[int, str], columns: list[list[str]], times: list[tuple[str, ...]]) -> list[str]:
    """Read as wide, a long file would pass off several sensors as one."""
    if 2 * len(set(times)) <= len(times):
        for at, name in free.items():
            if 1 < len(set(columns[at])) <= len(times) / 2 and not any(map(is_number, columns[at])):
                return [f"several rows share each time; if {name!r} names their sensors, set [files] sensor_column"]
    return []


def _stated_zone(name: str) -> str | None:
    match = re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?:\s*([-+])\s*(1[0-4]|0?\d)(?::?([0-5]\d))?)?", name.lower())
    return match and (f"{match[1]}{match[2]:0>2}:{match[3] or '00'}" if match[1] else "UTC")


def _require(key: str, name: str, names: list[str]) -> str:
    if (found := words.find(name, names)) is None:
        raise InputError(f"there is no column {name!r}, which [files] {key} names; {suggest(name, names)}")
    return found


def _mostly(cells: list[str], test: Callable[[str], bool]) -> bool:
    sample = cells[:: len(cells) // 50 + 1]
    return bool(sample) and 2 * sum(map(test, sample)) >= len(sample)
