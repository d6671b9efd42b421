"""The system's reliability index from those of its modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri_exp

from spanwatch.errors import InputError
from spanwatch.system.inputs import as_arrays, clean_correlation
from spanwatch.system.normal import Floats, beta_of, log_bivariate_tail, log_difference, log_pf, log_sum


@dataclass(frozen=True)
class SystemReliability:
    """Floats for one case, arrays for a stack."""

    beta: Any
    pf: Any
    beta_low: Any
    beta_high: Any
    beta_independent: Any
    method: Any


def system_reliability(
    betas: ArrayLike, correlation: ArrayLike, k: int = 1, *, cut_sets: Sequence[Sequence[int]] | None = None
) -> SystemReliability:
    """The reliability of a series system."""
    b, R = as_arrays(betas, correlation)
    if k != 1 or cut_sets is not None:
        raise InputError("only series systems are solved so far")
    n = b.shape[-1]
    stack = np.clip(b.reshape(-1, n), -1e6, 1e6)
    R = np.broadcast_to(clean_correlation(R.reshape(-1, n, n), 0 if R.ndim == 3 else None), (len(stack), n, n))
    out = np.empty((4, len(stack)))
    for start in range(0, len(stack), 64):
        out[:, start : start + 64] = _series(stack[start : start + 64], R[start : start + 64])
    beta, low, high, independent = out if b.ndim == 2 else out[:, 0].tolist()
    pf = ndtr(-beta) if b.ndim == 2 else float(ndtr(-beta))
    return SystemReliability(beta, pf, low, high, independent, "conditioning")


def _series(b: Floats, R: Floats) -> Floats:
    m, n = b.shape
    order = np.argsort(b, axis=1, kind="stable")
    rows = np.arange(m)[:, None]
    b, R = b[rows, order], R[rows[:, :, None], order[:, :, None], order[:, None, :]]
    p = log_pf(b)
    pairs = np.where(np.tri(n, k=-1) == 1, log_bivariate_tail(b[:, :, None], b[:, None, :], R), -np.inf)
    high = np.minimum(beta_of(log_sum(log_difference(p, log_sum(pairs)))), b[:, 0])
    survival = log_ndtr(b).sum(axis=1)
    low = np.minimum(np.maximum(beta_of(log_sum(log_difference(p, pairs.max(axis=2)))), -1e6), high)
    u = (np.sqrt([q for q in range(2, 4000) if all(q % d for d in range(2, int(q**0.5) + 1))][:n]) % 1)[:, None]
    log_u = np.log(np.abs(2 * ((u * np.arange(1, 257)) % 1) - 1))
    terms = p.copy()
    for i in range(1, n):
        at = np.roll(np.arange(i + 1), 1)
        L = np.linalg.cholesky(R[:, at[:, None], at] + 1e-10 * np.eye(i + 1))
        z = np.empty((m, i + 1, 256))
        z[:, 0] = -ndtri_exp(p[:, i, None] + log_u[0])
        weight = np.zeros((m, 256))
        for j in range(1, i + 1):
            safe = log_ndtr((b[:, j - 1, None] - (L[:, j, None, :j] @ z[:, :j])[:, 0]) / L[:, j, j, None])
            weight += safe
            z[:, j] = np.clip(ndtri_exp(safe + log_u[j]), -40, 40)
        terms[:, i] += log_sum(weight) - np.log(256)
    independent = np.where(b[:, 0] > 8, beta_of(log_sum(p)), -beta_of(survival))
    return np.stack([np.clip(beta_of(log_sum(terms)), low, high), low, high, independent])
