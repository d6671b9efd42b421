"""`adaptive`: a dynamic regression of each point's next change, with learned noise and Student-t errors.

Each period a value is screened (`outliers`). One that is believed moves the `regressors` on and is watched for `drift`;
in the place of one that is not, the forecast stands in. Every few periods the `regression`, the `noise` and the `units`
learn from the `lessons` that have gathered.
"""

from typing import ClassVar, Self

import numpy as np

from spanwatch.forecast.adaptive.arithmetic import pull, within
from spanwatch.forecast.adaptive.drift import Drift
from spanwatch.forecast.adaptive.lessons import Lesson, Lessons
from spanwatch.forecast.adaptive.noise import Noise
from spanwatch.forecast.adaptive.outliers import FAR, Outliers
from spanwatch.forecast.adaptive.regression import Regression
from spanwatch.forecast.adaptive.regressors import Regressors
from spanwatch.forecast.adaptive.steps import Steps
from spanwatch.forecast.adaptive.thermometers import Thermometers
from spanwatch.forecast.adaptive.units import LARGEST_CHANGE, SAMPLE, Units
from spanwatch.forecast.model import Model, Observation
from spanwatch.records import Bools, Codes, Flag, Floats, Ints
from spanwatch.settings import Structure
from spanwatch.times import DAY

NU = 4  # degrees of freedom of the errors
BRIDGED = 2  # periods of a silence that the regression runs on through; after them the forecast is held
SCREENED_FROM = 8  # changes seen; from half as many, against ten times the limit
LESSONS = 12  # periods between learning, at most; fewer if that is over half a day, or points are many
YOUNG = 2 * SAMPLE  # changes; a point with fewer behind it learns in every period
REVIEW = 24  # periods between reviews of the units
DRIFT_THERMOMETERS = 16


