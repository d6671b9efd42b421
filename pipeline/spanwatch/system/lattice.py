"""Integration on a fixed lattice sequence, with as many points as each case needs.

A probability is a sum of terms, each an integral over the unit cube. All terms use one rank-1 lattice, shifted by a
fixed pseudo-random vector of their own so that their errors are unrelated, and folded by the tent map. Any run of 2ᵐ
points is itself a lattice, so the spread between such blocks gives an error estimate, as a rule a pessimistic one.

Nothing that is done to a case depends on the other cases of its stack, so its result is the same in any company.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanwatch.system.normal import FAR, Floats, Indices, beta_of, hazard, log_sum

# From tests/system/lattice_search.py. Later dimensions matter little, and get arbitrary odd numbers.
GENERATOR = (
    1, 182489, 61749, 28845, 164913, 186809, 257373, 49949, 194313, 54033, 196969, 195197,
    245861, 40017, 119529, 123885, 191389, 75917, 159509, 106661, 38789, 140157, 210065, 129401,
    22493, 130749, 103753, 254361, 124577, 241637, 207253, 197621, 109637, 86485, 180401, 51993,
    230557, 192937, 96805, 34109, 32209, 99041, 121033, 61229, 134157, 127865, 140845, 141645,
    69673, 37577, 55237, 232885, 170169, 78369, 47425, 30665, 126685, 131321, 139285, 18517,
)  # fmt: skip

BLOCKS = 8
MAX_POINTS = 2**20
MAX_WORK = 2**28  # coordinates drawn for one case, past which it gets no further round
_MAX_RELATIVE_ERROR = 0.1  # at a huge β a larger one would be harmless, if only it could be trusted
_UNTHINKABLE = 1e3  # a β beyond which more digits are not worth many points
_POINTS_AT_ONCE = 2048
_COORDINATES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Points:
    """A run of N lattice points, as seen by each of T terms."""

    positions: NDArray[np.int32]
    terms: Indices

    def integers(self, dimensions: range) -> NDArray[np.float32]:
        """Some coordinates, (dimensions, T, N), uniform from 0 to 2³¹."""
        generator, by_term, by_dimension = _constants()
        chosen = (slice(dimensions.start, dimensions.stop), None, None)
        x = (self.positions * generator[chosen] + by_term[self.terms, None] * by_dimension[chosen]).astype(np.float32)
        return np.abs(x, out=x)

    def uniforms(self, dimensions: range) -> NDArray[np.float32]:
        """The same, strictly between 0 and 1."""
        return self.integers(dimensions) * np.float32(2**-31 - 2**-53) + np.float32(2**-24)


Integrand = Callable[[Points], NDArray[np.floating]]


@dataclass(frozen=True)
class Terms:
    """The terms of m cases. Each is exp(log_scale) times the mean of its integrand.

    `integrand(cases, terms, width)` sets up the chosen terms, which come in order of falling size, none above `width`.
    """

    log_scale: Floats  # (m, terms)
    size: Indices  # (m, terms): the number of dimensions; 0 for a term that is just its scale
    integrand: Callable[[Indices, Indices, int], Integrand]


class Estimate(NamedTuple):
    """For each case β and its standard error. The error is infinite if too few points counted to tell."""

    beta: Floats
    error: Floats


def integrate(terms: Terms, tolerance: float, points: int, most: int, abandon_below: Floats) -> Estimate:
    """Take `points`, then four times as many up to `most`, until the standard error of β is within `tolerance`.

    A case stops early once its β is seen to lie under `abandon_below`.
    """
    blocks = np.ones((*terms.size.shape, BLOCKS))
    active = terms.size > 0
    kept = 0
    while True:
        for cases, chosen, width in _batches(terms.size, active, min(points, _POINTS_AT_ONCE)):
            integrand = terms.integrand(cases, chosen, width)
            blocks[cases, chosen, kept:] = _block_means(integrand, chosen, points // BLOCKS, kept)
        means = blocks.sum(axis=2) / BLOCKS
        with np.errstate(divide="ignore"):
            log_total = log_sum(terms.log_scale + np.log(np.maximum(means, 0.0)))
        beta = beta_of(log_total)
        # How far β moves for a unit change in the mean of each integrand.
        slope = np.exp(np.minimum(terms.log_scale - np.maximum(log_total, -1e300)[:, None], 100.0))
        steepness = np.minimum(hazard(beta.clip(-3.0, FAR)), _MAX_RELATIVE_ERROR / tolerance)
        slope /= steepness[:, None]
        scatter = blocks - means[:, :, None]
        variance = slope**2 * np.vecdot(scatter, scatter) / (BLOCKS * (BLOCKS - 1))
        error = np.where(log_total == -np.inf, np.inf, np.sqrt(variance.sum(axis=1)))
        estimate = Estimate(beta, np.where(error * steepness > 0.5, np.inf, error))
        unfinished = (error > tolerance) & (beta >= abandon_below)
        if points >= _POINTS_AT_ONCE:
            unfinished &= beta < _UNTHINKABLE
        if points * 4 > most or not unfinished.any():
            return estimate

        # A term rests once it is well within an equal share of the tolerance, and would be if two more points differed
        # from all before. Otherwise just the terms that have missed their rare failures would rest: an unsafe bias.
        settled = (variance + (2 * slope / points) ** 2) * (8 * active.sum(axis=1, keepdims=True)) < tolerance**2
        active &= ~settled | np.isinf(error)[:, None]
        active &= (unfinished & (4 * points * (terms.size * active).sum(axis=1) <= MAX_WORK))[:, None]
        if not active.any():
            return estimate
        points, kept = points * 4, BLOCKS // 4
        blocks[active, :kept] = blocks[active].reshape(-1, kept, 4).mean(axis=2)


def _batches(size: Indices, active: NDArray[np.bool_], points: int) -> Iterator[tuple[Indices, Indices, int]]:
    """The active terms in groups of like size that fit the processor's cache."""
    cases, terms = active.nonzero()
    order = (-size[cases, terms]).argsort(kind="stable")
    cases, terms = cases[order], terms[order]
    widths = (size[cases, terms] + 11) // 12 * 12
    for width in sorted(set(widths.tolist())):
        (group,) = (widths == width).nonzero()
        count = max(1, _COORDINATES_AT_ONCE // (width * max(points, width)))
        for start in range(0, len(group), count):
            part = group[start : start + count]
            yield cases[part], terms[part], width


def _block_means(integrand: Integrand, terms: Indices, length: int, kept: int) -> Floats:
    """The means over each block of `length` points, but for the first `kept` blocks."""
    sums = []
    for start in range(kept * length, BLOCKS * length, _POINTS_AT_ONCE):
        values = integrand(Points(_positions(start, min(start + _POINTS_AT_ONCE, BLOCKS * length)), terms))
        sums.append(values.reshape(len(terms), -1, min(length, _POINTS_AT_ONCE)).sum(axis=2))
    return np.concatenate(sums, axis=1, dtype=float).reshape(len(terms), BLOCKS - kept, -1).sum(axis=2) / length


@cache
def _positions(start: int, stop: int) -> NDArray[np.int32]:
    """The van der Corput sequence in units of 2⁻³², so that integer overflow takes the fractional part."""
    index, bits = np.arange(start, stop)[:, None], np.arange(MAX_POINTS.bit_length())
    return ((index >> bits & 1) << (31 - bits)).sum(axis=1).astype(np.int32)


@cache
def _constants() -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]:
    """The generating vector, and two factors of the shifts. NumPy promises that PCG64's raw stream never changes."""
    generator, by_term, by_dimension = np.random.PCG64(0).random_raw((3, 2**15)).astype(np.int32) | 1
    generator[: len(GENERATOR)] = GENERATOR
    return generator, by_term, by_dimension
