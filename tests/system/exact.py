"""Systems whose β is known by quadrature. Nothing here uses the solver's code.

Given a few common factors, modes are independent, so only the factors need integrating. The solver is shown just the
correlation matrix. Chains, whose correlation has no such form, are integrated link by link.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr, logsumexp, ndtri_exp


class Case(NamedTuple):
    betas: np.ndarray
    correlation: np.ndarray
    beta: float


def correlation_of(loadings):
    loadings = np.asarray(loadings, dtype=float)
    matrix = loadings @ loadings.T
    np.fill_diagonal(matrix, 1.0)
    return matrix


def panels(edges, order=6):
    """Nodes and log weights for a standard normal variable."""
    x, w = leggauss(order)
    edges = np.unique(edges)
    half = np.diff(edges)[:, None] / 2
    nodes = (edges[:-1, None] + half * (x + 1)).ravel()
    return nodes, np.log((half * w).ravel()) - nodes**2 / 2 - np.log(2 * np.pi) / 2


def index(log_failure, log_survival):
    return float(-ndtri_exp(log_failure) if log_failure < log_survival else ndtri_exp(log_survival))


def convolve(first, second):
    """Add two counts, given by their log probabilities (values, nodes). The last value of `first` means "or more"."""
    total = np.full_like(first, -np.inf)
    for i, j in product(range(len(first)), range(len(second))):
        at = min(i + j, len(first) - 1)
        total[at] = np.logaddexp(total[at], first[i] + second[j])
    return total


def log_counts(margins, k):
    """log P(0, 1, ..., k or more failures) for independent modes with indices `margins` (n, nodes)."""
    counts = np.full((k + 1, margins.shape[1]), -np.inf)
    counts[0] = 0.0
    for margin in margins:
        counts = convolve(counts, [log_ndtr(margin), log_ndtr(-margin)])
    return counts


def system_index(margins, log_weights, k=1, cut_sets=None):
    """β from the modes' indices (n, nodes) at each node."""
    n = len(margins)
    if cut_sets is not None:
        states = np.array(list(product([0.0, 1.0], repeat=n)))
        logs = logsumexp(states @ log_ndtr(-margins) + (1 - states) @ log_ndtr(margins) + log_weights, axis=1)
        fails = np.any([states[:, list(cut)].all(axis=1) for cut in cut_sets], axis=0)
        return index(logsumexp(logs[fails]), logsumexp(logs[~fails]))
    if 2 * k > n + 1:
        return -system_index(-margins, log_weights, n - k + 1)
    counts = logsumexp(log_counts(margins, k) + log_weights, axis=1)
    return index(counts[-1], logsumexp(counts[:-1]))


def one_factor_nodes(betas, loadings):
    """Panels are narrow wherever a mode turns from holding to failing."""
    sd = np.sqrt(1 - loadings**2)
    reach = 12 + 2.5 * np.abs(betas).max() + 2 * np.sqrt(len(betas))
    edges = [np.arange(-reach, reach, 0.125)]
    for beta, loading, scatter in zip(betas, loadings, sd, strict=True):
        if scatter < 0.2:
            step = 2.0 ** np.floor(np.log2(scatter))
            edges.append((np.round(beta / loading / step) + np.arange(-16, 17)) * step)
    factor, log_weights = panels(np.concatenate(edges))
    return (betas[:, None] - loadings[:, None] * factor) / sd[:, None], log_weights


def one_factor(betas, loadings, **system):
    betas, loadings = np.asarray(betas, dtype=float), np.asarray(loadings, dtype=float)
    return Case(betas, correlation_of(loadings[:, None]), system_index(*one_factor_nodes(betas, loadings), **system))


def two_factors(betas, loadings, **system):
    sd = np.sqrt(1 - (loadings**2).sum(axis=1))
    step = min(0.2, 0.6 * sd.min())
    reach = 8 + 1.5 * np.abs(betas).max()
    axis = np.arange(-reach, reach, step)
    factors = np.stack(np.meshgrid(axis, axis)).reshape(2, -1)
    factors = factors[:, np.hypot(*factors) < reach]
    log_weights = np.log(step**2 / (2 * np.pi)) - (factors**2).sum(axis=0) / 2
    margins = (betas[:, None] - loadings @ factors) / sd[:, None]
    return Case(betas, correlation_of(loadings), system_index(margins, log_weights, **system))


