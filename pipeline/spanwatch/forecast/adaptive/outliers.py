"""Values far from their forecast: one or two in a row are spikes, and the third makes a new level.

A rise that comes twice in a row, or keeps coming back, may well be load. It widens the forecast before it is believed.
"""

from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Bools, Floats

FAR = 8  # typical errors, which is 6.4 standard deviations of normal noise
LASTING = 3  # periods
MEMORY = 60  # periods, of the share that rose
RECURRING = 0.055  # so four rises in 24 periods, or a steady one in 18


class Verdict(NamedTuple):
    spike: Bools
    step: Bools
    scatter: Floats  # of the errors that made the step


class Outliers(Struct):
    count: Floats  # (r,) outliers in a row; a missing period does not break the row
    error: Floats  # (r,) of the last of them
    scatter: Floats  # (r,) the least difference between two of them that followed each other
    share: Floats  # (r,) of recent periods in which a row of rises began and came to nothing
    rises: Floats  # (3, r) the size of the last of those

    @classmethod
    def initial(cls, r: int) -> Self:
        count, error, scatter, share = np.zeros((4, r))
        return cls(count, error, scatter, share, np.zeros((3, r)))

    def judge(self, error: Floats, limit: Floats, seen: Bools) -> Verdict:
        """After an outlier, a value is one too if it is nearer to that than to the forecast."""
        apart, size = np.abs(error - self.error), np.abs(error)
        far = seen & ((size > limit) | ((self.count > 0) & (apart < size)))
        if (passed := seen & ~far & (self.count > 0) & (self.error > 0)).any():
            self.share += passed / MEMORY
            self.rises[:, passed] = np.vstack([self.rises[1:], self.error])[:, passed]
        np.copyto(self.scatter, np.where(self.count > 1, np.minimum(self.scatter, apart), apart), where=far)
        np.copyto(self.error, error, where=far)
        np.copyto(self.count, (self.count + 1) * far, where=seen)
        step = self.count >= LASTING
        self.count[step] = 0
        return Verdict(far & ~step, step, self.scatter)

    def age(self, periods: Floats) -> None:
        self.share *= (1 - 1 / MEMORY) ** periods

    def doubt(self, alerted: Bools) -> Floats:
        """The least standard deviation that covers the rises. Of a point that has just stepped, one is enough."""
        twice = (self.count * (1 + alerted) > 1) * np.maximum(self.error, 0) / 2
        return np.maximum(twice, (self.share > RECURRING) * np.sqrt(self.share) * np.sort(self.rises, axis=0)[1])
