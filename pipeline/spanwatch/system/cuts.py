"""Any system as the sum of the disjoint events "this cut set fails and no earlier one does".

The modes of the cut set are drawn by tilting, and the rest by sequential conditioning.
"""

import numpy as np

from spanwatch.system.conditioning import Walk, factor, pick, select
from spanwatch.system.lattice import Integrand, Points, Terms
from spanwatch.system.logic import CutSets, Logic
from spanwatch.system.normal import FAR, Floats, Indices
from spanwatch.system.tilting import Tilt, draw, find_tilt, hardest_first


def tilted(b: Floats, R: Floats, cases: Indices, cuts: Indices) -> tuple[Indices, Floats, Tilt]:
    """For one cut set in each listed case: its modes in a good order, their Cholesky factor, and their tilt."""
    order = hardest_first(pick(b, cases, cuts, -FAR), select(R, cases, cuts))
    cuts = np.take_along_axis(cuts, order, axis=1)
    L = factor(R, cases, cuts)
    return cuts, L, find_tilt(pick(b, cases, cuts, -FAR), L)


def first_cuts(logic: Logic, b: Floats, R: Floats, pairs: Floats, ceiling: Floats, slack: Floats) -> Terms:
    """The terms. One whose `ceiling` (m, cut sets) is under `slack` (m,), both logarithms, counts at its ceiling."""
    n, k = logic.n, logic.cuts.shape[1]
    held, free = logic.roles
    wanted = ceiling > slack[:, None]
    slot = np.cumsum(wanted).reshape(wanted.shape) - 1
    owners, which = np.nonzero(wanted)
    cuts, _, tilts = tilted(b, R, owners, logic.cuts[which])
    log_scale = ceiling.copy()
    log_scale[wanted] = tilts.log_bound
    size = np.where(log_scale > slack[:, None], k + (held | free).sum(axis=1), 0)

    def integrand(cases: Indices, terms: Indices, width: int) -> Integrand:
        at = slot[cases, terms]
        tilt = Tilt(*(part[at] for part in tilts))
        # The modes most likely to fail with the cut set come next after it.
        affinity = pairs[cases[:, None], np.where(cuts[at] < n, cuts[at], cuts[at, :1])].max(axis=1)
        involved = held[terms] | free[terms]
        others = np.argsort(np.where(involved, -np.maximum(affinity, -1e300), np.inf), axis=1, kind="stable")
        others = np.where(np.take_along_axis(involved, others, axis=1), others, n)[:, : min(width - k, n - 1)]
        modes = np.hstack([cuts[at], others])
        L, limits = factor(R, cases, modes), pick(b, cases, modes, -FAR)
        loose = np.take_along_axis(np.pad(free[terms], [(0, 0), (0, 1)]), modes, axis=1)
        walk = Walk(L, limits, tilt.centre, size[cases, terms], loose if loose.any() else None)

        def values(points: Points) -> Floats:
            head, weight = draw(limits[:, :k], L[:, :k, :k], tilt, points)
            first, rest, failed = walk(head, points)
            weight *= first * rest
            if isinstance(logic, CutSets):
                for t in np.flatnonzero(loose.any(axis=1)):
                    lacking = logic.incidence[: terms[t]] & ~logic.incidence[terms[t]]
                    lacking = lacking[~(lacking & held[terms[t]]).any(axis=1)][:, modes[t, loose[t]]]
                    holding = ~failed[t, np.flatnonzero(loose[t])]
                    weight[t] *= (lacking.astype(np.float32) @ holding.astype(np.float32)).all(axis=0)
            return weight

        return values

    return Terms(log_scale, size, integrand)
