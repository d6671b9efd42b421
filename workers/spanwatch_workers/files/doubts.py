"""Signs, anywhere in a table, that its time or its sensors are not what the first rows made them seem."""

from collections.abc import Callable

import numpy as np

from spanwatch.times import HOUR
from spanwatch_workers.files.chunk import Rows
from spanwatch_workers.files.grid import Block, quote
from spanwatch_workers.files.layout import Layout


class Doubts:
    """Each is told once. None stops the reading, since a sound file may show it too."""

    def __init__(self, layout: Layout, note: Callable[[str], None]) -> None:
        self._names = layout.header.names
        self._note = note
        self._labels = dict(layout.labels)
        self._clashed = False

    def check(self, block: Block, rows: Rows) -> None:
        for column, first in list(self._labels.items()):
            cells = np.array(block.column(column), object)[np.isin(block.lines, rows.line)]
            if others := {cell.strip() for cell in cells} - {first, ""}:
                del self._labels[column]
                self._note(
                    f"{self._names[column]!r} has both {quote(first)} and {quote(min(others))}, but each column is"
                    " read as one sensor; if it names sensors, set [files] sensor_column"
                )
        if not self._clashed and (lines := _clash(rows)):
            self._clashed = True
            self._note(
                f"many rows, such as lines {lines[0]} and {lines[1]}, give one sensor different values at one time; if"
                " another column completes the time or names the sensor, set [files] time_column or sensor_column"
            )


def _clash(rows: Rows) -> tuple[int, int] | None:
    """Two lines that disagree, if more do than the repeated hour of a clock change explains."""
    if (np.diff(rows.time) > 0).all():
        return None
    order = np.lexsort((rows.time, rows.series))
    same = (np.diff(rows.time[order]) == 0) & (np.diff(rows.series[order]) == 0)
    one, other = rows.take(order[:-1][same]), rows.take(order[1:][same])
    differ = (one.present & other.present & ((one.value < other.value) | (one.value > other.value))).any(axis=1)
    if 10 * differ.sum() <= len(order):
        return None
    thrice = (same[1:] & same[:-1]).any()
    if not thrice and np.ptp(one.time[differ]) < HOUR and one.local.all():
        return None
    return int(one.line[differ][0]), int(other.line[differ][0])
