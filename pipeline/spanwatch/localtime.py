"""Stamps of a local clock as instants, through the hours that daylight saving skips and repeats."""

from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spanwatch.records import Bools, Ints
from spanwatch.times import DAY

_NO_TIME = np.iinfo(np.int64).min


def localize(naive: NDArray[np.datetime64], zone: tzinfo, groups: Ints | None = None) -> tuple[Ints, Bools]:
    """The instants, and a mask of the stamps that name none: missing, skipped, or repeated and not to be told apart.

    A repeated hour is told apart by the order of the stamps, within each group (a long table's sensors).
    """
    clock = pd.DatetimeIndex(naive.astype("datetime64[us]"))
    summer, winter = (
        clock.tz_localize(zone, ambiguous=np.full(len(clock), dst), nonexistent="NaT").tz_convert(None).to_numpy()
        for dst in (True, False)
    )
    first, second = np.sort([summer.view(np.int64), winter.view(np.int64)], axis=0)
    repeated = first != second
    unresolved = repeated | (first == _NO_TIME)
    groups = np.zeros(len(clock), np.int64) if groups is None else groups
    for group in np.unique(groups[repeated]):
        rows = np.flatnonzero(groups == group)
        stamps = clock.to_numpy().view(np.int64)[rows]
        if np.sign(np.diff(stamps[~repeated[rows]])).sum() < 0:  # the newest come first
            rows, stamps = rows[::-1], stamps[::-1]
        inside = np.flatnonzero(repeated[rows])
        for run in np.split(inside, np.flatnonzero((np.diff(inside) > 1) | (abs(np.diff(stamps[inside])) > DAY)) + 1):
            if (turn := _turn(stamps, run[0], run[-1] + 1)) is not None:
                again = rows[turn : run[-1] + 1]
                first[again] = second[again]
                unresolved[rows[run]] = False
    return first, unresolved


def _turn(stamps: Ints, start: int, end: int) -> int | None:
    """Where the clock was put back within stamps[start:end], if their order shows exactly one such place."""
    hour = stamps[start:end]
    if (start and stamps[start - 1] > hour.min()) or (end < len(stamps) and stamps[end] < hour.max()):
        return None
    steps = np.diff(hour)
    back = np.flatnonzero(steps <= 0 if len(hour) == 2 else steps < 0)
    return start + int(back[0]) + 1 if len(back) == 1 else None
