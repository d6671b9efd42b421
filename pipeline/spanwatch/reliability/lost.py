"""What a point was last seen to carry, in case its sensor is lost.

A sensor that is cut off often reads a constant, such as zero, instead of nothing. By the time it is known to be stuck,
the forecast has followed it down. So one that was moving, falls far, and then repeats itself is doubted at once, and
until it moves again and the forecast has caught up with it.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from spanwatch.forecast.health import carry_forward
from spanwatch.records import Bools, Floats, Forecasts
from spanwatch.settings import Structure

FAR_FALL = 5  # standard deviations below the forecast


class State(Struct, frozen=True):
    """All are (r,)."""

    value: Floats  # the newest observation
    repeated: Bools  # it equals the one before, or there is none
    fell: Bools  # the sensor fell far to reach it
    doubted: Bools
    mean: Floats  # of the last forecast that was fresh and followed no far fall
    sd: Floats


class Held(NamedTuple):
    """All are (m, r). A fresh row holds its own forecast, and so does a point that has had no fresh one."""

    fresh: Bools
    mean: Floats
    sd: Floats


def initial(structure: Structure) -> State:
    r = len(structure.points)
    unknown, no = np.full(r, np.nan), np.zeros(r, bool)
    return State(unknown, ~no, no, no, unknown, unknown)


def step(state: State, forecasts: Forecasts) -> tuple[State, Held]:
    """Of a `carry_forward`, [:-1] is as things stood before each row, and [1:] after it."""
    observed, present = forecasts.observed, ~np.isnan(forecasts.observed)
    value = carry_forward(state.value, observed, present)
    changed = present & (observed != value[:-1])
    repeated = carry_forward(state.repeated, ~changed, present)
    fell = carry_forward(state.fell, ~repeated[:-1] & (observed < forecasts.mean - FAR_FALL * forecasts.sd), changed)
    flat = (fell & repeated)[:-1]
    doubted = carry_forward(state.doubted, flat, flat | (~fell[:-1] & (forecasts.mean >= value[:-1])))

    fresh = forecasts.fresh & ~doubted[1:]
    mean = carry_forward(state.mean, forecasts.mean, fresh & ~fell[:-1])
    sd = carry_forward(state.sd, forecasts.sd, fresh & ~fell[:-1])
    own = fresh | np.isnan(mean[1:])
    held = Held(fresh, np.where(own, forecasts.mean, mean[1:]), np.where(own, forecasts.sd, sd[1:]))
    return State(value[-1], repeated[-1], fell[-1], doubted[-1], mean[-1], sd[-1]), held
