"""Which failures of points make the structure fail."""

from typing import Any

import numpy as np

from spanwatch.records import Bools
from spanwatch.settings import Structure


def system_layout(structure: Structure, known: Bools) -> dict[str, Any]:
    """The `k` or `cut_sets` for `system_reliability`, over the points that have a β. There must be one.

    A point without a β gets no credit as redundancy: it is dropped from its cut sets and lowers k. Where no cut set
    has a known point, the known points stand in as a series system.
    """
    if structure.system.cut_sets is None:
        k = structure.system.k or len(known)
        return {"k": max(1, k - int(np.count_nonzero(~known)))}
    position = {structure.point_ids[i]: place for place, i in enumerate(np.flatnonzero(known))}
    cut_sets = [sorted({position[name] for name in names if name in position}) for names in structure.system.cut_sets]
    return {"cut_sets": list(filter(None, cut_sets))} if any(cut_sets) else {"k": 1}
