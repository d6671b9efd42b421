"""Subset simulation (Au and Beck 2001), with the adaptive conditional sampling of Papaioannou and others (2015).

A rare failure is reached through nested events, each a tenth as likely as the last. Several independent runs go side
by side, so that different ways of failing are found.
"""

from collections.abc import Callable

import numpy as np

from spanwatch.system.normal import Floats

Reserve = Callable[[Floats], Floats]  # independent standard normal values (dimension, N) to (N,); fails at 0 or less

RUNS = 8
CHAINS = 100  # of one run
STEPS = 10  # of one chain
MOST_LEVELS = 100


def failing_points(g: Reserve, dimension: int, rng: np.random.Generator) -> Floats | None:
    """(N, dimension) independent variables at which the system fails, or None if the last level reaches none."""

    def reserve_of(w: Floats) -> Floats:
        return g(w.reshape(len(w), -1)).reshape(RUNS, -1)

    w = rng.standard_normal((dimension, RUNS, CHAINS * STEPS))
    reserve, stride = reserve_of(w), 0.6
    for _ in range(MOST_LEVELS):
        level = np.maximum(np.partition(reserve, CHAINS - 1)[:, [CHAINS - 1]], 0)
        inside = reserve <= level
        if not level.any():
            return w[:, inside].T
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
    return w[:, reserve <= 0].T if np.count_nonzero(reserve <= 0) >= CHAINS else None
