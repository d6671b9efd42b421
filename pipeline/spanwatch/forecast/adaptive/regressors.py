"""What a point's next change is regressed on. All of it is in the point's units, and built from believed changes alone,
so a step that is adopted as a new level leaves no trace here.

The cycle is a day, or a week where periods are days. It is cut into at most 48 slots.
"""

from functools import cache
from typing import Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Bools, Floats, Ints

FAST, SLOW = 0.3, 0.03  # the share of a new value in the two levels
HARMONICS = 2


class Regressors(Struct):
    cycle: int  # in periods
    change: Floats  # (r,) the last, like all down to `swing`
    change_before: Floats
    error: Floats  # of the last forecast
    excess: Floats  # the part of that error beyond two typical errors
    above_fast: Floats  # the value less its fast level
    above_slow: Floats
    swing: Floats  # how much stronger than usual the cycle has run of late: sun or cloud
    usual: Floats  # (slots, r) the mean change at this time of the cycle
    latest: Floats  # (slots, r) the change one cycle ago
    visits: Floats  # (slots, r)

    @classmethod
    def initial(cls, r: int, day: int) -> Self:
        cycle = day if day > 1 else 7
        return cls(cycle, *np.zeros((7, r)), *np.zeros((3, min(cycle, 48), r)))

    def slot(self, number: int) -> int:
        return number % self.cycle * len(self.usual) // self.cycle

    def at(self, number: int, others: list[Floats]) -> Floats:
        """(r, p) for that period, with any other regressors last."""
        r, slot = len(self.change), self.slot(number)
        rows = [self.change, self.change_before, self.error, self.excess, self.above_fast, self.above_slow / 3]
        rows += [self.usual[slot], self.usual[slot] * self.swing, self.latest[slot], *others]
        parts = [np.array(rows), self.above_fast.clip(-6, 6)[_neighbours(r)]]
        if self.cycle > 7:
            angle = 2 * np.pi * (number % self.cycle) / self.cycle
            parts.append(np.sin(angle * _ORDER + _PHASE).repeat(r, axis=1))
        return np.concatenate(parts).T.copy()

    def advance(self, number: int, change: Floats, error: Floats, excess: Floats, seen: Bools) -> None:
        slot = self.slot(number)
        usual, visits, per_slot = self.usual[slot], self.visits[slot], self.cycle / len(self.usual)
        surprise = (change - usual) * seen
        self.swing += 0.3 * (np.minimum(np.maximum(surprise * usual / (usual * usual + 1), -2), 2) - self.swing)
        visits += seen
        usual += surprise / np.minimum(visits + 1, 12 * per_slot)
        self.latest[slot] += (change - self.latest[slot]) / per_slot
        self.change_before, self.change, self.error, self.excess = self.change, change, error, excess
        self.above_fast = (1 - FAST) * (self.above_fast + change)
        self.above_slow = (1 - SLOW) * (self.above_slow + change)

    def forget(self, points: Bools) -> None:
        for row in (self.change, self.change_before, self.error, self.excess, self.above_fast, self.above_slow):
            row[points] = 0
        self.usual[:, points] = self.latest[:, points] = self.visits[:, points] = self.swing[points] = 0


_ORDER = np.repeat(np.arange(1.0, HARMONICS + 1), 2)[:, None]
_PHASE = np.tile([0, np.pi / 2], HARMONICS)[:, None]


@cache
def _neighbours(r: int) -> Ints:
    """(k, r): the points that each one listens to. In a small structure all; else those listed nearest to it."""
    k = min(r - 1, 9 if r <= 40 else 3)
    distance = np.abs(np.arange(r)[:, None] - np.arange(r))
    return np.argsort(distance, axis=0, kind="stable")[1 : k + 1]
