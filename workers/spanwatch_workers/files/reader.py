"""Files of readings as batches for the structures that use them."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from spanwatch.errors import InputError
from spanwatch.records import Readings
from spanwatch.settings import Structure
from spanwatch_workers.batch import Batch
from spanwatch_workers.files.settings import FileSettings


def read_files(
    paths: Sequence[Path],
    structures: Sequence[Structure],
    settings: FileSettings,
    *,
    progress: Callable[[float], None] | None = None,
    warn: Callable[[str], None],
) -> Iterator[Batch]:
    """Plain CSV, wide or long, with ISO 8601 stamps."""
    for done, path in enumerate(paths):
        if not path.is_file():
            raise InputError(f"cannot read {path}: no such file")
        for rows in pd.read_csv(path, chunksize=100_000, float_precision="round_trip", dtype={"sensor": str}):
            time = "time" if "time" in rows else rows.columns[0]
            if "sensor" not in rows:
                rows = rows.melt(time, var_name="sensor")
            readings = {}
            for structure in structures:
                own = rows[rows["sensor"].isin(structure.sensors) & rows["value"].notna()]
                if "structure" in own:
                    own = own[own["structure"] == structure.id]
                stamps = pd.DatetimeIndex(pd.to_datetime(own[time], format="ISO8601"))
                if stamps.tz is None:
                    stamps = stamps.tz_localize(structure.zone)
                instants = stamps.tz_convert(None).as_unit("us").to_numpy().view(np.int64)
                readings[structure.id] = Readings.of(list(own["sensor"]), instants, own["value"].to_numpy(float))
            yield Batch(readings, [])
        if progress:
            progress((done + 1) / len(paths))