class Adaptive(Model):
    REACH: ClassVar[float] = 2.7764451051977934 / 2**0.5
    TAIL: ClassVar[float] = 7.173182219782321 / 2**0.5

    day: int  # in periods
    units: Units
    regressors: Regressors
    regression: Regression
    noise: Noise
    lessons: Lessons
    outliers: Outliers
    steps: Steps
    drift: Drift
    thermometers: Thermometers | None
    gauged: Ints  # a point for each thermometer that may explain a drift

    number: int  # of the coming period
    x: Floats  # (p, r) its regressors
    mean: Floats  # (r,) like all below; its forecast
    typical: Floats  # its mean absolute error
    sd: Floats
    level: Floats  # the last value, believed or stood in for; NaN before the first
    silent: Floats  # periods since one was believed
    needed: Floats  # values until the warm-up ends
    bias: Floats  # the recent mean error, in typical errors
    wander: Floats  # the mean square distance from the slow level, in units
    calm: bool = False  # every point is warm and grown, and none is silent, in doubt or has just stepped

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
            regression=Regression.initial(r, len(x), memory=min(max(21 * day, 100), 3000)),
            noise=Noise.initial(r, len(regressors.usual)),
            lessons=Lessons.initial(min(max(day // 2, 1), LESSONS, 1 + LESSONS * 20 // r), len(x), r),
            outliers=Outliers.initial(r),
            steps=Steps.initial(r, day),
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
            bias=np.zeros(r),
            wander=np.ones(r),
        )

    def forecast(self) -> tuple[Floats, Floats]:
        return self.mean if self.calm else np.where(self.needed > 0, np.nan, self.mean), self.noise.covariance(self.sd)

    def update(self, seen: Observation) -> Codes | int:
        self.number = seen.number
        error = seen.value - self.mean
        z = error / self.typical
        flags: Codes | int = 0
        # Most periods need no screening, and take a short cut to the same result.
        if self.calm and seen.routine and not np.count_nonzero(np.abs(z) > FAR):
            change, everyone = seen.value - self.level, seen.usable.astype(float)
            self.noise.correlate(z, None)
            self._record(change, z, everyone, everyone)
            self._advance(change, z, everyone)
            self._watch(change, seen.temperature)
            self.level = seen.value
        else:
            flags = self._screen(seen, error)
        if self.lessons.full:
            self._learn()
        if self.number % REVIEW == 0:
            self._begin(*self.units.review())
        self._predict(self.number + 1)
        if np.count_nonzero(self.drift.held):
            return np.where(self.drift.held[: len(z)] > 0, flags | int(Flag.SHIFT), flags)
        return flags

    def skip(self, periods: int) -> None:
        unknown, no = np.full(len(self.level), np.nan), np.zeros(len(self.level), bool)
        for _ in range(min(periods, BRIDGED + 1)):
            self.update(Observation(self.number, unknown, unknown, no, no, False))
        if (rest := periods - BRIDGED - 1) > 0:
            self.silent += rest
            self.steps.wait(rest)
            if self.thermometers:
                self.thermometers.silent += rest
            self._predict(self.number + rest)

    def _screen(self, seen: Observation, error: Floats) -> Codes:
        """Take each value as believed, a spike, or a new level."""
        units, noise, ready = self.units, self.noise, self.needed <= 0
        first = seen.usable & np.isnan(self.level)
        judged = seen.usable & ~first & ~seen.reset
        self.outliers.count[seen.reset] = self.steps.held[seen.reset] = self.drift.held[: len(ready)][seen.reset] = 0
        error = np.where(judged, error, 0)
        limit = FAR * np.maximum(self.typical, noise.slow * units.unit) + 2 * units.grain
        limit *= np.where(units.age >= SCREENED_FROM, 1, np.where(units.age < SCREENED_FROM / 2, np.inf, 10))
        spike, step, scatter = self.outliers.judge(error, limit, judged)
        believed = judged & ~spike & ~step
        anew = seen.usable & ~spike & ~believed

        value = np.where(believed | anew, seen.value, self.mean)
        change = np.where(np.isnan(self.level), 0, np.where(believed, value, self.mean) - self.level)
        z = error * ~step / self.typical
        if believed.any():
            self.noise.correlate(z, None if believed.all() else believed)
        self._record(change, z, believed.astype(float), (believed | spike).astype(float))
        if (believed & (units.age < YOUNG)).any() or anew.any():
            self._learn()
        minor = step & ready  # steps that are not news by their size, and are left to the watch for drift
        if anew.any():
            minor &= ~self.steps.judge(np.abs(error) * minor, noise.slow * units.unit, noise.disturbed(), units.age)
            units.begin(first, 1e-6 * np.abs(value) + 1e-15)
            self._begin(step & (scatter > limit), scatter)
            np.copyto(units.grain, np.abs(error), where=step & (units.grain == 0))
        self.drift.miss(self.silent)
        self.drift.settle((anew & ~minor) | (units.age < SCREENED_FROM))
        self._advance(change, z * (believed & (self.silent <= BRIDGED)), believed.astype(float))
        self._watch(change + error * minor, seen.temperature)

        flags = (spike & ready) * np.uint8(Flag.SPIKE) | (self.steps.held > 0) * np.uint8(Flag.SHIFT)
        self.level, self.calm = value, False
        self.silent = (self.silent + 1) * ~(seen.usable & ~spike)
        self.steps.wait(1)
        self.needed -= ~np.isnan(seen.value)
        return flags

    def _record(self, change: Floats, z: Floats, believed: Floats, judged: Floats) -> None:
        lesson = Lesson(change, z, self.noise.recent, self.regressors.above_slow, believed, judged, self.silent)
        self.lessons.add(self.number, self.x, lesson)
        self.noise.advance(z, judged)

    def _advance(self, change: Floats, z: Floats, believed: Floats) -> None:
        regressors, unit = self.regressors, self.units.unit
        typical = self.typical / unit
        error = within(z * typical, LARGEST_CHANGE)
        excess = error - within(error, 2.0 * typical)
        regressors.advance(self.number, within(change / unit, LARGEST_CHANGE), error, excess, believed)
        # A step too small to be an outlier shows as errors of one sign. The slow level then joins the fast one.
        self.bias += 0.3 * (within(z, 3.0) - self.bias)
        np.copyto(regressors.above_slow, regressors.above_fast, where=np.abs(self.bias) > 1.5)

    def _watch(self, change: Floats, temperature: Floats) -> None:
        r = len(change)
        if self.thermometers:
            warming = self.thermometers.advance(temperature)[self.gauged]
            if np.count_nonzero(silent := self.thermometers.silent[self.gauged]):
                self.drift.miss(silent, first=r)
            if np.count_nonzero(lost := np.isnan(warming)):
                self.drift.settle(np.concatenate([np.zeros(r, bool), lost]))
                warming[lost] = 0
            change = np.concatenate([change, warming])
        self.drift.advance(change, r)

    def _learn(self) -> None:
        if not self.lessons.count:
            return
        units, regressors, noise = self.units, self.regressors, self.noise
        number, x, lesson = self.lessons.take()
        slot = regressors.slot(number)
        in_slot = 1.0 * (np.arange(len(regressors.usual))[:, None] == slot)
        change, consecutive = within(lesson.change / units.unit, LARGEST_CHANGE), lesson.believed * (lesson.silent == 0)
        student = (NU + 1) / (NU + lesson.z**2)
        typical = noise.expected[slot] * lesson.recent
        self.regression.learn(x, change, consecutive * student / (typical * noise.slow))
        self.steps.learn(lesson.z * typical * units.unit * consecutive * (units.age >= SAMPLE))
        noise.learn(in_slot, lesson, units.age, regressors.visits, regressors.per_slot)
        regressors.learn(in_slot, change, lesson.believed)
        units.learn(number, np.abs(lesson.change) * lesson.believed / np.sqrt(1 + lesson.silent), lesson.believed)
        squares = (consecutive * lesson.above_slow**2).sum(axis=0)
        pull(self.wander, squares, consecutive.sum(axis=0), np.minimum(units.age + 2, 500))
        self.outliers.age(lesson.judged.sum(axis=0))

    def _begin(self, points: Bools, unit: Floats) -> None:
        """These points no longer behave as they did: learn them afresh."""
        if points.any():
            self._learn()
            self.units.begin(points, unit)
            for part in (self.regressors, self.regression, self.noise, self.steps, self.drift):
                part.forget(points)
            self.wander[points], self.calm = 1, False

    def _predict(self, number: int) -> None:
        unit, noise, others = self.units.unit, self.noise, self.thermometers
        self.number = number
        self.x = self.regressors.at(number, [others.change, others.above_level] if others else [])
        self.mean = self.level + unit * self.regression.predict(self.x)
        self.typical = unit * noise.expected[self.regressors.slot(number)] * noise.recent
        if self.calm:
            self.sd = self.typical * noise.reach / self.REACH
            return
        # A held forecast is not left in a trough: it is raised to the slow level.
        held = self.level + unit * np.maximum(-self.regressors.above_slow, 0) * (self.silent == BRIDGED + 1)
        self.mean = np.where(self.silent > BRIDGED, held, self.mean)
        lost = np.maximum(self.silent - self.outliers.count, 0)
        spread = np.minimum(lost, np.maximum(self.wander, 0.5) * (1 + np.log1p(lost / self.day)))
        self.typical = np.hypot(self.typical, 0.8 * unit * np.sqrt(spread))
        doubt = self.outliers.doubt(self.steps.held > 0)
        sd = np.maximum(self.typical * noise.reach / self.REACH, doubt)
        self.sd = np.where(self.silent > 0, np.maximum(sd, self.sd), sd)
        self.calm = not np.any([self.silent, self.steps.held, doubt, self.needed > 0, self.units.age < YOUNG])
