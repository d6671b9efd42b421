"""Two operations that every part of the model uses."""

import numpy as np

from spanwatch.records import Floats


def within(x: Floats, bound: Floats | float) -> Floats:
    """x clipped to ±bound; on short arrays several times as fast as `np.clip`."""
    return np.minimum(np.maximum(x, -bound), bound)


def pull(mean: Floats, total: Floats, count: Floats, memory: Floats | float) -> None:
    """Move a running mean, in place, toward `count` new values with that `total`. It rests on `memory` values."""
    mean += (total - count * mean) / np.maximum(memory, count + 1e-100)
