import doctest

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import spanwatch
from spanwatch import InputError, Monitor
from tests.support import ROOT, hourly, make_structure

MODELS = ["mbdlm", "ar1", "adaptive"]
TABLES = ["points", "system", "correlations", "alerts", "rejected"]
RULES = [
    {"name": "low", "beta_below": 5.8, "clear_above": 5.82, "periods": 2},
    {"name": "each", "beta_below": 5.8, "clear_above": 5.82, "point": "*"},
    {"name": "high", "reading_above": 101, "clear_below": 100},
    {"name": "quiet", "silent_for": "2h"},
]


def monitored(*frames, points=("A", "B"), model="mbdlm", **keys):
    monitor = Monitor(make_structure(points, forecast={"model": model, "warmup": 12}, **keys))
    for frame in frames:
        monitor.update(frame)
    return monitor


def test_a_system_index_that_misses_its_accuracy_is_degraded():
    """Ten redundant pairs, loaded far past their resistance, are beyond the solver's accuracy."""
    points = [f"P{i}" for i in range(20)]
    system = {"cut_sets": [points[i : i + 2] for i in range(0, 20, 2)]}
    resistance = {"R": {"mean": 70, "cov": 0.1, "correlation": 0.3}}
    monitor = monitored(hourly(14, points), points=points, system=system, resistance=resistance)
    assert set(monitor.points.status) == {"warming_up", "ok"}
    assert set(monitor.system.status) == {"warming_up", "degraded"}


def test_the_example_in_the_docstring():
    assert doctest.testmod(spanwatch.monitor) == (0, 4)


def test_the_tables_have_the_promised_columns_even_when_empty():
    promised = [
        "time structure point observed forecast sd lower upper beta pf beta_observed status",
        "time structure beta pf beta_independent beta_low beta_high governing status",
        "time structure a b load_rho margin_rho",
        "time structure rule subject severity state value",
        "time structure sensor value reason",
    ]
    monitor = Monitor.from_config(ROOT / "config" / "nansanhuan.toml")
    for name, columns in zip(TABLES, map(str.split, promised), strict=True):
        assert list(getattr(monitor, name).columns[: len(columns)]) == columns


def test_indices_follow_from_the_forecasts():
    monitor = monitored(hourly(30), resistance={"R": {"mean": 106, "sd": 2, "correlation": 0.5}})
    a, b = (row for _, row in monitor.points.tail(2).iterrows())
    system, pair = monitor.system.iloc[-1], monitor.correlations.iloc[-1]
    σ = np.hypot(2, [a.sd, b.sd])
    beta = (106 - np.array([a.forecast, b.forecast])) / σ
    ρ = (0.5 * 4 + pair.load_rho * a.sd * b.sd) / σ.prod()
    assert_allclose([a.beta, b.beta, a.pf, pair.margin_rho], [*beta, stats.norm.sf(beta[0]), ρ])
    assert system.pf == pytest.approx(1 - stats.multivariate_normal.cdf(beta, cov=[[1, ρ], [ρ, 1]]), rel=1e-3)
    assert system.beta_independent == pytest.approx(stats.norm.ppf(stats.norm.cdf(beta).prod()))
    assert system.governing == "AB"[beta.argmin()]
    assert system.time == pd.Timestamp("2025-01-02T06:00Z")
    assert np.isnan(a.observed)
    assert monitor.system.status.tolist() == ["warming_up"] * 12 + ["ok"] * 19
    assert monitor.system.beta[:12].isna().all()


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=8)
@given(seed=st.integers(0, 1000), cuts=st.lists(st.integers(1, 89), max_size=4))
def test_form_order_repetition_and_cuts_change_no_table(model, seed, cuts):
    rng = np.random.default_rng(seed)
    wide = hourly(90, "ABC", seed).mask(rng.random((90, 3)) < 0.15)
    outage = rng.integers(20, 60)
    wide.iloc[outage : outage + rng.integers(9)] = np.nan
    wide.iloc[rng.random(90) < 0.15] = np.nan
    wide.iloc[: rng.integers(30), 2] = np.nan
    wide.iloc[50, 0] = np.inf
    parts = []
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), 90], strict=True):
        long = wide.iloc[max(0, start - 5) : end].reset_index().melt("time", var_name="sensor")
        parts.append(pd.concat([long, long]).sample(frac=1, random_state=seed))
    whole, cut = (monitored(*frames, points="ABC", model=model, alert=RULES) for frames in ([wide], parts))
    for name in TABLES:
        assert_frame_equal(getattr(whole, name), getattr(cut, name), rtol=1e-12, atol=0)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("fault", ["dead", "stuck", "copy", "gap", "never"])
