"""How large the forecast errors are and how they go together, learned from the errors themselves.

A point's typical error, its mean absolute one, is the product of a slow average, a profile over the cycle, and its own
and its companions' recent errors. A last factor turns that into the half-width of the 95 % interval: it steps up after
each miss and down after each hit, in the ratio that balances at 5 % misses, whatever the errors' distribution.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Bools, Floats

MEMORY = 100  # periods, of the slow average and the correlations
LEAST = 0.02  # units
LARGEST = 6  # typical errors; a larger error counts as this
CALIBRATION_STEP = 0.015


class Noise(Struct):
    slow: Floats  # (r,) in units
    profile: Floats  # (slots, r) like the next two, a ratio near 1
    own: Floats  # (r,)
    shared: Floats  # (r,)
    reach: Floats  # (r,) the half-width in typical errors
    S: Floats  # (r, r) the mean product of errors, each in its typical error
    periods: int

    @classmethod
    def initial(cls, r: int, slots: int) -> Self:
        return cls(np.ones(r), np.ones((slots, r)), np.ones(r), np.ones(r), np.full(r, 2.6), np.eye(r), 0)

    def typical(self, slot: int) -> Floats:
        return self.slow * self._profile(slot) * self._recent()

    def correlation(self) -> Floats:
        """Shrunk a little toward none, and more so the more there is to estimate."""
        r = len(self.S)
        scale = np.sqrt((1 - r / 2000) / self.S.diagonal())
        correlation = self.S * (scale[:, None] * scale)
        correlation.flat[:: r + 1] = 1
        return correlation

    def learn(self, slot: int, z: Floats, seen: Bools, age: Floats, visits: Floats, per_slot: float) -> None:
        """z is the error in typical errors, and 0 where nothing is seen."""
        size = np.abs(z)
        self.reach *= np.exp(CALIBRATION_STEP * ((size > self.reach) - 0.05 * seen))
        self.reach = np.minimum(np.maximum(self.reach, 1.5), 8)
        ratio = np.minimum(size, LARGEST) * self._recent()
        profile = self.profile[slot]
        profile += seen / np.minimum(visits + 4, 20 * per_slot) * (ratio * self._profile(slot) - profile)
        np.maximum(profile, 0.05, out=profile)
        self.slow = np.maximum(self.slow * (1 + (ratio - seen) / np.minimum(age + 2, MEMORY)), LEAST)
        self.own += 0.15 * (ratio - self.own) * seen
        weights = self.S * self.S
        self.shared += 0.4 * (weights @ ratio / (weights @ seen + 1e-100) - self.shared) * seen

    def correlate(self, z: Floats, seen: Bools, everyone: bool) -> None:
        """A point that is not seen keeps its regression on those that are, so S stays positive definite."""
        self.periods += 1
        z = np.minimum(np.maximum(z, -4), 4)
        news = z[:, None] * z - self.S
        news.flat[:: len(z) + 1] += 1e-4
        if not everyone:
            G = np.linalg.solve(self.S[seen][:, seen], self.S[seen])
            news = G.T @ news[seen][:, seen] @ G
            news = (news + news.T) / 2
        self.S += news / min(self.periods + 4, MEMORY)

    def forget(self, points: Bools) -> None:
        self.slow[points] = self.profile[:, points] = self.own[points] = self.shared[points] = 1

    def _recent(self) -> Floats:
        return 0.5 + 0.25 * (self.own + self.shared)

    def _profile(self, slot: int) -> Floats:
        slots = len(self.profile)
        if slots == 7:
            return np.ones(len(self.slow))
        near = 2 * self.profile[slot] + self.profile[slot - 1] + self.profile[(slot + 1) % slots]
        return near / self.profile.sum(axis=0) * (slots / 4)
