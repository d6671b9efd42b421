"""`adaptive`: a dynamic regression of each point's next change, with learned noise and Student-t errors.

Each period a value is screened (`outliers`). One that is believed teaches the `regression`, the `noise` and the
`units`, moves the `regressors` on, and is watched for `drift`. In the place of one that is not, the forecast stands in.
"""

from typing import ClassVar, Self

import numpy as np

from spanwatch.forecast.adaptive.drift import Drift
from spanwatch.forecast.adaptive.noise import Noise
from spanwatch.forecast.adaptive.outliers import FAR, Outliers
from spanwatch.forecast.adaptive.regression import Regression
from spanwatch.forecast.adaptive.regressors import Regressors
from spanwatch.forecast.adaptive.thermometers import Thermometers
from spanwatch.forecast.adaptive.units import LARGEST_CHANGE, Units
from spanwatch.forecast.model import Model, Observation
from spanwatch.records import Bools, Codes, Flag, Floats, Ints
from spanwatch.settings import Structure
from spanwatch.times import DAY

NU = 4  # degrees of freedom of the errors
BRIDGED = 2  # periods of a silence that the regression runs on through; after them the forecast is held
SCREENED_FROM = 8  # changes seen
DRIFT_THERMOMETERS = 16


class Adaptive(Model):
    REACH: ClassVar[float] = 2.7764451051977934 / 2**0.5
    TAIL: ClassVar[float] = 7.173182219782321 / 2**0.5

    day: int  # in periods
    units: Units
    regressors: Regressors
    regression: Regression
    noise: Noise
    outliers: Outliers
    drift: Drift
    thermometers: Thermometers | None
    gauged: Ints  # a point for each thermometer that may explain a drift

    number: int  # of the coming period
    x: Floats  # (r, p) its regressors
    mean: Floats  # (r,) like all below; its forecast
    typical: Floats  # its mean absolute error
    sd: Floats
    level: Floats  # the last value, believed or stood in for; NaN before the first
    silent: Floats  # periods since one was believed
    needed: Floats  # values until the warm-up ends
    held: Floats  # periods for which a step is still news
    bias: Floats  # the recent mean error, in typical errors
    wander: Floats  # the mean square distance from the slow level, in units

    @classmethod
    def initial(cls, structure: Structure) -> Self:
        r, day = len(structure.points), DAY // structure.period
        names = [point.temperature for point in structure.points]
        gauged = np.array([names.index(name) for name in structure.thermometers[:DRIFT_THERMOMETERS]], np.int64)
        regressors = Regressors.initial(r, day)
        x = regressors.at(0, [np.zeros(r)] * (2 if len(gauged) else 0))
        return cls(
            day=day,
            units=Units.initial(r, day),
            regressors=regressors,
            regression=Regression.initial(r, x.shape[1], memory=min(max(21 * day, 100), 3000)),
            noise=Noise.initial(r, len(regressors.usual)),
            outliers=Outliers.initial(r),
            drift=Drift.initial(r + len(gauged), day),
            thermometers=Thermometers.initial(r) if len(gauged) else None,
            gauged=gauged,
            number=0,
            x=x,
            mean=np.full(r, np.nan),
            typical=np.ones(r),
            sd=np.zeros(r),
            level=np.full(r, np.nan),
            silent=np.zeros(r),
            needed=np.full(r, float(structure.forecast.warmup)),
            held=np.zeros(r),
            bias=np.zeros(r),
            wander=np.ones(r),
        )

    def forecast(self) -> tuple[Floats, Floats]:
        return np.where(self.needed > 0, np.nan, self.mean), self.noise.correlation() * (self.sd[:, None] * self.sd)

    def update(self, seen: Observation) -> Codes | int:
        self.number = seen.number
        r, units = len(self.level), self.units
        error = seen.value - self.mean
        limit = FAR * np.maximum(self.typical, self.noise.slow * units.unit) + 2 * units.grain
        ordinary = seen.routine and bool(((np.abs(error) <= limit) & (self.silent == 0)).all())
        if ordinary:
            flags, believed, value = 0, seen.usable, seen.value
            change = value - self.level
            self._learn(error, change, believed, believed, everyone=True)
        else:
            flags, believed, value, error, change = self._screen(seen, error, limit)

        scaled = np.minimum(np.maximum((change / units.unit, error / units.unit), -LARGEST_CHANGE), LARGEST_CHANGE)
        bound = 2 * self.typical / units.unit
        self.regressors.advance(
            self.number, *scaled, scaled[1] - np.minimum(np.maximum(scaled[1], -bound), bound), believed
        )
        self._follow(error)
        self._watch(scaled[0] * units.unit if ordinary else change, seen.temperature)
        self.level = value
        if self.number % 16 == 0:
            self._begin(*units.review())
        shifted = (self.held > 0) | (self.drift.held[:r] > 0)
        if shifted.any():
            flags = flags | shifted * np.uint8(Flag.SHIFT)
            self.held -= self.held > 0
        self.needed -= seen.value == seen.value
        self._predict(self.number + 1, ordinary)
        return flags

    def skip(self, periods: int) -> None:
        unknown, no = np.full(len(self.level), np.nan), np.zeros(len(self.level), bool)
        for _ in range(min(periods, BRIDGED + 1)):
            self.update(Observation(self.number, unknown, unknown, no, no, False))
        if (rest := periods - BRIDGED - 1) > 0:
            self.silent += rest
            self.held = np.maximum(self.held - rest, 0)
            if self.thermometers:
                self.thermometers.silent += rest
            self._predict(self.number + rest, ordinary=False)

    def _screen(self, seen: Observation, error: Floats, limit: Floats) -> tuple[Codes, Bools, Floats, Floats, Floats]:
        """The flags, which points are believed, and each one's value, error and change as the model will take them."""
        units, ready = self.units, self.needed <= 0
        first = seen.usable & np.isnan(self.level)
        judged = seen.usable & ~first & ~seen.reset
        self.outliers.count[seen.reset] = self.held[seen.reset] = self.drift.held[: len(ready)][seen.reset] = 0
        error = np.where(judged, error, 0)
        spike, step, scatter = self.outliers.judge(error, np.where(units.age < SCREENED_FROM, np.inf, limit), judged)
        believed = judged & ~spike & ~step
        anew = seen.usable & ~spike & ~believed

        value = np.where(believed | anew, seen.value, self.mean)
        change = np.where(np.isnan(self.level), 0, np.where(believed, value, self.mean) - self.level)
        self._learn(np.where(step, 0, error), change, believed, believed | spike, everyone=False)
        if anew.any():
            units.begin(first, 1e-6 * np.abs(value) + 1e-15)
            self._begin(step & (scatter > 2 * limit), scatter)
            np.copyto(units.grain, np.abs(error), where=step & (units.grain == 0))
            self.held[step & ready] = max(self.day, 3)
        self.drift.settle(anew | (self.silent > self.drift.span / 4) | (units.age < SCREENED_FROM))
        error = error * (believed & (self.silent <= BRIDGED))
        self.silent = (self.silent + 1) * ~(believed | anew)
        return (spike & ready) * np.uint8(Flag.SPIKE), believed, value, error, change

    def _learn(self, error: Floats, change: Floats, believed: Bools, judged: Bools, everyone: bool) -> None:
        units, slot = self.units, self.regressors.slot(self.number)
        z = error / self.typical
        weight = (NU + 1) / (NU + z * z) * units.unit**2 / (self.typical * self.noise.slow * units.unit)
        size = np.abs(change)
        if not everyone:
            weight = weight * (believed & (self.silent == 0))
            size = size * believed / np.sqrt(1 + self.silent)
        y = change / np.maximum(units.unit, np.abs(change) / LARGEST_CHANGE)
        self.regression.learn(self.x, y, weight)
        per_slot = self.regressors.cycle / len(self.regressors.usual)
        self.noise.learn(slot, z, judged, units.age, self.regressors.visits[slot], per_slot)
        if everyone or believed.any():
            self.noise.correlate(z, believed, everyone)
        units.learn(self.number, size, believed)

    def _follow(self, error: Floats) -> None:
        """A step too small to be an outlier shows as errors of one sign. The slow level then joins the fast one."""
        regressors = self.regressors
        self.bias += 0.3 * (np.minimum(np.maximum(error / self.typical, -3), 3) - self.bias)
        np.copyto(regressors.above_slow, regressors.above_fast, where=np.abs(self.bias) > 1.5)
        self.wander += (
            (self.silent == 0) / np.minimum(self.units.age + 2, 500) * (regressors.above_slow**2 - self.wander)
        )

    def _watch(self, change: Floats, temperature: Floats) -> None:
        r = len(change)
        if self.thermometers:
            warming = self.thermometers.advance(temperature)[self.gauged]
            lost = np.isnan(warming) | (self.thermometers.silent[self.gauged] > self.drift.span / 4)
            if lost.any():
                self.drift.settle(np.concatenate([np.zeros(r, bool), lost]))
                warming[lost] = 0
            change = np.concatenate([change, warming])
        self.drift.advance(change, r)

    def _begin(self, points: Bools, unit: Floats) -> None:
        """These points no longer behave as they did: learn them afresh."""
        if points.any():
            self.units.begin(points, unit)
            for part in (self.regressors, self.regression, self.noise, self.drift):
                part.forget(points)
            self.wander[points] = 1

    def _predict(self, number: int, ordinary: bool) -> None:
        unit, others = self.units.unit, self.thermometers
        self.number = number
        self.x = self.regressors.at(number, [others.change, others.above_level] if others else [])
        change, doubt = self.regression.predict(self.x)
        mean = self.level + unit * change
        typical = (
            unit * self.noise.typical(self.regressors.slot(number)) * np.sqrt(1 + self.noise.slow**-2 * doubt * 0.5)
        )
        if ordinary:
            self.mean, self.typical, self.sd = mean, typical, typical * self.noise.reach / self.REACH
            return
        # A held forecast is not left in a trough: it is raised to the slow level.
        lost = np.maximum(self.silent - self.outliers.count, 0)
        held = self.level + unit * np.maximum(-self.regressors.above_slow, 0) * (self.silent == BRIDGED + 1)
        self.mean = np.where(self.silent > BRIDGED, held, mean)
        spread = np.minimum(lost, np.maximum(self.wander, 0.5) * (1 + np.log1p(lost / self.day)))
        self.typical = np.hypot(typical, 0.8 * unit * np.sqrt(spread))
        sd = np.maximum(self.typical * self.noise.reach / self.REACH, self.outliers.doubt())
        self.sd = np.where(self.silent > 0, np.maximum(sd, self.sd), sd)
