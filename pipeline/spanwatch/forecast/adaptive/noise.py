"""The size and correlation of forecast errors, learned from the errors themselves.

A point's typical error, its mean absolute one, is the product of a slow average, a profile over the cycle, and its own
and its companions' recent errors. A last factor turns that into the half-width of the 95 % interval: it steps up after
each miss and down after each hit, in the ratio that balances at 5 % misses, whatever the errors' distribution.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from spanwatch.forecast.adaptive.arithmetic import pull, within
from spanwatch.forecast.adaptive.lessons import Lesson
from spanwatch.records import Bools, Floats

MEMORY, CORRELATION_MEMORY = 60, 100  # periods
PROFILE_CYCLES = 20
LEAST = 0.02  # units
LARGEST = 6.0  # typical errors; a larger error counts as this
DISTURBED = 1.5
CALIBRATION_STEP = 0.02
RIDGE = 0.0008  # for each point: the more correlations there are to estimate, the more they are shrunk toward none


class Noise(Struct):
    slow: Floats  # (r,) in units
    profile: Floats  # (slots, r) like the next three, a ratio near 1
    own: Floats  # (r,)
    shared: Floats  # (r,)
    recent: Floats  # (r,) those two together
    expected: Floats  # (slots, r) the slow average times the smoothed profile
    reach: Floats  # (r,) the half-width in typical errors
    S: Floats  # (r, r) the mean product of errors, each in its typical error
    periods: int

    @classmethod
    def initial(cls, r: int, slots: int) -> Self:
        slow, own, shared, recent = np.ones((4, r))
        profile, expected = np.ones((2, slots, r))
        return cls(slow, profile, own, shared, recent, expected, np.full(r, 2.6), np.eye(r), 0)

    def covariance(self, sd: Floats) -> Floats:
        scale = sd / np.sqrt(self.S.diagonal())
        return self.S * (scale[:, None] * scale)

    def advance(self, z: Floats, seen: Floats) -> None:
        """z is the error in typical errors, and 0 where nothing is seen."""
        ratio = np.minimum(np.abs(z), LARGEST) * self.recent
        weights = self.S * self.S
        self.own += 0.15 * (ratio - self.own) * seen
        self.shared += 0.4 * (weights.dot(ratio) / (weights.dot(seen) + 1e-100) - self.shared) * seen
        self.recent = 0.5 + 0.25 * (self.own + self.shared)

    def correlate(self, z: Floats, seen: Bools | None) -> None:
        """A point that is not seen keeps its regression on those that are, so S stays positive definite."""
        self.periods += 1
        r, z = len(z), within(z, 4.0)
        news = z[:, None] * z - self.S
        news.ravel()[:: r + 1] += RIDGE * r
        if seen is not None:
            G = np.linalg.solve(self.S[seen][:, seen], self.S[seen])
            news = G.T @ news[seen][:, seen] @ G
            news = (news + news.T) / 2
        self.S += news / min(self.periods + 4, CORRELATION_MEMORY)

    def learn(self, in_slot: Floats, lesson: Lesson, age: Floats, visits: Floats, per_slot: float) -> None:
        size, count = np.abs(lesson.z), lesson.judged.sum(axis=0)
        self.reach *= np.exp(CALIBRATION_STEP * ((size > self.reach).sum(axis=0) - 0.05 * count))
        self.reach = np.minimum(np.maximum(self.reach, 1.5), 8.0)
        ratio = np.minimum(size, LARGEST) * lesson.recent
        memory = np.minimum(visits + 4, PROFILE_CYCLES * per_slot)
        pull(self.profile, in_slot @ ratio * self.expected / self.slow, in_slot @ lesson.judged, memory)
        pull(self.slow, ratio.sum(axis=0) * self.slow, count, np.minimum(age + 2, MEMORY))
        self.profile, self.slow = np.maximum(self.profile, 0.05), np.maximum(self.slow, LEAST)
        self.expected = self.slow * _smooth(self.profile)

    def disturbed(self) -> Bools:
        """The points whose companions have just erred far more than usual, or that have no companions."""
        weights = self.S * self.S
        np.fill_diagonal(weights, 0)
        return weights @ self.own >= DISTURBED * weights.sum(axis=1)

    def forget(self, points: Bools) -> None:
        for ratio in (self.slow, self.profile, self.own, self.shared, self.recent, self.expected):
            ratio[..., points] = 1


def _smooth(profile: Floats) -> Floats:
    """With a mean of 1. Days of the week come round too seldom to tell their noise apart."""
    if len(profile) == 7:
        return np.ones_like(profile)
    ring = np.concatenate([profile[-1:], profile, profile[:1]])
    return (2 * profile + ring[:-2] + ring[2:]) * (len(profile) / 4 / profile.sum(axis=0))
