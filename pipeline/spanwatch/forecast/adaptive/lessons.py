"""Recent periods, kept until the slow parts of the model learn from them all at once, which costs far less."""

from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Floats, Ints


class Lesson(NamedTuple):
    """Each is (r,) for one period, or (k, r) for k of them."""

    change: Floats  # the forecast's where the value was not believed
    z: Floats  # the error in typical errors; 0 where there is none
    recent: Floats  # the factor by which recent errors had raised the typical one
    above_slow: Floats  # in units
    believed: Floats  # 0 or 1, like the next
    judged: Floats  # believed, or a spike
    silent: Floats  # periods since a value had last been believed


class Lessons(Struct):
    count: int
    number: Ints  # (k,)
    x: Floats  # (k, p, r) the regressors
    lesson: Floats  # (k, 7, r)

    @classmethod
    def initial(cls, k: int, p: int, r: int) -> Self:
        return cls(0, np.zeros(k, np.int64), np.zeros((k, p, r)), np.zeros((k, len(Lesson._fields), r)))

    @property
    def full(self) -> bool:
        return self.count == len(self.number)

    def add(self, number: int, x: Floats, lesson: Lesson) -> None:
        self.number[self.count], self.x[self.count], self.lesson[self.count] = number, x, lesson
        self.count += 1

    def take(self) -> tuple[Ints, Floats, Lesson]:
        k, self.count = self.count, 0
        return self.number[:k], self.x[:k], Lesson(*self.lesson[:k].swapaxes(0, 1))
