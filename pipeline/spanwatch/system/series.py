"""A series system as the sum of the disjoint events "mode i fails and no weaker one does".

The modes come in order of rising β. p_i is the probability that mode i fails, and p_ij that i and j both do.
"""

import numpy as np
from scipy.special import log_ndtr

from spanwatch.system.conditioning import JITTER, Singles, Walk, pick, select
from spanwatch.system.lattice import Integrand, Points, Terms
from spanwatch.system.normal import LOG_ROOT_2PI, Floats, Indices, beta_of, hazard, log_difference, log_pf, log_sum


def term_bounds(b: Floats, pairs: Floats) -> tuple[Floats, Floats]:
    """Ditlevsen's bounds on the logarithm of each term: p_i - Σ p_ij and p_i - max p_ij, over j < i."""
    p = log_pf(b)
    earlier = _earlier(pairs)
    return log_difference(p, log_sum(earlier)), log_difference(p, earlier.max(axis=2))


def first_failures(b: Floats, R: Floats, pairs: Floats, tolerance: float) -> Terms:
    """The terms, for β above about -1. `pairs` holds log p_ij."""
    n = b.shape[1]
    floor, ceiling = term_bounds(b, pairs)
    least = log_sum(floor)
    # Each term may be overstated by this much, to spare work.
    slack = (least + np.log(0.1 * tolerance / n * hazard(np.maximum(beta_of(least), 0.0))))[:, None]
    earlier = _earlier(pairs)
    rivals = np.argsort(-earlier, axis=2, kind="stable")
    count = (earlier > slack[:, :, None] - np.log(n)).sum(axis=2)
    size = np.where((count > 1) & (log_difference(ceiling, floor) > slack), count + 1, 0)

    def integrand(cases: Indices, terms: Indices, width: int) -> Integrand:
        sizes = size[cases, terms]
        modes = np.hstack([terms[:, None], rivals[cases, terms, : min(width, n) - 1]])
        modes[modes[:, :1] == np.where(np.arange(modes.shape[1]) > 0, modes, -1)] = n
        L, limits = np.linalg.cholesky(select(R, cases, modes)), pick(b, cases, modes, 0.0)
        walk = Walk(L, limits, limits[:, :1] / np.sqrt(1 + JITTER), sizes)

        # The excess of X_i over b_i, given that the closest rival holds, is drawn from the exponential distribution
        # that starts at the same density. With high correlation that excess is tiny.
        own = limits[:, 0]
        log_density = log_ndtr((limits[:, 1] - L[:, 1, 0] * own) / L[:, 1, 1]) - own * own / 2 - LOG_ROOT_2PI
        rate = np.maximum(np.exp(np.minimum(log_density - ceiling[cases, terms], 30.0)), 0.5)
        mean, start = (1 / rate[:, None]).astype(np.float32), own[:, None].astype(np.float32)

        def values(points: Points) -> Singles:
            log_u = np.log(points.uniform(0))
            excess = -mean * log_u
            first, rest, _ = walk(excess[:, None, :], points)
            weight = first * np.exp(-log_u - excess * (start + excess / 2))
            # The ceiling is the exact integral of the weight, so only the share `rest` of it is left to estimate.
            weight /= weight.mean(axis=1, keepdims=True)
            share = (weight * rest).mean(axis=1, keepdims=True)
            return share + weight * (rest - share)

        return values

    return Terms(ceiling, size, integrand)


def _earlier(pairs: Floats) -> Floats:
    return np.where(np.tri(pairs.shape[-1], k=-1, dtype=bool), pairs, -np.inf)
