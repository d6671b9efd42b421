"""Line sampling, for modes that all move nearly as one, as they do when they share a resistance.

Write X = a t + Y, with t the standardised sum of the margins and Y independent of it. Given Y, mode j fails once t
passes (b_j - Y_j) / a_j, so the system fails beyond one value of t, and that probability is exact. Only Y is sampled.
"""

import numpy as np

from spanwatch.system.conditioning import normal_quantile
from spanwatch.system.lattice import Integrand, Points, Terms
from spanwatch.system.logic import Logic
from spanwatch.system.normal import Floats, Indices, log_pf


def spread(R: Floats) -> Floats:
    """The largest standard deviation of Y_j / a_j in each case: 0 if the modes are one, and huge if some a_j <= 0."""
    a = _loadings(R).min(axis=1).clip(1e-9, 1.0)
    return np.sqrt(1 - a * a) / a


def along_the_line(logic: Logic, b: Floats, R: Floats) -> Terms:
    """The probability as one term, which varies little while β times the `spread` is about 1 or less."""
    n = b.shape[1]
    a = _loadings(R)
    start = b / a
    log_scale = log_pf(logic.level(start))[:, None]
    variances, axes = np.linalg.eigh(R - a[:, :, None] * a[:, None, :])
    root = (axes * np.sqrt(np.maximum(variances, 0.0))[:, None, :] / a[:, :, None])[:, :, ::-1]
    root = np.ascontiguousarray(root.mT, dtype=np.float32)

    def integrand(cases: Indices, terms: Indices, width: int) -> Integrand:
        def values(points: Points) -> Floats:
            shared = Points(points.positions, terms[:1])
            z = normal_quantile(shared.integers(range(n))[:, 0]).T
            return np.exp(log_pf(logic.level(start[cases, None, :] - z @ root[cases])) - log_scale[cases])

        return values

    return Terms(log_scale, np.full((len(b), 1), n), integrand)


def _loadings(R: Floats) -> Floats:
    sums = R.sum(axis=2)
    return sums / np.sqrt(np.maximum(sums.sum(axis=1, keepdims=True), 1e-9))
