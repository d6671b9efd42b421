"""Each point's own yardstick: the typical size of its change from one period to the next.

The rest of the model counts in these units. So it is indifferent to the gauge's scale, and junk can do it little harm.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Bools, Floats

SAMPLE = 32  # changes kept; a point with fewer behind it takes its unit from their median
MEMORY = 200
LARGEST_CHANGE = 30  # in units


class Units(Struct):
    stride: int  # periods to a row of the sample, so that it spans a day or more
    unit: Floats  # (r,)
    grain: Floats  # (r,) the smallest recent change, which for a coarse gauge is its resolution
    age: Floats  # (r,) changes seen since the point began, or began again
    sample: Floats  # (SAMPLE, r) sizes of recent changes; 0 for none

    @classmethod
    def initial(cls, r: int, day: int) -> Self:
        return cls(-(-day // SAMPLE), np.ones(r), np.zeros(r), np.zeros(r), np.zeros((SAMPLE, r)))

    def begin(self, points: Bools, unit: Floats) -> None:
        self.unit[points] = unit[points]
        self.age[points] = self.sample[:, points] = 0

    def learn(self, number: int, size: Floats, seen: Bools) -> None:
        """`size` is 0 where nothing is seen."""
        self.age += seen
        self.unit += seen / np.minimum(self.age + 1, MEMORY) * (np.minimum(size, 8 * self.unit) - self.unit)
        np.maximum(self.unit, size / LARGEST_CHANGE + 1e-100, out=self.unit)
        if number % self.stride == 0:
            np.copyto(self.sample[number // self.stride % SAMPLE], size, where=seen & (self.age > SAMPLE))
        if (young := seen & (self.age <= SAMPLE)).any():
            self.sample[self.age[young].astype(int) - 1, young] = size[young]
            count, (median,) = self._quantiles(0.5)
            np.copyto(self.unit, 1.2 * median, where=young & (count > 0))

    def review(self) -> tuple[Bools, Floats]:
        """The points whose recent changes are all far below their unit, as after junk, and a better unit."""
        count, (least, median, high) = self._quantiles(0, 0.5, 0.9)
        np.copyto(self.grain, least, where=count > 0)
        return (count >= SAMPLE // 4) & (self.unit > 5 * high), 1.2 * median

    def _quantiles(self, *levels: float) -> tuple[Floats, Floats]:
        """How many of each point's sizes are not 0, and quantiles of those."""
        count = np.count_nonzero(self.sample, axis=0)
        rows = SAMPLE - 1 - (np.outer(1 - np.array(levels), np.maximum(count - 1, 0)) + 0.5).astype(int)
        return count, np.take_along_axis(np.sort(self.sample, axis=0), rows, axis=0)
