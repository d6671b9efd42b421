"""The script that `run` is measured against: FilterPy, and one `multivariate_normal.cdf` a period.

Takes a wide CSV and a resistance (mean, sd, correlation). Prints the seconds a period, over a sample of the record.
"""

import sys
import time

import numpy as np
import pandas as pd
from filterpy.kalman import KalmanFilter
from scipy.signal import savgol_filter
from scipy.stats import multivariate_normal, norm

WARMUP, DISCOUNT = 48, 0.8
STRIDE = 29  # the filter takes every period, but the integral is timed on a sample through all seasons and hours


def main() -> None:
    y = pd.read_csv(sys.argv[1], index_col=0).to_numpy()
    mean, sd, shared = map(float, sys.argv[2:])
    r = y.shape[1]
    resistance = sd**2 * (shared + (1 - shared) * np.eye(r))
    smooth = savgol_filter(y[:WARMUP], 5, 3, axis=0)
    kalman = KalmanFilter(r, r)
    kalman.x, kalman.P, kalman.R = (
        smooth.mean(0),
        np.cov(smooth.T, bias=True),
        np.cov((y[:WARMUP] - smooth).T, bias=True),
    )
    kalman.H, kalman.Q, kalman.alpha = np.eye(r), np.zeros((r, r)), DISCOUNT**-0.5

    start, margins = time.perf_counter(), []
    for row in y[WARMUP:]:
        kalman.predict()
        margins.append((mean - kalman.x, resistance + kalman.P + kalman.R))
        kalman.update(row)
    filtering = (time.perf_counter() - start) / len(margins)

    start = time.perf_counter()
    betas = [norm.ppf(multivariate_normal.cdf(μ, cov=Σ, allow_singular=True)) for μ, Σ in margins[::STRIDE]]
    print(filtering + (time.perf_counter() - start) / len(betas))


if __name__ == "__main__":
    main()
