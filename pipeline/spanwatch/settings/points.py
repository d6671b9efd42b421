"""Measuring points and the resistances that they are held against."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from spanwatch.settings.base import Moment, Name, Number, Range, Table, check_name


class Resistance(Table):
    mean: Annotated[Number, Field(gt=0)]
    cov: Annotated[Number, Field(ge=0)] | None = None
    sd: Annotated[Number, Field(ge=0)] | None = None
    distribution: Literal["normal", "lognormal"] = "normal"
    correlation: Annotated[Number, Field(ge=0, le=1)] = 1.0
    assumed: bool = False  # not taken from a design or an assessment; said wherever its β is shown

    @property
    def sigma(self) -> float:
        return self.sd if self.sd is not None else self.mean * (self.cov or 0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.cov is None) == (self.sd is None):
            raise ValueError("give exactly one of cov and sd; cov = 0 is a fixed limit")
        if self.cov is not None and self.cov > 1:
            raise ValueError(f"cov is a fraction of at most 1, not a percentage; did you mean {self.cov / 100:g}?")
        return self


class Reset(Table):
    """From `time` on, the sensor is re-zeroed or replaced. `offset` carries over what the old one had measured."""

    time: Moment
    offset: Number
    scale: Number | None = None


class Point(Table):
    id: Name
    sensor_name: Name | None = Field(None, alias="sensor")
    resistance: Name
    extreme: Literal["max", "min", "absmax"] = "absmax"
    scale: Number = 1.0
    offset: Number = 0.0
    factor: Annotated[Number, Field(gt=0)] = 1.0
    valid: Range | None = None
    unit: Annotated[str, AfterValidator(lambda unit: unit and check_name(unit))] = ""
    temperature: Name | None = None
    resets: tuple[Reset, ...] = Field((), alias="reset")

    @property
    def sensor(self) -> str:
        return self.sensor_name or self.id

    @field_validator("id")
    @classmethod
    def _check_id(cls, name: str) -> str:
        if name in ("*", "system"):
            raise ValueError(f"{name!r} has a meaning of its own in alerts; choose another id")
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        if 0 in (self.scale, *(reset.scale for reset in self.resets)):
            raise ValueError("scale = 0 would hide every reading; leave it out to use readings as they are")
        return self
