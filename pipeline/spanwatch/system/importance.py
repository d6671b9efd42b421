"""Importance sampling, for a rare failure of margins that are not jointly normal.

Subset simulation finds where the system fails. A mixture of normal distributions is laid over those points and moved
towards the likeliest of them. The estimate comes from fresh draws of that mixture alone, so it is unbiased.
"""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.linalg import cholesky, solve_triangular

from spanwatch.system.normal import Floats, log_sum
from spanwatch.system.subsets import Reserve, failing_points

CLUSTERS = 12
ADAPTATIONS = 3
DRAWS = 16_384  # at a time
MOST_ROUNDS = 8  # of the final draws
TARGET = 0.01  # of the relative standard error of pf

Component = tuple[Floats, Floats]  # a mean, and the Cholesky factor of a covariance


def by_importance(g: Reserve, dimension: int) -> tuple[float, float] | None:
    """log pf and its standard error, or None if no failure is found."""
    rng = np.random.default_rng(0)
    if (points := failing_points(g, dimension, rng)) is None:
        return None
    mixture = first = _cover(points, rng)
    for _ in range(ADAPTATIONS):
        points, log_weights = _draw(g, mixture, rng)
        if not len(points):
            return None
        # Truncated, so that a few heavy points cannot draw the whole mixture to themselves.
        weights = np.exp(np.minimum(log_weights - np.sort(log_weights)[-100:][0], 0))
        mixture = first[::2] + _cover(rng.choice(points, 4000, p=weights / weights.sum()), rng)
    logs = np.empty(0)
    for rounds in range(1, MOST_ROUNDS + 1):
        logs = np.append(logs, _draw(g, mixture, rng)[1])
        total = log_sum(np.append(logs, -np.inf))
        error = float(np.sqrt(max(np.exp(2 * (logs - total)).sum() - 1 / (rounds * DRAWS), 0)))
        if len(logs) and error < TARGET:
            break
    return (float(total - np.log(rounds * DRAWS)), error) if len(logs) else None


def _cover(points: Floats, rng: np.random.Generator) -> list[Component]:
    """Two components for each cluster: one of unit variance, which keeps the weights bounded, and one of its shape."""
    with warnings.catch_warnings(action="ignore"):  # of empty clusters
        labels = kmeans2(points, CLUSTERS, minit="points", rng=rng)[1]
    unit, overall = np.eye(points.shape[1]), np.cov(points.T)
    mixture: list[Component] = []
    for label in np.unique(labels):
        cluster = points[labels == label]
        shape = np.cov(cluster.T, bias=True) + 0.3 * overall + 1e-6 * unit
        mixture += [(cluster.mean(axis=0), unit), (cluster.mean(axis=0), cholesky(shape, lower=True))]
    return mixture


def _draw(g: Reserve, mixture: list[Component], rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Those of DRAWS points that fail, and the logarithms of their weights."""
    counts = rng.multinomial(DRAWS, np.full(len(mixture), 1 / len(mixture)))
    parts = zip(mixture, counts, strict=True)
    w = np.vstack([mean + rng.standard_normal((count, len(mean))) @ root.T for (mean, root), count in parts])
    w = w[g(w.T) <= 0]
    log_densities = [
        -(solve_triangular(root, (w - mean).T, lower=True) ** 2).sum(axis=0) / 2 - np.log(np.diag(root)).sum()
        for mean, root in mixture
    ]
    return w, np.log(len(mixture)) - (w**2).sum(axis=1) / 2 - log_sum(np.array(log_densities), axis=0)
