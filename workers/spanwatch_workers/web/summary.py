"""Where a structure stands now, and the fleet in order of concern."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spanwatch.errors import InputError
from spanwatch.records import Alert, Floats, Ints, Results, Status
from spanwatch.settings import AlertRule, Structure
from spanwatch.times import DAY, HOUR, MINUTE
from spanwatch_workers.history import History
from spanwatch_workers.web import wording

RECENT = 72  # periods behind a sparkline
MARKED_CHANGE = 0.2  # of β

# Worst first. Only the last looks healthy, and it holds only when no other does.
CONDITIONS = {
    "critical": "Critical",
    "warning": "Warning",
    "below_threshold": "Below threshold",
    "stale": "Stale",
    "degraded": "Degraded",
    "no_data": "No data",
    "warming_up": "Warming up",
    "info": "Notice",
    "no_threshold": "No β alert set",
    "ok": "No alerts",
}
_RANK = {condition: rank for rank, condition in enumerate(CONDITIONS)}


def system_rules(structure: Structure, index: str = "forecast") -> list[AlertRule]:
    """The thresholds on the system's β, highest first."""
    rules = [r for r in structure.alerts if r.kind == "beta_below" and not r.point and r.index == index]
    return sorted(rules, key=lambda rule: -rule.level)


def is_assumed(structure: Structure) -> bool:
    return any(structure.resistances[point.resistance].assumed for point in structure.points)


@dataclass(frozen=True)
class Summary:
    structure: Structure
    now: int
    alerts: list[Alert]  # the open ones: the most severe first, then the oldest
    newest: Results  # the forecast for the period to come, after the last closed period; no rows before any data
    recent_time: Ints
    recent_beta: Floats

    @property
    def time(self) -> int | None:
        """The start of the period that the newest β is for."""
        return int(self.newest.time[-1]) if len(self.newest.time) else None

    def system(self, column: str) -> float:
        return math.nan if self.time is None else float(self.newest.system[column][-1])

    @property
    def beta(self) -> float:
        return self.system("beta")

    @property
    def trend(self) -> str:
        """In words. The fitted trend takes days to turn, so a marked change since yesterday is told instead."""
        known = ~np.isnan(self.recent_beta)
        if known.any():
            time, beta = self.recent_time[known], self.recent_beta[known]
            then = max(int(np.searchsorted(time, time[-1] - DAY, "right")) - 1, 0)
            if abs(change := self.beta - float(beta[then])) >= MARKED_CHANGE:
                since = wording.roughly(time[-1] - time[then])
                return f"{'down' if change < 0 else 'up'} {wording.index(abs(change))} in {since}"
        return wording.trend(self.system("beta_trend"))

    @property
    def governing(self) -> int | None:
        return None if self.time is None or self.newest.governing[-1] < 0 else int(self.newest.governing[-1])

    @property
    def data_until(self) -> int | None:
        """The end of the last closed period."""
        return None if self.time is None else self.time + self.structure.period * bool(self.newest.closed[-1])

    @property
    def stale(self) -> bool:
        """The next period should have closed by now, even allowing for a slow logger."""
        period = self.structure.period
        allowance = self.structure.grace + min(max(period, MINUTE), HOUR)
        return self.data_until is not None and self.now > self.data_until + period + allowance

    @property
    def threshold(self) -> AlertRule | None:
        """The lowest that β is under, or else the first that it would meet."""
        rules = system_rules(self.structure)
        return next((rule for rule in reversed(rules) if self.beta < rule.level), rules[0] if rules else None)

    @cached_property
    def conditions(self) -> list[str]:
        """All that hold, worst first."""
        status = None if self.time is None else self.newest.system_status[-1]
        severity = self.alerts[0].severity if self.alerts else None
        below = self.threshold is not None and self.beta < self.threshold.level
        holds = {
            "below_threshold": below and severity in (None, "info"),
            "stale": self.stale,
            "degraded": status == Status.DEGRADED,
            "no_data": status is None,
            "warming_up": status is not None and (status == Status.WARMING_UP or math.isnan(self.beta)),
            "no_threshold": not any(rule.kind == "beta_below" for rule in self.structure.alerts),
        }
        return [condition for condition in CONDITIONS if condition == severity or holds.get(condition)] or ["ok"]

    @property
    def concern(self) -> tuple[int, float]:
        """Sorts the worst first."""
        return _RANK[self.conditions[0]], math.inf if math.isnan(self.beta) else self.beta


def summarise(history: History, structure: Structure, now: int) -> Summary:
    _, newest = history.span(structure) or (now, now)
    recent = history.results(structure, newest - RECENT * structure.period)
    if recent.points != structure.point_ids:
        raise InputError(f"the store holds other points for {structure.id!r}; use `spanwatch run --rebuild` first")
    alerts = sorted(history.open_alerts(structure), key=lambda alert: (_RANK[alert.severity], alert.time))
    last_two = recent.rows(np.arange(len(recent.time))[-2:])
    return Summary(structure, now, alerts, last_two, recent.time.copy(), recent.system["beta"].copy())


class Fleet:
    """Every structure's summary, worst first. A large fleet's is reused briefly, so viewers cannot starve the runner."""

    def __init__(self, history: History, structures: Sequence[Structure], clock: Callable[[], int]) -> None:
        self._history, self._structures, self._clock = history, structures, clock
        self._lock = threading.Lock()
        self._summaries: list[Summary] = []
        self._good_until = -math.inf

    def summaries(self) -> list[Summary]:
        with self._lock:
            if (began := time.monotonic()) >= self._good_until:
                now = self._clock()
                summaries = (summarise(self._history, structure, now) for structure in self._structures)
                self._summaries = sorted(summaries, key=lambda summary: summary.concern)
                took = time.monotonic() - began
                self._good_until = time.monotonic() + (min(5 * took, 30) if len(self._structures) > 20 else 0)
            return self._summaries
