"""Helpers for every test: small structures, the measured records, and the command line."""

import subprocess
import sys
from pathlib import Path

import pytest

from spanwatch.settings import Structure, validate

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
