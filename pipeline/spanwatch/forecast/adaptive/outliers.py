"""Values far from their forecast: one or two in a row are spikes, and the third makes a new level."""

from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Bools, Floats

FAR = 8  # typical errors, which is 6.4 standard deviations of normal noise
LASTING = 3  # periods


class Verdict(NamedTuple):
    spike: Bools
    step: Bools
    scatter: Floats  # of the errors that made the step


class Outliers(Struct):
    count: Floats  # (r,) outliers in a row; a missing period does not break the row
    error: Floats  # (r,) of the last of them
    scatter: Floats  # (r,) the least difference between two of them that followed each other

    @classmethod
    def initial(cls, r: int) -> Self:
        return cls(*np.zeros((3, r)))

    def judge(self, error: Floats, limit: Floats, seen: Bools) -> Verdict:
        """After an outlier, a value is one too if it is nearer to that than to the forecast."""
        apart, size = np.abs(error - self.error), np.abs(error)
        far = seen & ((size > limit) | ((self.count > 0) & (apart < size)))
        np.copyto(self.scatter, np.where(self.count > 1, np.minimum(self.scatter, apart), apart), where=far)
        np.copyto(self.error, error, where=far)
        np.copyto(self.count, (self.count + 1) * far, where=seen)
        step = self.count >= LASTING
        self.count[step] = 0
        return Verdict(far & ~step, step, self.scatter)

    def doubt(self) -> Floats:
        """A standard deviation to cover a rise that has been seen twice, and may well be load."""
        return np.where(self.count > 1, np.maximum(self.error, 0) / 2, 0)