def groups(betas, loadings, group, k=1):
    """Unrelated groups of modes, each with a factor of its own."""
    n = len(betas)
    if 2 * k > n + 1:
        dual = groups(-betas, loadings, group, n - k + 1)
        return Case(betas, dual.correlation, -dual.beta)
    counts = log_counts(np.empty((0, 1)), k)
    for members in (group == g for g in np.unique(group)):
        margins, log_weights = one_factor_nodes(betas[members], loadings[members])
        counts = convolve(counts, logsumexp(log_counts(margins, k) + log_weights, axis=1))
    matrix = correlation_of(loadings[:, None]) * (group[:, None] == group)
    return Case(betas, matrix, index(counts[-1, 0], logsumexp(counts[:-1])))


def plane(betas, angles, k=1):
    """Modes that depend on two variables alone, so that the matrix is singular. Every β must be positive."""
    direction = (np.arange(100_000) + 0.5) * 2 * np.pi / 100_000
    distance = betas[:, None] / np.maximum(np.cos(direction - angles[:, None]), 1e-9)
    log_failure = logsumexp(-(np.sort(distance, axis=0)[k - 1] ** 2) / 2) - np.log(len(direction))
    return Case(betas, np.cos(angles[:, None] - angles), float(-ndtri_exp(log_failure)))


def chain(betas, rho, k=1):
    """Modes along a girder, with correlation rho ** distance."""
    n = len(betas)
    if 2 * k > n + 1:
        dual = chain(-betas, rho, n - k + 1)
        return Case(betas, dual.correlation, -dual.beta)
    sd, reach = np.sqrt(1 - rho**2), 9 + 2 * np.abs(betas).max()
    x, log_weights = panels(np.concatenate([np.arange(-reach, reach, min(2 * sd, 0.5)), betas]))
    step = np.exp(log_weights + x**2 / 2 - ((x - rho * x[:, None]) / sd) ** 2 / 2) / sd
    mass = np.zeros((k + 1, len(x)))
    mass[0] = np.exp(log_weights)
    for beta in betas:
        mass = mass @ step
        failing = mass[:-1] * (x > beta)
        mass[:-1] -= failing
        mass[1:] += failing
    matrix = rho ** np.abs(np.arange(n)[:, None] - np.arange(n))
    return Case(betas, matrix, index(np.log(mass[-1].sum()), np.log(mass[:-1].sum())))


KINDS = ["weak", "mixed signs", "shared resistance", "nearly one", "two factors", "groups", "singular", "chain"]


def random_case(rng, kind, n, level, **system):
    """A case whose modes have indices a little above `level`, and in a third of cases all the same one."""
    betas = level + rng.uniform(0, 0.6, n) * rng.choice([0.0, 0.1, 1.0])
    match kind:
        case "weak":
            return one_factor(betas, rng.uniform(0.2, 0.7, n), **system)
        case "mixed signs":
            return one_factor(betas, rng.uniform(-0.95, 0.95, n), **system)
        case "shared resistance":
            return one_factor(betas, np.sqrt(1 - 10 ** rng.uniform(-4, -1.3, n)), **system)
        case "nearly one":
            return one_factor(betas, np.sqrt(1 - 10 ** rng.uniform(-6, -2) * rng.uniform(0.5, 1, n)), **system)
        case "two factors":
            angles, length = rng.uniform(0, np.pi / 2, n), rng.uniform(0.8, 0.985, n)
            return two_factors(betas, length[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]), **system)
        case "groups":
            return groups(betas, np.sqrt(1 - 10 ** rng.uniform(-5, -1.3, n)), rng.integers(3, size=n), **system)
        case "singular":
            return plane(np.abs(betas) + 0.1, rng.uniform(0, rng.choice([0.3, 1.5, 2.5]), n), **system)
        case "chain":
            return chain(betas, rng.choice([0.5, 0.9, 0.98]), **system)
    raise ValueError(kind)
