"""Helpers for every test: small structures, the measured records, and the command line."""

import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spanwatch.settings import Structure, validate
from spanwatch.times import to_instant

ROOT = Path(__file__).parent.parent
SPANWATCH = [sys.executable, "-m", "spanwatch_workers.cli"]


def make_structure(points=("A", "B"), **keys):
    """An hourly structure in UTC. A point is an id or a table; `keys` are those of `[[structure]]`."""
    tables = [{"id": point} if isinstance(point, str) else point for point in points]
    table = {
        "id": "bridge",
        "period": "1h",
        "timezone": "UTC",
        "resistance": {"R": {"mean": 240, "cov": 0.1}},
        "point": [{"resistance": "R", "extreme": "max", **point} for point in tables],
    }
    return validate(Structure, table | keys)


def measured(name):
    """A file of measured data. These may not be redistributed, so they lie beside the project or not at all."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the measured record ../shared/data/{name} is absent")
    return path


def spanwatch(*arguments, status=0, **options):
    """Run the command line as a user would, and check its exit status."""
    done = subprocess.run([*SPANWATCH, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def instant(text):
    """ISO 8601, in UTC unless it says otherwise."""
    return to_instant(datetime.fromisoformat(text))


def hourly(periods, points=("A", "B"), seed=0, start="2025-01-01"):
    """Simulated hourly extremes near 100, with a shared wander, as a wide frame."""
    rng = np.random.default_rng(seed)
    values = 100 + rng.normal(0, 0.3, (periods, 1)).cumsum(axis=0) + rng.normal(0, 1, (periods, len(points)))
    time = pd.date_range(start, periods=periods, freq="h", tz="UTC", name="time")
    return pd.DataFrame(values, index=time, columns=list(points))
