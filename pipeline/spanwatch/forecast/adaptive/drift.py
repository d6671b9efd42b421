"""Slow movements of one point that the other points and the temperatures do not explain.

Each channel, a point or a thermometer, has a baseline of some three weeks and a smoothed departure x from it. Several
times a day, each x is regressed on all the others. A point drifts when its residual is far larger than its residuals
used to be. Both the regression and that yardstick learn with a delay, so that a drift cannot teach them to expect it.

A silent channel is put where the others imply. Once it is back and has settled, those moves are undone, so that a
step made during the silence shows.

Times are in spans: a day, or four periods if that is longer.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from spanwatch.records import Bools, Floats

SMOOTHING, BASELINE, BASELINE_WHILE_DRIFTING, DELAY, MEMORY = 0.5, 20, 4, 7, 60  # spans
SETTLING = 3 * SMOOTHING
LONGEST = 30  # spans; a point that stands out for so long has a new way of behaving, and is learned afresh
RAISE, CLEAR = 5.0, 2.0  # root mean square residuals
LARGEST = 2.5  # root mean square residuals; the yardstick takes a larger residual as this
RIDGE, EARLY_RIDGE = 0.01, 4


class Drift(Struct):
    span: int  # in periods
    departure: Floats  # (n,) from the baseline, in the channel's own measure
    x: Floats  # (n,)
    settling: Floats  # (n,) periods for which the channel is still taken to be where the others put it
    moved: Floats  # (n,) by how much they have moved it meanwhile; NaN where that is to stand
    held: Floats  # (n,) periods for which it is still taken to drift
    lasted: Floats  # (n,) periods for which it has been
    S: Floats  # (n, n) the discounted sum of xxᵀ
    variance: Floats  # (n,) of the residual
    checks: Floats  # (n,) behind that variance
    queue: Floats  # (checks in the delay, 2, n) x and residuals that wait to be learned; NaN for no residual
    clock: int

    @classmethod
    def initial(cls, n: int, day: int) -> Self:
        span = max(day, 4)
        departure, x, held, lasted, variance, checks = np.zeros((6, n))
        queue = np.zeros((DELAY * span // _interval(span), 2, n))
        queue[:, 1] = np.nan
        settling, moved = np.full(n, 1.0 * span), np.full(n, np.nan)
        return cls(span, departure, x, settling, moved, held, lasted, np.zeros((n, n)), variance, checks, queue, 0)

    def advance(self, change: Floats, points: int) -> None:
        """The first `points` channels are watched; the rest only explain."""
        self.departure += change
        self.x += (self.departure - self.x) / (SMOOTHING * self.span)
        self.clock += 1
        if self.clock % _interval(self.span) == 0:
            self._check(points)

    def settle(self, channels: Bools) -> None:
        """The level of these channels is unknown, or has just been set anew."""
        which = np.flatnonzero(channels)
        self.settling[which], self.moved[which] = SETTLING * self.span, np.nan

    def miss(self, silent: Floats, first: int = 0) -> None:
        """The channels from `first` on have been silent for that many periods. A baseline can be outlived."""
        self.settling[first + np.flatnonzero(silent > self.span / 4)] = SETTLING * self.span
        self.moved[first + np.flatnonzero(silent > BASELINE * self.span)] = np.nan

    def forget(self, channels: Bools) -> None:
        which = np.flatnonzero(channels)
        self.S[which] = self.S[:, which] = self.queue[:, 0, which] = self.departure[which] = self.x[which] = 0
        self.variance[which] = self.checks[which] = self.lasted[which] = 0
        self.queue[:, 1, which] = np.nan
        self.settle(channels)

    def _check(self, points: int) -> None:
        interval, n = _interval(self.span), len(self.x)
        spans = self.checks * (interval / self.span)
        size = np.sqrt(self.S.diagonal()) + 1e-100
        K = self.S / (size[:, None] * size)
        K.flat[:: n + 1] = 1 + RIDGE + EARLY_RIDGE * (self.span / self.clock) ** 2
        precision = np.asarray(np.linalg.inv(K), float)

        if np.count_nonzero(self.settling):
            self._move_back(interval)
        settling, drifting = self.settling > 0, self.held > 0
        x = _explained(self.x, size, precision, settling | drifting)
        offset = (self.x - x) * settling
        self.x -= offset
        self.departure -= offset
        self.moved = np.where(settling, self.moved + offset, 0)
        residual = np.where(drifting, self.x - x, _residual(x, size, precision))
        rms = np.sqrt(self.variance) + 1e-100
        self.held -= interval * (drifting & ~settling)
        measured = self.checks > 0  # a channel that is learned afresh has no yardstick, and its alert runs out
        self.held[drifting & measured & (np.abs(residual) > CLEAR * rms)] = self.span

        # A yardstick from few spans is likely too short. Of several points that stand out, the likeliest is blamed,
        # since the others may be its echoes. In case that was a mistake, it is asked again with none set aside.
        trust = spans / (spans + 3) * ((spans >= 2) & ~settling & (np.arange(n) < points))
        trials = [residual * ~drifting] + ([_residual(self.x, size, precision)] if drifting.any() else [])
        for trial in np.abs(trials):
            if (excess := trial / rms * trust).max() > RAISE:
                blamed = np.argmax(trial / size * np.sqrt(precision.diagonal()) * (excess > RAISE / 2))
                self.held[blamed] = self.held[blamed] if drifting[blamed] else self.span
        self.lasted = (self.lasted + interval) * (self.held > 0)
        self.settling = np.maximum(self.settling - interval, 0)
        self.departure *= 1 - interval / self.span / np.where(drifting, BASELINE_WHILE_DRIFTING, BASELINE)
        self._learn(x, np.where(settling | drifting | (size < 1e-99), np.nan, residual))
        if (lasting := self.lasted > LONGEST * self.span).any():
            self.forget(lasting)

    def _move_back(self, interval: int) -> None:
        """At a channel's last check, so that one that settles with it, but for good, is placed by where it truly is."""
        due = (self.settling <= interval) & ~np.isnan(self.moved)
        self.x[due] += self.moved[due]
        self.departure[due] += self.moved[due]
        self.settling[due] = 0

    def _learn(self, x: Floats, residual: Floats) -> None:
        interval = _interval(self.span)
        checks = self.clock // interval
        place, delay = checks % len(self.queue), min(checks // 4 + 1, len(self.queue))  # shorter at first
        old_x, old_residual = self.queue[place - delay]
        memory = MEMORY * self.span / interval
        self.S *= 1 - 1 / memory
        self.S += old_x[:, None] * old_x
        known = ~np.isnan(old_residual) & (self.held <= 0)
        self.checks += known
        largest = np.where(self.checks * interval > 2 * self.span, LARGEST**2 * self.variance, np.inf)
        square = np.minimum(old_residual**2, largest)
        self.variance += np.where(known, square - self.variance, 0) / np.minimum(self.checks + ~known, memory)
        self.queue[place] = x, residual


def _interval(span: int) -> int:
    """Periods between checks."""
    return max(span // 3, 1)


def _residual(x: Floats, size: Floats, precision: Floats) -> Floats:
    """Each channel less what the others imply."""
    return precision @ (x / size) / precision.diagonal() * size


def _explained(x: Floats, size: Floats, precision: Floats, unknown: Bools) -> Floats:
    """x, with the unknown channels replaced by what the others imply."""
    if not unknown.any():
        return x.copy()
    known = np.where(unknown, 0, x)
    rows = precision[unknown]
    known[unknown] = -np.linalg.solve(rows[:, unknown], rows @ (known / size)) * size[unknown]
    return known
