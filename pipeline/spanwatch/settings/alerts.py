"""Alert rules."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spanwatch.records import Severity
from spanwatch.settings.base import Count, Duration, Name, Number, Table

Kind = Literal["beta_below", "reading_above", "silent_for"]

_OWN_KEYS: dict[Kind, set[str]] = {
    "beta_below": {"clear_above", "index", "within", "periods"},
    "reading_above": {"clear_below", "periods"},
    "silent_for": set(),
}


class AlertRule(Table):
    name: Name
    severity: Severity = "warning"
    point: Name | None = None  # an id, or "*" for each; without it, β rules watch the system and the others each point
    periods: Count = 1

    beta_below: Number | None = None
    clear_above: Number | None = None
    index: Literal["forecast", "reference"] = "forecast"
    within: Annotated[Duration, Field(gt=0)] | None = None

    reading_above: Number | None = None
    clear_below: Number | None = None

    silent_for: Annotated[Duration, Field(gt=0)] | None = None

    @property
    def kind(self) -> Kind:
        return next(kind for kind in _OWN_KEYS if getattr(self, kind) is not None)

    @property
    def level(self) -> float:
        return getattr(self, self.kind)

    @property
    def clear_level(self) -> float:
        if self.kind == "beta_below":
            return self.level + 0.2 if self.clear_above is None else self.clear_above
        return self.level - 0.05 * abs(self.level) if self.clear_below is None else self.clear_below

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _OWN_KEYS) != 1:
            raise ValueError("give exactly one of beta_below, reading_above and silent_for")
        if self.name in Diagnostics.model_fields:
            raise ValueError(f"{self.name!r} is a built-in alert; choose another name, or see [structure.diagnostics]")
        if foreign := self.model_fields_set & set().union(*_OWN_KEYS.values()) - _OWN_KEYS[self.kind]:
            raise ValueError(f"{min(foreign)} does not go with {self.kind}; remove it")
        if self.kind == "beta_below" and self.clear_level < self.level:
            raise ValueError("clear_above must be at least beta_below")
        if self.kind == "reading_above" and self.clear_level > self.level:
            raise ValueError("clear_below must be at most reading_above")
        if self.within and (self.point or self.index != "forecast"):
            raise ValueError("within uses the outlook of the system's forecast β; remove point and index")
        return self


class Diagnostics(Table):
    """The severity of the built-in alerts."""

    shift: Literal[Severity, "off"] = "warning"
    stuck: Literal[Severity, "off"] = "warning"
