"""A dynamic regression for each of r points (West and Harrison, chapters 3 and 6): y = xᵀθ + noise.

θ has a normal posterior, kept as its precision P and as h = Pθ. Each period discounts it toward the prior, θ = 0,
instead of toward ignorance. So a regressor that stays flat for years, or repeats another, cannot wind P down.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Bools, Floats

PRIOR_PRECISION = 10.0


class Regression(Struct):
    rate: float  # one minus the discount
    P: Floats  # (r, p, p)
    h: Floats  # (r, p)

    @classmethod
    def initial(cls, r: int, p: int, memory: int) -> Self:
        return cls(1 / memory, np.tile(PRIOR_PRECISION * np.eye(p), (r, 1, 1)), np.zeros((r, p)))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean of xᵀθ, and its variance as a share of the noise's."""
        gain = np.linalg.solve(self.P, x[:, :, None])[:, :, 0]
        return np.vecdot(gain, self.h), np.vecdot(gain, x)

    def learn(self, x: Floats, y: Floats, weight: Floats) -> None:
        """A point with no weight neither learns nor forgets."""
        self.forget(self.rate * (weight > 0))
        weighted = x * weight[:, None]
        self.P += np.einsum("ri,rj->rij", weighted, x)
        self.h += weighted * y[:, None]

    def forget(self, share: Floats | Bools) -> None:
        r, p = self.h.shape
        kept = 1.0 - share[:, None]
        entries = self.P.reshape(r, p * p)
        entries *= kept
        entries[:, :: p + 1] += PRIOR_PRECISION * share[:, None]
        self.h *= kept
