"""What a point's next change is regressed on. All of it is in the point's units, and built from believed changes alone,
so a step that is adopted as a new level leaves no trace here.

The cycle is a day, or a week where periods are days. It is cut into at most 48 slots.
"""

from functools import cache
from typing import Self, TypeVar

import numpy as np
from msgspec import Struct

from spanwatch.forecast.adaptive.arithmetic import pull, within
from spanwatch.records import Bools, Floats, Ints

FAST, SLOW = 0.3, 0.03  # the share of a new value in the two levels
HARMONICS = 2
USUAL_CYCLES = 12

Number = TypeVar("Number", int, Ints)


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

    @property
    def per_slot(self) -> float:
        return self.cycle / len(self.usual)

    def slot(self, number: Number) -> Number:
        return number % self.cycle * len(self.usual) // self.cycle

    def at(self, number: int, others: list[Floats]) -> Floats:
        """(p, r) for that period."""
        r, slot = len(self.change), self.slot(number)
        rows = [self.change, self.change_before, self.error, self.excess, self.above_fast, self.above_slow / 3]
        rows += [self.usual[slot], self.usual[slot] * self.swing, self.latest[slot], *others]
        waves = _waves(self.cycle)[number % self.cycle].repeat(r, axis=1)
        return np.concatenate([rows, within(self.above_fast, 6.0)[_neighbours(r)], waves])

    def advance(self, number: int, change: Floats, error: Floats, excess: Floats, seen: Floats) -> None:
        usual = self.usual[self.slot(number)]
        self.swing += 0.3 * (within((change - usual) * seen * usual / (usual * usual + 1.0), 2.0) - self.swing)
        self.change_before, self.change, self.error, self.excess = self.change, change, error, excess
        self.above_fast = (1 - FAST) * (self.above_fast + change)
        self.above_slow = (1 - SLOW) * (self.above_slow + change)

    def learn(self, in_slot: Floats, change: Floats, seen: Floats) -> None:
        """From k periods; `in_slot` is (slots, k), with a 1 for the slot of each."""
        count = in_slot @ seen
        self.visits += count
        pull(self.usual, in_slot @ (change * seen), count, np.minimum(self.visits + 1, USUAL_CYCLES * self.per_slot))
        pull(self.latest, in_slot @ change, in_slot.sum(axis=1, keepdims=True), self.per_slot)

    def forget(self, points: Bools) -> None:
        for row in (self.change, self.change_before, self.error, self.excess, self.above_fast, self.above_slow):
            row[points] = 0
        self.usual[:, points] = self.latest[:, points] = self.visits[:, points] = self.swing[points] = 0


@cache
def _waves(cycle: int) -> Floats:
    """(cycle, 2 × harmonics, 1). A short cycle needs none, since its few slots are soon learned."""
    angle = np.outer(np.arange(cycle), np.arange(1, HARMONICS + 1 if cycle > 7 else 0)) * (2 * np.pi / cycle)
    return np.hstack([np.sin(angle), np.cos(angle)])[:, :, None]


@cache
def _neighbours(r: int) -> Ints:
    """(k, r): the points that each one listens to. In a small structure all; else those listed nearest to it."""
    k = min(r - 1, 9 if r <= 40 else 3)
    distance = np.abs(np.arange(r)[:, None] - np.arange(r))
    return np.argsort(distance, axis=0, kind="stable")[1 : k + 1]
