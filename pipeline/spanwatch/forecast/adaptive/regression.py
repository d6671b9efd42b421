"""A dynamic regression for each of r points (West and Harrison, chapters 3 and 6): y = xᵀθ + noise.

θ has a normal posterior, kept as its mean and its precision P. Each period discounts it toward the prior, θ = 0,
instead of toward ignorance. So a regressor that stays flat for years, or repeats another, cannot wind P down.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Bools, Floats

PRIOR_PRECISION = 10.0


class Regression(Struct):
    discount: float
    P: Floats  # (r, p, p)
    theta: Floats  # (r, p)

    @classmethod
    def initial(cls, r: int, p: int, memory: int) -> Self:
        return cls(1 - 1 / memory, np.tile(PRIOR_PRECISION * np.eye(p), (r, 1, 1)), np.zeros((r, p)))

    def predict(self, x: Floats) -> Floats:
        """x is (p, r)."""
        return np.vecdot(self.theta, x.T)

    def learn(self, x: Floats, y: Floats, weight: Floats) -> None:
        """From k periods: x is (k, p, r), the others (k, r). A point with no weight neither learns nor forgets."""
        r, p = self.theta.shape
        kept = (self.discount ** (weight > 0).sum(axis=0))[:, None, None]
        X = np.ascontiguousarray(x.transpose(2, 0, 1))
        weighted = (X * weight.T[:, :, None]).mT
        self.P *= kept
        h = self.P @ self.theta[:, :, None] + weighted @ np.ascontiguousarray(y.T)[:, :, None]
        self.P += weighted @ X
        self.P.reshape(r, p * p)[:, :: p + 1] += PRIOR_PRECISION * (1 - kept[:, 0])
        self.theta = np.linalg.solve(self.P, h)[:, :, 0]

    def forget(self, points: Bools) -> None:
        self.P[points], self.theta[points] = PRIOR_PRECISION * np.eye(self.theta.shape[1]), 0
