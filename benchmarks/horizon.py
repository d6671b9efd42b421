"""Accuracy of the reference-period β and of the outlook, on simulated loads and on measured records."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from spanwatch import Monitor
from spanwatch.records import Flag
from tests.horizon.support import forecasts_of, outlook_of, reference_of
from tests.support import ROOT, make_structure

HOURS = 365 * 24
RECORDS = ROOT.parent / "shared" / "data" / "records"


def autoregression(rng, shape, phi):
    """Stationary, with unit variance."""
    start = phi * rng.normal(size=(1, *shape[1:]))
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=shape), axis=0, zi=start)[0]


def wave(n, length):
    return np.sin(2 * np.pi * np.arange(n) / length)[:, None]


def thermal(rng, n, r):
    return 85 + 15 * wave(n, HOURS) + 8 * wave(n, 24) + 3 * autoregression(rng, (n, r), 0.98)


def correlated(rng, n, r):
    return 100 + 5 * (np.sqrt(0.8) * rng.normal(size=(n, 1)) + np.sqrt(0.2) * rng.normal(size=(n, r)))


def convoys(rng, n, r):
    """Light traffic, and about once a month a load that the forecast takes for a spike."""
    return np.where(rng.random((n, r)) < 1 / 720, rng.normal(170, 8, (n, r)), rng.gumbel(100, 2, (n, r)))


def storms(rng, n, r):
    """Light traffic, and about once a month a load of any size."""
    return rng.gumbel(100, 2, (n, r)) + (rng.random((n, r)) < 1 / 720) * rng.exponential(15, (n, r))


def busy_season(rng, n, r):
    return 100 + rng.gumbel(0, 1, (n, r)) * (3 + 2 * wave(n, HOURS))


LOADS = {  # name: (points, hourly extremes)
    "Gumbel, scale 2": (1, lambda rng, n, r: rng.gumbel(100, 2, (n, r))),
    "Gumbel, scale 5": (1, lambda rng, n, r: rng.gumbel(80, 5, (n, r))),
    "normal, sd 5": (1, lambda rng, n, r: rng.normal(100, 5, (n, r))),
    "normal, sd 5, lag-one correlation 0.9": (1, lambda rng, n, r: 100 + 5 * autoregression(rng, (n, r), 0.9)),
    "seasons, daily cycle and weather": (1, thermal),
    "three Gumbel points, scale 2": (3, lambda rng, n, r: rng.gumbel(100, 2, (n, r))),
    "three normal points, correlation 0.8": (3, correlated),
    "Gumbel, scale from 1 to 5 with the season": (1, busy_season),
    "a heavy convoy once a month": (1, convoys),
    "a storm of any size once a month": (1, storms),
}
GUMBEL = {"Gumbel, scale 2": (100, 2), "Gumbel, scale 5": (80, 5), "three Gumbel points, scale 2": (100, 2)}


def reference_table(rng, years=1500, records=30):
    """The truth draws whole years of load against one normal resistance, mean 240 and sd 24, shared in series."""
    lengths = (30, 90, 365, 3 * 365)
    print("| simulated hourly load | direct simulation |", " | ".join(f"after {days} days" for days in lengths), "|")
    print("| --- " * (2 + len(lengths)) + "|")
    for name, (r, draw) in LOADS.items():
        if name in GUMBEL:  # its tail needs far more years, and a year's largest can be drawn at once
            loc, scale = GUMBEL[name]
            largest = rng.gumbel(loc + scale * np.log(HOURS * r), scale, 5_000_000)
        else:
            largest = np.array([draw(rng, HOURS, r).max() for _ in range(years)])
        truth = -ndtri(ndtr((largest - 240) / 24).mean())
        structure = make_structure("ABC"[:r])
        errors = []
        for _ in range(records):
            loads = draw(rng, lengths[-1] * 24, r)
            forecasts = forecasts_of(loads, 70, 10)
            if draw in (convoys, storms):
                forecasts = forecasts_of(loads, 101, 2.6, flags=(loads > 125) * Flag.SPIKE)
            errors.append(reference_of(structure, forecasts)[1][np.array(lengths) * 24 - 1] - truth)
        cells = [f"{mean:+.3f} ± {sd:.3f}" for mean, sd in zip(np.mean(errors, 0), np.std(errors, 0), strict=True)]
        print(f"| {name} | {truth:.3f} |", " | ".join(cells), "|")


NOISES = {  # of the hourly β
    "independent noise": lambda rng, n: 0.05 * rng.normal(size=n),
    "daily cycle and noise": lambda rng, n: 0.2 * wave(n, 24)[:, 0] + 0.05 * rng.normal(size=n),
    "weather (memory of 2 days)": lambda rng, n: 0.05 * autoregression(rng, (n,), 0.98),
    "random walk": lambda rng, n: 0.004 * rng.normal(size=n).cumsum(),
}


def outlook_table(rng, runs=200):
    """β is level for 0 or 90 days and then falls by 0.02 a day. The outlook is read 40 days into the fall."""
    structure = make_structure("A", outlook_beta=4.2)
    print("| simulated β | level before | trend found | interval holds the crossing | width, days | false trends |")
    print("| --- " * 6 + "|")
    for name, noise in NOISES.items():
        calm = [outlook_of(structure, 6 + noise(rng, 120 * 24)).columns()["beta_trend"][12 * 24 :] for _ in range(50)]
        for level in (0, 90):
            now, found = (level + 40) * 24, []
            for _ in range(runs):
                day = np.arange(now + 200 * 24) / 24
                beta = 5.8 - 0.02 * np.maximum(day - level, 0) + noise(rng, len(day))
                columns = outlook_of(structure, beta[: now + 1]).columns()
                if columns["days_left"][-1] > 0:
                    crossing = np.argmax(beta[now:] < 4.2) / 24
                    found.append([columns["days_left_low"][-1], crossing, columns["days_left_high"][-1]])
            low, crossing, high = np.nan_to_num(found, nan=np.inf).T
            held = np.mean((low <= crossing) & (crossing <= high))
            print(
                f"| {name} | {level} days | {len(found) / runs:.0%} | {held:.1%} | {np.median(high - low):.0f} "
                f"| {np.mean(np.array(calm) != 0):.1%} |"
            )


def measured_table():
    """The whole pipeline, with the example configurations and their assumed resistances."""
    print("| record | hours with an outlook | with a falling trend | with a crossing in sight | within 30 days |")
    print("| --- " * 5 + "|")
    for name in ("nansanhuan", "nansha-xlh"):
        monitor = Monitor.from_config(ROOT / "config" / f"{name}.toml")
        monitor.update(pd.read_csv(RECORDS / f"{name}.csv", index_col=0, parse_dates=True))
        system = monitor.system.dropna(subset="beta_trend")
        counts = (system.beta_trend < 0).sum(), system.days_left.count(), (system.days_left < 30).sum()
        print(f"| {name} | {len(system)} |", " | ".join(map(str, counts)), "|")


if __name__ == "__main__":
    reference_table(np.random.default_rng(1))
    print()
    outlook_table(np.random.default_rng(2))
    if RECORDS.exists():
        print()
        measured_table()
