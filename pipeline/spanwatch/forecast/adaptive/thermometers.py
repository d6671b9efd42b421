"""Temperatures already received, as changes. A thermometer that is absent or wild shows no change."""

from typing import Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Floats

WILD = 50  # median changes


class Thermometers(Struct):
    last: Floats  # (r,) each point's newest temperature
    silent: Floats  # (r,) periods since then
    median: Floats  # (r,) of the size of a change, tracked by small steps so that junk cannot carry it off
    change: Floats  # (r,) in medians, like the next
    above_level: Floats

    @classmethod
    def initial(cls, r: int) -> Self:
        return cls(np.full(r, np.nan), np.zeros(r), np.full(r, 0.3), np.zeros(r), np.zeros(r))

    def advance(self, temperature: Floats) -> Floats:
        """Returns the change in degrees: 0 where there is no temperature, NaN where it cannot be told."""
        absent = np.isnan(temperature)
        change = temperature - self.last
        size = np.abs(change)
        sound = size < WILD * self.median * np.sqrt(1 + self.silent)
        self.median *= np.where(size > self.median, 1.03, np.where(size > 0, 1 / 1.03, 1))
        self.change = np.where(sound & (self.silent < 3), change / (2 * self.median), 0).clip(-6, 6)
        self.above_level = 0.7 * (self.above_level + self.change)
        self.last = np.where(absent, self.last, temperature)
        self.silent = (self.silent + 1) * absent
        return np.where(sound, change, np.where(absent, 0, np.nan))
