"""mbdlm and ar1 against other libraries and closed forms."""

import io

import numpy as np
import pandas as pd
import pytest
import tomli_w
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import savgol_filter

from spanwatch.forecast import priors, stage
from tests.forecast.records import extremes, forecast, structure_for, thermal
from tests.support import hourly, spanwatch

WARMUP = 48


def started(value, discount):
    """FilterPy's filter with fading memory, α² = 1/δ."""
    r, trend = value.shape[1], savgol_filter(value[:WARMUP], 5, 3, axis=0)
    kalman = KalmanFilter(r, r)
    kalman.alpha, kalman.H, kalman.Q = discount**-0.5, np.eye(r), np.zeros((r, r))
    kalman.x, kalman.P = trend.mean(axis=0), np.cov(trend.T, ddof=0).reshape(r, r)
    kalman.R = np.cov((value[:WARMUP] - trend).T, ddof=0).reshape(r, r)
    return kalman


def filterpy(value, discount):
    """The mean, sd and correlation of each forecast after the warm-up. A missing value gets a row of zeros in H."""
    kalman, means, covariances = started(value, discount), [], []
    for y in value[WARMUP:]:
        kalman.predict()
        means.append(kalman.x.copy())
        covariances.append(kalman.P + kalman.R)
        seen = ~np.isnan(y)
        kalman.update(np.nan_to_num(y), np.where(np.outer(seen, seen), kalman.R, np.eye(len(y))), np.diag(1.0 * seen))
    sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    return np.array(means), sd, covariances / (sd[:, :, None] * sd[:, None, :])


@pytest.mark.parametrize("discount", [0.01, 0.3, 0.48, 0.8, 0.99, 1])
@pytest.mark.parametrize(("r", "missing"), [(1, False), (3, False), (3, True), (10, True)])
def test_mbdlm_agrees_with_filterpy(discount, r, missing):
    value = thermal(200, r)
    value[60::7, 0] = np.nan if missing else value[60::7, 0]
    made = forecast(value, model="mbdlm", discount=discount)
    for ours, theirs in zip((made.mean, made.sd, made.correlation), filterpy(value, discount), strict=True):
        assert_allclose(ours[WARMUP:-1], theirs, rtol=0, atol=1e-8)


def test_mbdlm_agrees_with_filterpy_in_the_exported_tables(tmp_path):
    readings, config = hourly(150), tmp_path / "site.toml"
    readings.to_csv(tmp_path / "readings.csv")
    structure = {"id": "b", "period": "1h", "timezone": "UTC", "forecast": {"model": "mbdlm", "discount": 0.48}}
    structure["resistance"] = {"R": {"mean": 240, "cov": 0.1}}
    structure["point"] = [{"id": name, "resistance": "R"} for name in readings]
    config.write_text(tomli_w.dumps({"structure": [structure]}))
    spanwatch("run", config, tmp_path / "readings.csv")
    points, pairs = (
        pd.read_csv(io.StringIO(spanwatch("export", config, "--table", name).stdout))
        for name in ("points", "correlations")
    )
    mean, sd, correlation = filterpy(readings.to_numpy(), 0.48)
    for name, expected in {"forecast": mean, "sd": sd, "upper": stats.norm.ppf(0.975, mean, sd)}.items():
        assert_allclose(points.pivot(index="time", columns="point", values=name)[WARMUP:-1], expected, 0, 1e-8)
    assert_allclose(pairs.load_rho.dropna()[:-1], correlation[:, 0, 1], 0, 1e-8)


def test_mbdlm_adds_the_evolution_variance_once_for_each_period_of_a_gap():
    value = thermal(WARMUP + 1)
    made, kalman = forecast(value, np.r_[0:WARMUP, WARMUP + 1000], model="mbdlm"), started(value, 0.8)
    assert_allclose(made.sd[-2] ** 2, np.diag(kalman.P + 1001 * (1 / 0.8 - 1) * kalman.P + kalman.R))


def autoregression(m, c, phi, correlation=0.0):
    shocks = np.random.default_rng(1).multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], m)
    theta = np.full((m, 2), c / (1 - phi))
    for t in range(1, m):
        theta[t] = c + phi * theta[t - 1] + shocks[t]
    return theta


@pytest.mark.parametrize(("phi", "tolerance"), [(0.98, 0.015), (0.9, 0.06)])
def test_ar1_recovers_the_parameters_of_simulated_data(phi, tolerance):
    """Smoothing the warm-up takes out some of the shocks, which biases φ upward by about half of 1 − φ."""
    value = autoregression(5000, 100 * (1 - phi), phi)
    structure = structure_for(value, model="ar1", warmup=5000)
    model = stage.step(structure, stage.initial(structure), extremes(value))[0].model
    assert_allclose(model.phi, phi, atol=tolerance)
    assert_allclose(model.c / (1 - model.phi), 100, rtol=0.02)


def test_ar1_agrees_with_filterpy():
    value = autoregression(150, 10, 0.9)[:, :1]
    trend = savgol_filter(value[:WARMUP, 0], 5, 3)
    fit, kalman = stats.linregress(trend[:-1], trend[1:]), started(value, 0.8)
    kalman.F, kalman.alpha = np.array([[fit.slope]]), 0.8**-0.5 / fit.slope
    made = forecast(value, model="ar1")
    for row in range(WARMUP, len(value)):
        kalman.predict(u=np.array([fit.intercept]), B=np.eye(1))
        assert_allclose([made.mean[row, 0], made.sd[row, 0] ** 2], [kalman.x[0], (kalman.P + kalman.R)[0, 0]], 1e-9)
        kalman.update(value[row])


def test_ar1_recovers_the_correlation_of_the_shocks():
    made = forecast(autoregression(3000, 50, 0.5, correlation=0.7), model="ar1", discount=0.98)
    assert made.correlation[500:, 0, 1].mean() == pytest.approx(0.7, abs=0.05)


def test_the_lognormal_prior_has_the_same_density_and_probability_at_the_fractile():
    x = np.random.default_rng(0).lognormal(3, 0.3, 200)
    fitted, (mean, variance) = stats.lognorm(*stats.lognorm.fit(x, floc=0)), priors.lognormal(x)
    normal, fractile = stats.norm(mean, variance**0.5), fitted.ppf(0.05)
    assert_allclose([normal.cdf(fractile), normal.pdf(fractile)], [0.05, fitted.pdf(fractile)])


def test_the_mixture_prior_has_the_moments_of_a_kernel_density():
    x, grid = np.random.default_rng(0).gumbel(20, 2, 100), np.linspace(0, 60, 2001)
    weights = stats.gaussian_kde(x)(grid)
    assert_allclose(priors.mixture(x), [np.average(grid, weights=weights), np.cov(grid, aweights=weights, ddof=0)])