def test_a_faulty_sensor_leaves_a_finite_index_and_a_trace(model, fault):
    frame = hourly(200)
    if fault == "gap":
        frame.index = frame.index.where(np.arange(200) < 199, frame.index + pd.Timedelta(days=365))
    elif fault == "never":
        frame["B"] = np.nan
    else:
        frame.iloc[60:, 1] = {"dead": np.nan, "stuck": 100.0, "copy": frame.iloc[60:, 0]}[fault]
    system = monitored(frame, model=model).system
    assert len(system) == 201
    assert np.isfinite(system.beta[12:]).all()
    assert system.status[199] == "degraded"


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("system", ["series", "parallel"])
@pytest.mark.parametrize("mean", [240, 95])
def test_losing_a_sensor_never_makes_a_point_look_safer(model, system, mean):
    frame = hourly(160)
    frame.iloc[100:, 0] -= np.linspace(0, 40, 60)
    frame.iloc[100:, 1] = np.nan
    monitor = monitored(frame, model=model, system=system, resistance={"R": {"mean": mean, "cov": 0.02}})
    lost = monitor.points.query("point == 'B'").beta.to_numpy()
    assert (lost[101:] <= lost[100]).all()
    if system == "series":
        assert (monitor.system.beta[101:] <= lost[100] + 1e-9).all()


@pytest.mark.parametrize("model", ["mbdlm", "ar1"])
def test_a_lost_sensor_earns_a_parallel_system_no_independence(model):
    """With C joining late. A and B carry all but the same load, so the pair is no safer than the better of them."""
    rng = np.random.default_rng(0)
    frame = hourly(200, "ABC") * 0.01 + 99 + rng.normal(0, 3, (200, 1))
    frame.iloc[:20, 2] = frame.iloc[100:, 1] = np.nan
    keys = {"system": {"cut_sets": [["A", "B"]]}, "resistance": {"R": {"mean": 108, "cov": 0}}}
    whole, cut = (
        monitored(*frames, points="ABC", model=model, **keys) for frames in ([frame], [frame[:25], frame[:120], frame])
    )
    beta = whole.points.pivot(index="time", columns="point", values="beta")
    better = np.maximum(beta.A, beta.B.iloc[100]).to_numpy()
    assert (whole.system.beta[101:] < better[101:] + 0.05).all()
    assert_frame_equal(whole.system, cut.system, rtol=1e-12)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("length", [4, 12, 40])
@pytest.mark.parametrize(("constant", "believed"), [(0, 0), (0.37, 1)])
def test_a_sensor_that_drops_out_and_comes_back_clears_no_alert(model, length, constant, believed):
    """A carries about 160 throughout, so β is near (240 − 160) / 24. A constant but zero is believed once."""
    frame = hourly(200).add([60, 0])
    frame.iloc[100 : 100 + length, 0] = constant
    rules = [{"name": "low", "beta_below": 4.2}, {"name": "high", "reading_above": 150}]
    rules = [rule | {"periods": 1 + believed} for rule in rules]
    whole, cut = (
        monitored(*frames, model=model, alert=rules) for frames in ([frame], [frame[:101], frame[:105], frame])
    )
    assert whole.alerts.query("rule in ('low', 'high')").state.tolist() == ["firing", "firing"]
    assert_allclose(whole.system.beta[101 + believed :], 80 / 24, atol=0.7)
    assert set(whole.system.status[101 + believed : 101 + length]) == {"degraded"}
    assert whole.system.status.iloc[-1] == "ok"
    assert_frame_equal(whole.points, cut.points, rtol=1e-12)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("repeats", [1, 3, 20])
