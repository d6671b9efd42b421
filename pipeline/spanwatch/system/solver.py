"""The reliability index of a system, from those of its modes and the correlation of their margins.

Bounds come first, and often settle the matter. Otherwise the probability is integrated by the method that suits the
case. A system that is likely to fail is solved through its survival, which is the failure of its dual.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from spanwatch.system.attempt import Answer, Method, attempt, gap
from spanwatch.system.inputs import as_arrays, as_logic, clean_correlation
from spanwatch.system.logic import Logic, Mask, k_out_of_n
from spanwatch.system.normal import FAR, Floats, beta_of, log_pf


class Target(NamedTuple):
    accuracy: float  # promised for β
    tolerance: float  # the standard error that sampling aims for
    lowest: float  # the β under which survival is the easier to integrate


_SERIES, _OTHER, _NO_DUAL = Target(0.001, 2.5e-4, -1.5), Target(0.005, 1e-3, 0.0), Target(0.005, 1e-3, -2.0)
_STANDARD_ERRORS = 3  # this many must fit within the accuracy
_METHODS = np.array([method.name.lower().replace("_", " ") for method in Method])
_NUMBERS_AT_ONCE = 2**18


@dataclass(frozen=True)
class SystemReliability:
    """The answer: plain values for one case, arrays of length m for a stack."""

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
    converged: Any
    """False if β may miss its accuracy. It has then been lowered by the shortfall, to err on the safe side."""
    method: Any
    """One of "bounds", "conditioning", "line sampling" and "tilting"."""


def system_reliability(
    betas: ArrayLike, correlation: ArrayLike, k: int = 1, *, cut_sets: Sequence[Sequence[int]] | None = None
) -> SystemReliability:
    """The reliability of a system whose modes have jointly normal margins.

    `betas` has shape (n,), or (m, n) for a stack of cases. `correlation` is that of the margins, (n, n) or (m, n, n),
    and may be singular. The system fails when `k` or more modes do: 1 is series and n parallel. With `cut_sets`, lists
    of positions in `betas`, it fails when all the modes of any one set do.

    β is good to 0.001 for a series system and to 0.005 for others, unless `converged` is False. A case gives the same
    result every time, alone or in any stack. Input that is invalid or past the limits raises InputError.

    >>> round(system_reliability([3.0, 3.5], [[1, 0.9], [0.9, 1]]).beta, 3)
    2.987
    """
    b, R = as_arrays(betas, correlation)
    n = b.shape[-1]
    logic = as_logic(n, k, cut_sets)
    stack = b.reshape(-1, n)
    shared = clean_correlation(R[None], None) if R.ndim == 2 else None
    out = np.empty((7, len(stack)))
    step = max(1, _NUMBERS_AT_ONCE // (8 * n * n + 4 * logic.cuts.size * logic.cuts.shape[1]))
    for start in range(0, len(stack), step):
        part = stack[start : start + step]
        matrices = clean_correlation(R[start : start + step], start) if shared is None else shared.repeat(len(part), 0)
        out[:, start : start + step] = _solve(logic, part, matrices)
    beta, low, high, independent, error, converged, method = out
    columns = [beta, ndtr(-beta), low, high, independent, error, converged == 1, _METHODS[method.astype(int)]]
    return SystemReliability(*(columns if b.ndim == 2 else [column.item() for column in columns]))


def _solve(logic: Logic, betas: Floats, R: Floats) -> list[Any]:
    """The fields of the answer, but for pf."""
    b = betas.clip(-FAR, FAR)
    accuracy, tolerance, lowest = _SERIES if logic.is_series else _OTHER if logic.dual else _NO_DUAL
    beta, low, high, error, method = attempt(logic, b, R, tolerance, np.full(len(b), lowest))
    if len(doubtful := (low < lowest).nonzero()[0]):
        turned = beta[doubtful] < lowest
        dual = _survival(logic, b[doubtful], R[doubtful], tolerance, turned)
        low[doubtful], high[doubtful] = np.maximum(low[doubtful], -dual.high), np.minimum(high[doubtful], -dual.low)
        rows = doubtful[turned]
        beta[rows], error[rows], method[rows] = -dual.beta[turned], dual.error[turned], dual.method[turned]

    level = logic.level(betas)
    if logic.is_series:
        high = np.minimum(high, level)  # not even rounding may make it look safer than its weakest mode
    low = np.minimum(low, high)
    width, sampled = gap(low, high), method != Method.BOUNDS
    error = np.where(sampled, np.minimum(error, width), width)
    shortfall = np.maximum(np.minimum(_STANDARD_ERRORS * error, width) - accuracy, 0.0)
    beta = np.where(sampled, (beta - shortfall).clip(low, high), low)

    failure, survival = logic.log_independent(b)
    independent = np.where(failure < survival, beta_of(failure), -beta_of(survival))
    # Where one mode decides alone, or the deciding one is as good as infinite, the answer is that mode's own.
    if (decided := (np.abs(level) >= FAR) | (logic.n == 1)).any():
        beta[decided] = low[decided] = high[decided] = independent[decided] = level[decided]
        error[decided] = shortfall[decided] = 0.0
    return [beta, low, high, independent, error, shortfall == 0, method]


def _survival(logic: Logic, b: Floats, R: Floats, tolerance: float, wanted: Mask) -> Answer:
    """The answer for the dual system. The cases that are not `wanted` get only its bounds."""
    never = np.full(len(b), np.inf)
    if logic.dual:
        return attempt(logic.dual, -b, R, tolerance, np.where(wanted, -np.inf, never))
    # Its cut sets are too many to list. But the system survives if all the modes at or above its level hold, and only
    # if some mode of its weakest cut set does.
    level = logic.level(b)
    strong = np.where(b >= level[:, None], -b, -FAR)
    high = attempt(k_out_of_n(logic.n, logic.n), strong, R, tolerance, never).high
    low = beta_of(log_pf(-level) + np.log(logic.cuts.shape[1]))
    return Answer(low, low, high, gap(low, high), np.full(len(b), Method.BOUNDS))
