"""The system's β from those of the points that have one."""

import numpy as np

from spanwatch.records import Floats
from spanwatch.reliability.layout import system_layout
from spanwatch.settings import Structure
from spanwatch.system import system_reliability


def system_beta(structure: Structure, beta: Floats, correlation: Floats) -> Floats:
    """(m,) from (m, r) and (m, r, r). NaN where no point has a β."""
    result = np.full(len(beta), np.nan)
    masks, group = np.unique(~np.isnan(beta), axis=0, return_inverse=True)
    for number, known in enumerate(masks):
        if known.any():
            rows = group.ravel() == number
            among = correlation[np.ix_(rows, known, known)]
            result[rows] = system_reliability(beta[np.ix_(rows, known)], among, **system_layout(structure, known)).beta
    return result
