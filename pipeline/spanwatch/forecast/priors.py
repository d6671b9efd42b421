"""The normal distribution that `ar1` starts a level from, given the smoothed warm-up x."""

from statistics import NormalDist

import numpy as np

from spanwatch.records import Floats


def normal(x: Floats) -> tuple[float, float]:
    """Mean and variance."""
    return float(x.mean()), float(x.var())


def lognormal(x: Floats) -> tuple[float, float]:
    """The normal with the fitted lognormal's density and probability at its 5 % fractile.

    No lognormal fits values of zero or less; these get the plain normal.
    """
    if x.min() <= 0:
        return normal(x)
    z, sigma = NormalDist().inv_cdf(0.05), np.log(x).std()
    fractile = np.exp(np.log(x).mean() + z * sigma)
    return float(fractile * (1 - z * sigma)), float((fractile * sigma) ** 2)


def mixture(x: Floats) -> tuple[float, float]:
    """The moments of a Gaussian kernel density with Scott's bandwidth, which is itself the best-fitting mixture."""
    return float(x.mean()), float(x.var() + x.var(ddof=1) * len(x) ** -0.4)


PRIORS = {"normal": normal, "lognormal": lognormal, "mixture": mixture}
