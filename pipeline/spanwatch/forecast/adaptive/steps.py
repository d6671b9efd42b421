"""Which steps are news.

A cloudburst moves a deck as abruptly as damage does. So a step is held against the largest errors that the point has
made of late. One that its companions do not share must be half as large as one that they do.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Bools, Floats

SHARED = 1.5  # times the largest recent error
ALWAYS = 25  # slow typical errors, of an hour at least; a step this large is news, whatever came before
HALF_LIFE = 60  # days, of the largest error


class Steps(Struct):
    day: int  # in periods
    largest: Floats  # (r,) error, or step
    held: Floats  # (r,) periods for which a step is still news

    @classmethod
    def initial(cls, r: int, day: int) -> Self:
        return cls(day, np.zeros(r), np.zeros(r))

    def judge(self, size: Floats, typical: Floats, shared: Bools, age: Floats) -> Bools:
        """`size` is 0 where there is no step. A point that has not seen a whole day has no largest error yet."""
        always = ALWAYS * max(self.day / 24, 1) ** 0.5 * typical
        bar = np.where(age < 1.5 * self.day, always, np.minimum(SHARED * self.largest, always))
        news = size > bar * np.where(shared, 1, 0.5)
        self.held[news] = max(self.day, 3)
        self.largest = np.maximum(self.largest, size * (size < always))
        return news

    def learn(self, error: Floats) -> None:
        """(k, r) errors of believed values."""
        self.largest = np.maximum(self.largest * 0.5 ** (len(error) / self.day / HALF_LIFE), np.abs(error).max(axis=0))

    def wait(self, periods: int) -> None:
        self.held = np.maximum(self.held - periods, 0)

    def forget(self, points: Bools) -> None:
        self.largest[points] = 0
