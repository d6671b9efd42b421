"""A DataFrame of readings, wide or long, as `Readings`."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from spanwatch.errors import InputError, suggest
from spanwatch.localtime import localize
from spanwatch.records import Bools, Ints, Readings, Rejection
from spanwatch.settings import Structure

_TIME_NAMES = ("time", "timestamp", "datetime", "date")  # the best first
_OFFSET = r"[T ]\d.*[Z+-]"  # whatever follows the time of day


def frame_readings(structure: Structure, frame: pd.DataFrame) -> tuple[Readings, list[Rejection]]:
    """Sensors and structures that are not configured are left out, and so are empty values."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"readings must be a pandas DataFrame, not {type(frame).__name__}")
    if frame.empty:
        return Readings.empty(), []
    stamps, names, cells = _long(structure, frame)
    sensor = pd.Index(structure.sensors).get_indexer(pd.Index(names))
    if (sensor < 0).all():
        wanted = structure.sensors[0]
        raise InputError(
            f"the readings have none of the sensors, such as {wanted!r}; {suggest(wanted, names.dropna().unique())}"
        )
    time, unreadable = _instants(structure, stamps, pd.factorize(names)[0])
    value = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    wanted_cells = (sensor >= 0) & cells.notna().to_numpy()
    bad = wanted_cells & (unreadable | np.isnan(value))
    rejected = [
        Rejection(None, structure.id, names[i], str(cells[i]), "bad_time", f"{stamps[i]} names no single instant")
        if unreadable[i]
        else Rejection(int(time[i]), structure.id, names[i], str(cells[i]), "bad_value")
        for i in np.flatnonzero(bad)
    ]
    good = wanted_cells & ~bad
    return Readings(structure.sensors, sensor[good].astype(np.int64), time[good], value[good]), rejected


def _long(structure: Structure, frame: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The stamp, sensor and value of each cell."""
    if frame.columns.has_duplicates:
        raise InputError(f"the readings have two columns named {frame.columns[frame.columns.duplicated()][0]!r}")
    if "structure" in frame:
        owners = frame["structure"].astype(str)
        if (frame := frame[owners == structure.id]).empty:
            raise InputError(
                f"no reading is of structure {structure.id!r}; {suggest(structure.id, owners.dropna().unique())}"
            )
    if isinstance(frame.index, pd.DatetimeIndex) and "time" not in frame:
        frame = frame.reset_index(names="time")
    time = _time_column(structure, frame)
    if "sensor" not in frame or "value" not in frame:
        sensors = [name for name in frame.columns if str(name) in structure.sensors] or list(frame.columns.drop([time]))
        cells = frame[sensors].set_axis(range(len(sensors)), axis=1).assign(time=frame[time]).melt("time")
        names = pd.Series(np.repeat([str(name) for name in sensors], len(frame)), dtype=str)
        return cells["time"], names, cells["value"]
    frame = frame.reset_index(drop=True)
    return frame[time], frame["sensor"].astype(str), frame["value"]


def _time_column(structure: Structure, frame: pd.DataFrame) -> Hashable:
    named = [name for wanted in _TIME_NAMES for name in frame.columns if str(name).casefold() == wanted]
    column = named[0] if named else frame.columns[0]
    if str(column) in structure.sensors or pd.api.types.is_numeric_dtype(frame[column]):
        raise InputError("the readings need a DatetimeIndex, or a column `time` of datetimes or ISO 8601 text")
    return column


def _instants(structure: Structure, stamps: pd.Series, groups: Ints) -> tuple[Ints, Bools]:
    """Text must be ISO 8601, the one form that cannot be misread."""
    if pd.api.types.is_datetime64_any_dtype(stamps):
        aware = np.full(len(stamps), stamps.dt.tz is not None)
        dated = stamps.notna()
    else:
        stamps = stamps.astype(str).str.strip()
        aware = stamps.str.contains(_OFFSET).to_numpy(dtype=bool, na_value=False)
        dated = stamps.str.match(r"\d", na=False)  # pandas would read "now" and "today"
    parsed = pd.to_datetime(stamps.where(dated), format="ISO8601", errors="coerce", utc=True)
    clock = parsed.dt.tz_convert(None).to_numpy(dtype="datetime64[us]")
    if np.isnat(clock).all():
        raise InputError(f"cannot read times like {stamps[0]!r}; convert them with pandas.to_datetime first")
    time, unreadable = clock.astype(np.int64), np.isnat(clock)
    time[~aware], unreadable[~aware] = localize(clock[~aware], structure.zone, groups[~aware])
    return time, unreadable
