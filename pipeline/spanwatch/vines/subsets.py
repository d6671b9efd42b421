"""Subset simulation (Au and Beck 2001), with the adaptive conditional sampling of Papaioannou and others (2015).

A rare failure is reached through nested events, each a tenth as likely as the last. Several independent runs go side
by side, so that their scatter gives the error.
"""

import numpy as np

from spanwatch.records import Floats
from spanwatch.vines.system import VineSystem

RUNS = 16
CHAINS = 100  # of one run
STEPS = 10  # of one chain
MOST_LEVELS = 40


def log_subset_estimates(system: VineSystem) -> Floats | None:
    """The logarithm of pf from each run, or None if the last level does not reach the failure."""
    rng = np.random.default_rng(0)

    def reserve_of(w: Floats) -> Floats:
        return system.reserve(system.margins(w.reshape(len(w), -1))).reshape(RUNS, -1)

    w = rng.standard_normal((system.dimension, RUNS, CHAINS * STEPS))
    reserve, log_pf, stride = reserve_of(w), np.zeros(RUNS), 0.6
    for _ in range(MOST_LEVELS):
        level = np.maximum(np.partition(reserve, CHAINS - 1)[:, [CHAINS - 1]], 0)
        inside = reserve <= level
        log_pf += np.log(inside.mean(axis=1))
        if not level.any():
            return log_pf
        seeds = np.argsort(~inside + rng.random(inside.shape))[:, :CHAINS]
        chain = [(np.take_along_axis(w, seeds[None], axis=2), np.take_along_axis(reserve, seeds, axis=1))]
        for _ in range(STEPS):
            w, reserve = chain[-1]
            proposal = np.sqrt(1 - stride**2) * w + stride * rng.standard_normal(w.shape)
            proposed = reserve_of(proposal)
            accepted = proposed <= level
            chain.append((np.where(accepted, proposal, w), np.where(accepted, proposed, reserve)))
            stride = min(stride * np.exp((accepted.mean() - 0.44) / 2), 1)
        w, reserve = (np.concatenate(states, axis=-1) for states in zip(*chain[1:], strict=True))
    return None