def test_a_sensor_that_saturates_and_then_dies_clears_no_alert(model, repeats):
    frame = hourly(160, "A") + 60
    frame.iloc[100 : 100 + repeats] = frame.iloc[99, 0]
    frame.iloc[100 + repeats :] = 0
    rules = [{"name": "low", "beta_below": 4.2}, {"name": "high", "reading_above": 150}]
    monitor = monitored(frame, points="A", model=model, alert=rules)
    assert monitor.alerts.query("rule in ('low', 'high')").state.tolist() == ["firing", "firing"]
    assert monitor.system.beta[100:].max() < 80 / 24 + 0.7
    assert set(monitor.system.status[101 + repeats :]) == {"degraded"}


@pytest.mark.parametrize("model", MODELS)
def test_a_widely_scattered_sensor_that_dies_clears_no_alert(model):
    frame = hourly(330, "A")
    frame["A"] = [*np.random.default_rng(0).normal(160, 40, 299), 180, *[0] * 30]
    rule = {"name": "high", "reading_above": 20}
    monitor = monitored(frame, points="A", model=model, alert=[rule])
    assert monitor.alerts.query("rule == 'high'").state.tolist() == ["firing"]
    assert monitor.system.beta[301:].max() <= monitor.system.beta.iloc[300]


@pytest.mark.parametrize(
    "point",
    [
        {"extreme": "min", "scale": -1, "offset": -20},
        {"extreme": "absmax", "scale": -1, "offset": -20},
        {"reset": [{"time": "2025-01-01T03:00Z", "offset": 20}]},
    ],
)
def test_a_reading_of_zero_is_known_behind_an_offset(point):
    frame = hourly(101, "A") + 40
    frame.iloc[100] = 0
    monitor = monitored(
        frame, points=[{"id": "A", **point}], model="ar1", alert=[{"name": "high", "reading_above": 150}]
    )
    assert monitor.alerts.state.tolist() == ["firing"]
    assert monitor.system.status.iloc[-1] == "degraded"


def test_a_late_reading_is_known_at_any_age():
    frame = hourly(1200)
    monitor = monitored(frame, frame, frame.iloc[:1, :1] + 1)
    assert monitor.rejected[["sensor", "reason"]].to_numpy().tolist() == [["A", "late"]]


def test_text_and_local_times_in_a_frame():
    frame = pd.DataFrame({"time": ["2025-01-01 08:00", "2025-01-01T01:00Z", "now"], "A": ["1.5", "x", "3"]})
    monitor = monitored(frame, points="A", timezone="Asia/Shanghai")
    assert monitor.points[["time", "observed"]].iloc[0].tolist() == [pd.Timestamp("2025-01-01T00:00Z"), 1.5]
    assert monitor.rejected.reason.tolist() == ["bad_time", "bad_value"]


@pytest.mark.parametrize(
    "stamp", ["20250101T080000Z", "2025-01-01T08Z", "2025-01-01T0900+0100", "2025-01-01 03:00 -05", "2025-01-01 16:00"]
)
def test_any_way_to_write_an_offset_is_heeded(stamp):
    frame = pd.DataFrame({"date": ["2025-01-01"], "Timestamp": [stamp], "A": [1.0]})
    assert monitored(frame, timezone="Asia/Shanghai").points.time[0] == pd.Timestamp("2025-01-01T08:00Z")


def test_arguments_of_the_wrong_kind_are_explained():
    with pytest.raises(InputError, match="from_config"):
        Monitor("site.toml")
    with pytest.raises(InputError, match="now must be a datetime, not str"):
        monitored().update(hourly(3), now="2025-01-01")


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (hourly(3).reset_index(drop=True), "need a DatetimeIndex"),
        (hourly(3, "ab"), "did you mean 'a'"),
        (hourly(3, "AA"), "two columns named 'A'"),
        (pd.DataFrame({"time": ["03/04/2025"], "A": [1]}), "pandas.to_datetime"),
        (pd.DataFrame({"date": ["2025-01-01"], "time": ["08:00"], "A": [1]}), "times like '08:00'"),
        (hourly(3).assign(structure="Bridge"), "no reading is of structure 'bridge'; did you mean 'Bridge'"),
        (hourly(3, "ab").assign(structure="bridge"), "did you mean 'a'"),
        ([1, 2], "not list"),
    ],
)
def test_an_unusable_frame_is_explained(frame, message):
    with pytest.raises(InputError, match=message):
        monitored(frame)
