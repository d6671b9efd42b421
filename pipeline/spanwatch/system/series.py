"""A series system as the sum of the disjoint events "mode i fails and no weaker one does".

The modes come in order of rising β. p_i is the probability that mode i fails, and p_ij that i and j both do.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from spanwatch.system.conditioning import JITTER, Singles, Walk, factor, pick
from spanwatch.system.lattice import Integrand, Points, Terms
from spanwatch.system.normal import LOG_ROOT_2PI, Floats, Indices, hazard, log_difference, log_pf, log_sum


class TermBounds(NamedTuple):
    """Ditlevsen's (1979) bounds on each term, as logarithms, over j < i."""

    floor: Floats  # (m, n): p_i - Σ p_ij
    ceiling: Floats  # (m, n): p_i - max p_ij
    earlier: Floats  # (m, n, n): p_ij


@lru_cache(maxsize=16)
def below_diagonal(n: int) -> NDArray[np.bool_]:
    return np.tri(n, k=-1, dtype=bool)


def term_bounds(b: Floats, pairs: Floats) -> TermBounds:
    """`pairs` holds log p_ij."""
    earlier = np.where(below_diagonal(b.shape[1]), pairs, -np.inf)
    floor, ceiling = log_difference(log_pf(b), np.array([log_sum(earlier), earlier.max(axis=2)]))
    return TermBounds(floor, ceiling, earlier)


def first_failures(b: Floats, R: Floats, bounds: TermBounds, beta_high: Floats, tolerance: float) -> Terms:
    """The terms, for β above about -2."""
    n = b.shape[1]
    floor, ceiling, earlier = bounds
    # Each term may be overstated by this much, to spare work.
    slack = (log_pf(beta_high) + np.log(0.1 * tolerance / n * hazard(np.maximum(beta_high, 0.0))))[:, None]
    rivals = (-earlier).argsort(axis=2, kind="stable")
    count = (earlier > slack[:, :, None] - np.log(n)).sum(axis=2)
    size = np.where((count > 1) & (log_difference(ceiling, floor) > slack), count + 1, 0)

    def integrand(cases: Indices, terms: Indices, width: int) -> Integrand:
        sizes = size[cases, terms]
        others = rivals[cases, terms, : min(width, n) - 1]
        modes = np.concatenate([terms[:, None], np.where(others == terms[:, None], n, others)], axis=1)
        L, limits = factor(R, cases, modes), pick(b, cases, modes, 0.0)
        walk = Walk(L, limits, limits[:, :1] / np.sqrt(1 + JITTER), sizes)

        # The excess of X_i over b_i, given that the closest rival holds, is drawn from the exponential distribution
        # that starts at the same density. With high correlation that excess is tiny.
        own = limits[:, 0]
        log_density = log_ndtr((limits[:, 1] - L[:, 1, 0] * own) / L[:, 1, 1]) - own * own / 2 - LOG_ROOT_2PI
        rate = np.maximum(np.exp(np.minimum(log_density - ceiling[cases, terms], 30.0)), 0.5)
        mean, start = (1 / rate[:, None]).astype(np.float32), own[:, None].astype(np.float32)

        def values(points: Points) -> Singles:
            log_u = np.log(points.uniforms(range(1))[0])
            excess = -mean * log_u
            first, rest, _ = walk(excess[:, None, :], points)
            weight = first * np.exp(-log_u - excess * (start + excess / 2))
            # The ceiling is the exact integral of the weight, so only the share `rest` of it is left to estimate.
            weight *= weight.shape[1] / weight.sum(axis=1, keepdims=True)
            share = np.vecdot(weight, rest)[:, None] / weight.shape[1]
            return share + weight * (rest - share)

        return values

    return Terms(ceiling, size, integrand)
