"""A dynamic regression for each of r points (West and Harrison, chapters 3 and 6): y = xᵀθ + noise.

θ has a normal posterior, kept as its mean and its precision P. Each period discounts it toward the prior, θ = 0,
instead of toward ignorance. So a regressor that stays flat for years, or repeats another, cannot wind P down.
"""

from functools import cache
from typing import Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Bools, Floats, Ints

PRIOR_PRECISION = 10.0


class Regression(Struct):
    discount: float
    P: Floats  # (r, p(p+1)/2) its upper triangle
    theta: Floats  # (r, p)

    @classmethod
    def initial(cls, r: int, p: int, memory: int) -> Self:
        return cls(1 - 1 / memory, np.tile(_prior(p), (r, 1)), np.zeros((r, p)))

    def predict(self, x: Floats) -> Floats:
        """x is (p, r)."""
        return np.vecdot(self.theta, x.T)

    def learn(self, x: Floats, y: Floats, weight: Floats) -> None:
        """From k periods: x is (k, p, r), the others (k, r). A point with no weight neither learns nor forgets."""
        p = self.theta.shape[1]
        (rows, columns), whole = _triangle(p)
        kept = (self.discount ** (weight > 0).sum(axis=0))[:, None]
        X = np.ascontiguousarray(x.transpose(2, 0, 1))
        weighted = (X * weight.T[:, :, None]).mT
        error = np.ascontiguousarray(y.T)[:, :, None] - X @ self.theta[:, :, None]
        self.P = kept * self.P + (1 - kept) * _prior(p) + (weighted @ X)[:, rows, columns]
        gradient = weighted @ error - ((1 - kept) * PRIOR_PRECISION * self.theta)[:, :, None]
        self.theta += np.linalg.solve(self.P[:, whole], gradient)[:, :, 0]

    def forget(self, points: Bools) -> None:
        self.P[points], self.theta[points] = _prior(self.theta.shape[1]), 0


@cache
def _prior(p: int) -> Floats:
    return PRIOR_PRECISION * np.eye(p)[np.triu_indices(p)]


@cache
def _triangle(p: int) -> tuple[Ints, Ints]:
    """The rows and columns of the upper triangle, and each entry's place in it."""
    rows, columns = upper = np.array(np.triu_indices(p))
    whole = np.empty((p, p), np.int64)
    whole[rows, columns] = whole[columns, rows] = np.arange(len(rows))
    return upper, whole
