"""Tails of the normal distribution, kept as logarithms so that β of 40 and of -40 both survive."""

import numpy as np
from numpy.polynomial.laguerre import laggauss
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfcx, log_ndtr, ndtr, ndtri_exp, owens_t

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
FAR = 1e100  # stands for an infinite β where its square must stay finite

_LAGUERRE = laggauss(14)
_LEGENDRE = leggauss(14)
_SQUARED_NODES = ((_LEGENDRE[0] + 1) / 2) ** 2


def log_pf(beta: ArrayLike) -> Floats:
    """log Φ(-β)."""
    return log_ndtr(-np.asarray(beta, dtype=float))


def beta_of(log_probability: ArrayLike) -> Floats:
    """The β of a failure probability given as its logarithm."""
    return 0.0 - ndtri_exp(np.minimum(np.asarray(log_probability, dtype=float), 0.0))


def hazard(x: Floats) -> Floats:
    """φ(x) / Φ(-x), which is also the mean of a standard normal variable beyond x."""
    return np.sqrt(2 / np.pi) / erfcx(x / np.sqrt(2))


def log_sum(logs: Floats, axis: int = -1) -> Floats:
    """log Σ exp, with a fraction of the overhead of SciPy's `logsumexp`."""
    top = np.maximum(logs.max(axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)


def log_difference(larger: Floats | float, smaller: Floats) -> Floats:
    """log(exp(larger) - exp(smaller)), and -inf where that difference is not positive."""
    gap = np.minimum(smaller - np.maximum(larger, -1e300), 0.0)
    with np.errstate(divide="ignore"):
        return larger + np.where(gap > -0.7, np.log(-np.expm1(gap)), np.log1p(-np.exp(gap)))


def log_bivariate_tail(beta1: ArrayLike, beta2: ArrayLike, rho: ArrayLike) -> Floats:
    """log P(both modes fail) for margins with correlation `rho`. The arguments broadcast.

    The ray from the origin through the corner (β1, β2) cuts the region into two wedges (Owen 1956). In the tail both
    count positively, so nothing cancels and the relative accuracy holds however small the probability.
    """
    first, second, r = (np.asarray(x, dtype=float) for x in (beta1, beta2, rho))
    shape = np.broadcast(first, second, r).shape
    table = np.empty((3, *shape))
    table[0], table[1], table[2] = np.minimum(first, second), np.maximum(first, second), r.clip(-1.0, 1.0)
    low, high, r = table = table.reshape(3, -1)
    h = table[:2].clip(-FAR, FAR)
    h[np.abs(h) < 1e-30] = 1e-30  # the ray needs a direction
    s = np.maximum(np.sqrt((1 - r) * (1 + r)), 1e-30)
    a, b = _log_wedge(np.abs(h), (h[::-1] - r * h) / s)
    both = np.logaddexp(a, b)
    if (h[0] < 0).any():
        both = np.where(h[1] < 0, log_difference(0.0, both), np.where(h[0] < 0, log_difference(b, a), both))
    ceiling = log_pf(high)
    if (opposite := r == -1).any():
        both = np.where(opposite, log_difference(ceiling, log_pf(-low)), both)
    return np.minimum(both, ceiling).reshape(shape)


def _log_wedge(h: Floats, c: Floats) -> Floats:
    """log P(X > h, Y > cX/h) for independent X and Y and h > 0, which is φ(h) ∫ φ(y) h / (h² + y²) dy from c up."""
    tail, y = log_pf(h), np.abs(c)
    wedge = np.empty_like(h)
    thin = y > 3.5
    if thin.any():
        u, weights = _LAGUERRE
        H, Y = h[thin], y[thin]
        y2 = (Y * Y)[:, None] + 2 * u
        integral = np.vecdot(1 / ((H * H)[:, None] + y2) / np.sqrt(y2), weights)
        wedge[thin] = np.log(np.maximum(H * integral, 1e-300) / (2 * np.pi)) - (H * H + Y * Y) / 2
    if (far := ~thin & (h > 3)).any():
        H, Y = h[far], y[far]
        y2 = (Y * Y)[:, None] * _SQUARED_NODES
        integral = np.vecdot(np.exp(-0.5 * y2) / ((H * H)[:, None] + y2), _LEGENDRE[1]) * Y / 2
        wedge[far] = tail[far] + np.log(0.5 - hazard(H) * H * integral / np.sqrt(2 * np.pi))
    if (near := ~thin & ~far).any():
        H = h[near]
        wedge[near] = np.log(np.maximum(ndtr(-H) / 2 - owens_t(H, y[near] / H), 1e-300))
    return np.where(c < 0, tail + np.log1p(-np.exp(np.minimum(wedge - tail, -np.log(2)))), wedge)
