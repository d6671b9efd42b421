"""Real exports, against pandas told exactly how each is laid out."""

import pandas as pd
import pytest

from tests.files.reading import read_path
from tests.support import make_structure, measured


def timed(frame, times):
    return frame.iloc[:, 1:].set_axis(pd.DatetimeIndex(times))


def text(path, **options):
    return pd.read_csv(path, dtype=str, **options)


def toa5(path):
    frame = text(path, skiprows=[0, 2, 3], na_values="NAN").drop(columns="RECORD")
    return timed(frame, frame.TIMESTAMP)


def catman(path):
    frame = text(path, sep="\t", encoding="cp1252", skiprows=[*range(8), *range(9, 37)], index_col=False)
    frame = frame.apply(lambda column: column.str.replace(",", ".")).replace("-1000000", None)
    seconds = pd.to_timedelta((frame.iloc[:, 0].map(float) * 1000).round(), "ms")
    return timed(frame, pd.Timestamp("2025-05-06 11:30:30") + seconds).filter(regex="^(?!Zeit)")


def mawei(path):
    frame = pd.read_excel(path, skiprows=1, skipfooter=6, dtype=object)
    return timed(frame, frame.iloc[:, 0])


def olivettes(path):
    frame = text(path, sep=";").apply(lambda column: column.str.replace(",", "."))
    return timed(frame, pd.to_datetime(frame.Date, format="%d/%m/%Y"))


def unibw(path):
    frame = text(path, encoding="latin-1", usecols=[0, 1])
    return timed(frame, pd.to_datetime(frame.iloc[:, 0], format="%d.%m.%Y %H:%M:%S.%f"))


def humber(path):
    frame = text(path, na_values="1.1e308")
    since_2000 = frame.timestamp.map(int) - 730486 * 86_400_000  # MATLAB's datenum(2000, 1, 1)
    return timed(frame, pd.Timestamp("2000-01-01") + pd.to_timedelta(since_2000, "ms"))


@pytest.mark.parametrize(
    ("name", "peer", "rows"),
    [
        ("toa5-beast-deck-pour.dat", toa5, 444),
        ("catman-openlab.txt", catman, 10_398),
        ("xlsx-mawei-report.xlsx", mawei, 672),
        ("semicolon-comma-olivettes.csv", olivettes, 13_573),
        ("latin1-unibw-temperature.csv", unibw, 720),
        ("humber-gps-sentinel.csv", humber, 100),
    ],
)
def test_every_time_and_value_with_no_setting(name, peer, rows):
    path = measured(f"formats/{name}")
    frame = peer(path)
    assert len(frame) == rows
    times = frame.index.as_unit("us").asi8.tolist()
    expected = [
        (sensor, time, float(cell))
        for sensor in frame
        for time, cell, known in zip(times, frame[sensor].tolist(), frame[sensor].notna().tolist(), strict=True)
        if known
    ]
    names = list(frame)
    structures = [make_structure(names[at : at + 50], id=f"part {at}") for at in range(0, len(names), 50)]
    result = read_path(path, structures=structures)
    assert not result.rejected
    assert sorted(result.readings) == sorted(expected)
