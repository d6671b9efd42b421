"""The reliability index of a system, from those of its modes and the correlation of their margins.

Bounds come first, and often settle the matter. Otherwise the probability is integrated by the method that suits the
case. A system that is more likely to fail than not is solved through its survival, which is the failure of its dual.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from spanwatch.system import bounds, line
from spanwatch.system.cuts import first_cuts
from spanwatch.system.inputs import as_arrays, as_logic, clean_correlation
from spanwatch.system.lattice import Terms, integrate
from spanwatch.system.logic import KOutOfN, Logic
from spanwatch.system.normal import FAR, Floats, Indices, beta_of, log_pf
from spanwatch.system.series import first_failures

# The standard error of β that sampling aims for.
SERIES_TOLERANCE = 2.5e-4
TOLERANCE = 1e-3

METHODS = np.array(["bounds", "conditioning", "line sampling", "tilting"])
_BOUNDS, _CONDITIONING, _LINE, _TILTING = range(4)
SWITCH = 0.0
LS = 0.03
_HUGE = 1e7
_NUMBERS_AT_ONCE = 2**18


@dataclass(frozen=True)
class SystemReliability:
    """The answer: floats and a string for one case, arrays of length m for a stack."""

    beta: Any
    pf: Any
    """Φ(-β). It underflows to 0 beyond β = 38, where β itself stays accurate."""
    beta_low: Any
    beta_high: Any
    """Bounds that owe nothing to sampling: `beta_low <= beta <= beta_high`."""
    beta_independent: Any
    """The β of the same system if its modes were independent."""
    error: Any
    """The estimated standard error of β, or the gap between the bounds if they settled it."""
    method: Any
    """One of "bounds", "conditioning", "line sampling" and "tilting"."""


def system_reliability(
    betas: ArrayLike, correlation: ArrayLike, k: int = 1, *, cut_sets: Sequence[Sequence[int]] | None = None
) -> SystemReliability:
    """The reliability of a system whose modes have jointly normal margins.

    `betas` has shape (n,), or (m, n) for a stack of cases. `correlation` is that of the margins, (n, n) or (m, n, n),
    and may be singular. The system fails when `k` or more modes do: 1 is series and n parallel. With `cut_sets`, lists
    of positions in `betas`, it fails when all the modes of any one set do.

    β is good to 0.001 for a series system and to 0.005 for others. A case gives the same result every time, alone or
    in any stack. Input that is invalid or past the limits raises InputError.

    >>> round(system_reliability([3.0, 3.5], [[1, 0.9], [0.9, 1]]).beta, 3)
    2.987
    """
    b, R = as_arrays(betas, correlation)
    n = b.shape[-1]
    logic = as_logic(n, k, cut_sets)
    stack = b.reshape(-1, n)
    shared = clean_correlation(R[None], None) if R.ndim == 2 else None
    out = np.empty((6, len(stack)))
    step = max(1, _NUMBERS_AT_ONCE // (8 * n * n + 4 * logic.cuts.size * logic.cuts.shape[1]))
    for start in range(0, len(stack), step):
        part = stack[start : start + step]
        matrices = clean_correlation(R[start : start + step], start) if shared is None else shared.repeat(len(part), 0)
        out[:, start : start + step] = _solve(logic, part, matrices)
    beta, low, high, error, method, independent = out
    columns = [beta, ndtr(-beta), low, high, independent, error, METHODS[method.astype(int)]]
    return SystemReliability(*(columns if b.ndim == 2 else [column.item() for column in columns]))


def _solve(logic: Logic, betas: Floats, R: Floats) -> Floats:
    """The rows β, low, high, error, method and independent β."""
    b = np.clip(betas, -FAR, FAR)
    tolerance = SERIES_TOLERANCE if _is_series(logic) else TOLERANCE
    answer = _attempt(logic, b, R, tolerance, np.full(len(b), SWITCH if logic.dual else -np.inf))
    beta, low, high, error, method = answer
    if logic.dual and len(doubtful := np.flatnonzero(low < SWITCH)):
        turned = beta[doubtful] < SWITCH
        dual = _attempt(logic.dual, -b[doubtful], R[doubtful], tolerance, np.where(turned, -np.inf, np.inf))
        low[doubtful], high[doubtful] = np.maximum(low[doubtful], -dual[2]), np.minimum(high[doubtful], -dual[1])
        rows = doubtful[turned]
        beta[rows], error[rows], method[rows] = -dual[0, turned], dual[3, turned], dual[4, turned]

    level = logic.level(betas)
    if _is_series(logic):
        np.minimum(high, level, out=high)  # not even rounding may make it look safer than its weakest mode
    np.minimum(low, high, out=low)
    np.clip(beta, low, high, out=beta)
    np.minimum(error, np.nan_to_num(high, posinf=FAR) - np.nan_to_num(low, posinf=FAR, neginf=-FAR), out=error)

    failure, survival = logic.log_independent(b)
    independent = np.where(failure < survival, beta_of(failure), -beta_of(survival))
    # Where one mode decides alone, or the deciding one is as good as infinite, the answer is that mode's own.
    decided = (np.abs(level) >= FAR) | (logic.n == 1)
    for row in (beta, low, high, independent):
        row[decided] = level[decided]
    error[decided] = 0.0
    return np.vstack([answer, independent])


def _attempt(logic: Logic, b: Floats, R: Floats, tolerance: float, abandon_below: Floats) -> Floats:
    """The rows β, low, high, error and method. Little is spent on a case whose β lies under `abandon_below`."""
    if isinstance(logic, KOutOfN):
        order, each = np.argsort(b, axis=1, kind="stable"), np.arange(len(b))[:, None]
        b, R = b[each, order], R[each[:, :, None], order[:, :, None], order[:, None, :]]
    pairs = bounds.pair_table(b, R)
    if series := _is_series(logic):
        low, high = bounds.ditlevsen(b, pairs)
    else:
        ceiling = bounds.cut_ceilings(logic, pairs)
        low, high = bounds.from_cuts(logic, b, R, pairs, ceiling)
    top = np.clip(high, -FAR, FAR)
    gap = np.maximum(top - np.clip(low, -FAR, FAR), 0.0)
    # Until a case is sampled, it stands at its safe bound.
    answer = np.stack([low, low, high, gap, np.full(len(b), _BOUNDS)])
    unsettled = (gap > tolerance / 2 + 1e-9 * np.abs(top)) & (high >= abandon_below) & (low < _HUGE)

    def sample(rows: Indices, method: int, terms: Terms, points: int) -> None:
        beta, error = integrate(terms, tolerance, points, abandon_below[rows])
        found = np.isfinite(error) | (beta < abandon_below[rows])
        answer[0, rows[found]], answer[3, rows[found]], answer[4, rows[found]] = beta[found], error[found], method

    if not unsettled.any():
        return answer
    spread = line.spread(R)
    aligned = spread * (np.abs(logic.level(b)) + 1.5) < (LS if series else 1.5)
    if len(rows := np.flatnonzero(unsettled & aligned)):
        sample(rows, _LINE, line.along_the_line(logic, b[rows], R[rows]), 512)
    if len(rows := np.flatnonzero(unsettled & ~aligned)):
        if series:
            terms = first_failures(b[rows], R[rows], pairs[rows], tolerance)
            sample(rows, _CONDITIONING, terms, 128 if logic.n <= 30 else 64)
        else:
            slack = log_pf(high[rows]) + np.log(0.1 * tolerance / len(logic.cuts))
            terms = first_cuts(logic, b[rows], R[rows], pairs[rows], ceiling[rows], slack)
            sample(rows, _TILTING, terms, 512 if len(logic.cuts) < 8 else 128 if len(logic.cuts) < 200 else 32)
    return answer


def _is_series(logic: Logic) -> bool:
    return isinstance(logic, KOutOfN) and logic.k == 1
