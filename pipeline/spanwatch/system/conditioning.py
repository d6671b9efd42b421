"""Genz's sequential conditioning: the chance that further modes hold, given that some have failed.

Mode j fails when X_j > b_j, and X = L z with L a Cholesky factor and z independent standard normal variables. Given
the earlier z, mode j holds if z_j lies under a limit; the chance of that is multiplied up, and z_j is drawn under it.

These chances multiply a failure probability, so they need absolute accuracy only. That allows single precision, and
tables in place of Φ and Φ⁻¹, which makes this innermost loop several times faster.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from spanwatch.system.lattice import Points
from spanwatch.system.normal import Floats, Indices

Singles = NDArray[np.float32]

JITTER = 1e-10  # added to each variance, so that a singular matrix has a Cholesky factor too
_CELLS = 2**16
_ZERO, _LAST = np.float32(0), np.float32(_CELLS - 1)
_REACH = 6.0  # Φ is tabulated within this many standard deviations


def select(R: Floats, cases: Indices, modes: Indices) -> Floats:
    """The covariance of the listed modes in each listed case. Mode n, one past the last, is an unrelated filler."""
    n, width = R.shape[-1], modes.shape[1]
    real = modes < n
    at = np.where(real, modes, 0)
    S = R.take(((cases[:, None] * n + at) * n)[:, :, None] + at[:, None, :])
    if not real.all():
        S *= real[:, :, None] & real[:, None, :]
    S.reshape(len(S), -1)[:, :: width + 1] = 1 + JITTER
    return S


def factor(R: Floats, cases: Indices, modes: Indices) -> Floats:
    """The Cholesky factor of that covariance."""
    return np.linalg.cholesky(select(R, cases, modes)).astype(np.float64, copy=False)


def pick(b: Floats, cases: Indices, modes: Indices, filler: float) -> Floats:
    """The indices of the listed modes in each listed case."""
    n = b.shape[1]
    return np.where(modes < n, b[cases[:, None], np.minimum(modes, n - 1)], filler)


class Outcome(NamedTuple):
    """What a walk found at each point."""

    first: Singles  # (T, N): the chance that the first further mode holds
    rest: Singles  # (T, N): the chance that the others then do
    failed: NDArray[np.bool_]  # (T, size, N): the free modes that failed


class Walk:
    """The way through the modes of T terms, which come in order of falling `size`.

    The first k modes of each have failed, with z near `centre` (T, k). The others must hold, except that those marked
    `free` (T, width) may do either.
    """

    def __init__(
        self, L: Floats, b: Floats, centre: Floats, size: Indices, free: NDArray[np.bool_] | None = None
    ) -> None:
        k = centre.shape[1]
        self.free = free
        self.counts = (size[:, None] > np.arange(size[0])).sum(axis=0).tolist()
        # A limit, as a position in the table of Φ, is a row of `lines` times (1, z - centre).
        cells_per_unit = _CELLS / (2 * _REACH) / np.diagonal(L, axis1=1, axis2=2)
        self.lines = np.empty((len(L), L.shape[1], L.shape[1] + 1), np.float32)
        self.lines[:, :, 1:] = L * -cells_per_unit[:, :, None]
        room = b - (L[:, :, :k] * centre[:, None, :]).sum(axis=2)
        self.lines[:, :, 0] = room.clip(-1e6, 1e6) * cells_per_unit + _CELLS / 2

    def __call__(self, head: NDArray[np.floating], points: Points) -> Outcome:
        """Walk on from `head` (T, k, N), which is z - centre."""
        cdf, _ = _tables()
        T, k, N = head.shape
        steps = len(self.counts)
        z = np.empty((T, steps + 1, N), np.float32)
        z[:, 0], z[:, 1 : k + 1] = 1.0, head
        first, rest = np.ones((2, T, N), np.float32)
        failed = np.zeros((T, 0 if self.free is None else steps, N), bool)
        uniforms = points.integers(range(k, steps))
        for j, count in enumerate(self.counts[k:], k):
            limit = (self.lines[:count, j, None, : j + 1] @ z[:count, : j + 1])[:, 0]
            chance = cdf.take(limit.clip(_ZERO, _LAST, out=limit).astype(np.intp), mode="wrap")
            u = uniforms[j - k, :count]
            if self.free is not None:
                free = self.free[:count, j]
                failed[:count, j] = free[:, None] & (u > chance * 2**31)
                chance[free] = 1.0
            (first if j == k else rest)[:count] *= chance
            if j + 1 < steps:
                z[:count, j + 1] = normal_quantile(u * chance)
        return Outcome(first, rest, failed)


def normal_quantile(integers: Singles) -> Singles:
    """Φ⁻¹ of probabilities in units of 2⁻³¹."""
    _, quantile = _tables()
    return quantile.take((integers * (_CELLS / 2**31)).astype(np.intp), mode="clip")


@cache
def _tables() -> tuple[Singles, Singles]:
    """Φ and Φ⁻¹ at the middle of each cell."""
    middle = (np.arange(_CELLS) + 0.5) / _CELLS
    return ndtr((2 * middle - 1) * _REACH).astype(np.float32), ndtri(middle).astype(np.float32)
