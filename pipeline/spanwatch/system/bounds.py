"""Bounds on a system's β that hold for any correlation and owe nothing to sampling."""

from typing import NamedTuple

import numpy as np
from scipy.special import erf, ndtr

from spanwatch.system.conditioning import JITTER, pick, select
from spanwatch.system.cuts import tilted
from spanwatch.system.logic import Logic
from spanwatch.system.normal import FAR, Floats, Indices, beta_of, log_bivariate_tail, log_difference, log_pf, log_sum
from spanwatch.system.series import TermBounds, below_diagonal, term_bounds

_STEPS = np.geomspace(0.02, 30.0, 24)
_SLAB_EDGES = np.concatenate([-_STEPS[::-1], [0.0], _STEPS])


class Bounds(NamedTuple):
    """For each case, low <= β <= high."""

    low: Floats
    high: Floats


def pair_table(b: Floats, R: Floats) -> Floats:
    """log P(modes i and j both fail), (m, n, n)."""
    n = b.shape[1]
    i, j = below_diagonal(n).nonzero()
    pairs = np.empty((len(b), n, n))
    pairs[:, i, j] = pairs[:, j, i] = log_bivariate_tail(b[:, i], b[:, j], R[:, i, j])
    pairs.reshape(len(b), -1)[:, :: n + 1] = log_pf(b)
    return pairs


def ditlevsen(terms: TermBounds) -> Bounds:
    """The bounds on a series system."""
    return Bounds(*beta_of(log_sum(np.array([terms.ceiling, terms.floor]))))


def cut_ceilings(logic: Logic, pairs: Floats) -> Floats:
    """For each cut set, the logarithm of the probability of its least likely pair, (m, cut sets)."""
    cuts = np.where(logic.cuts < logic.n, logic.cuts, logic.cuts[:, :1])
    return pairs[:, cuts[:, :, None], cuts[:, None, :]].min(axis=(2, 3))


def from_cuts(logic: Logic, b: Floats, R: Floats, pairs: Floats, ceiling: Floats) -> Bounds:
    """A system is at least as likely to fail as one of its cut sets, and at most as the sum of them all."""
    cases, likeliest = np.arange(len(b)), ceiling.argmax(axis=1)
    ceiling = ceiling.copy()
    floor = ceiling[cases, likeliest]
    if len(large := np.flatnonzero((logic.cuts[likeliest] < logic.n).sum(axis=1) > 2)):
        top, floor[large] = _cut_bounds(b, R, large, logic.cuts[likeliest[large]])
        ceiling[large, likeliest[large]] = np.minimum(ceiling[large, likeliest[large]], top)
    # Every cut set has a mode whose β is at least the system's level, so one of those modes must fail.
    strong = b >= logic.level(b)[:, None]
    blocking = term_bounds(np.where(strong, b, np.inf), np.where(strong[:, None, :], pairs, -np.inf)).ceiling
    return Bounds(beta_of(np.minimum(log_sum(ceiling), log_sum(blocking))), beta_of(floor))


def _cut_bounds(b: Floats, R: Floats, cases: Indices, cuts: Indices) -> tuple[Floats, Floats]:
    """An upper and a lower bound on log P(all the modes of a cut set fail)."""
    cuts, L, tilt = tilted(b, R, cases, cuts)
    limits, S = pick(b, cases, cuts, -FAR), select(R, cases, cuts)
    slepian = np.where((S >= 0).all(axis=(1, 2)), log_pf(limits).sum(axis=1), -np.inf)
    # The density is nowhere less than a multiple of that of independent modes whose variance is the least eigenvalue.
    eigenvalues = np.maximum(np.linalg.eigvalsh(S), JITTER / 2)
    least = eigenvalues[:, :1]
    density = (np.log(least / eigenvalues) / 2 + log_pf(limits / np.sqrt(least))).sum(axis=1)
    return tilt.log_bound, np.maximum.reduce([slepian, density, _slab_floor(limits, L, tilt.centre)])


def _slab_floor(b: Floats, L: Floats, centre: Floats) -> Floats:
    """Cut z-space into slabs across the direction of `centre`, and bound the chance that all modes fail in each.

    Within a slab, a mode fails at least if its own scatter stays within its clearance. The chance that all do is at
    least Boole's bound, and at least Šidák's product of two-sided chances.
    """
    distance = np.sqrt((centre * centre).sum(axis=1, keepdims=True))
    a = (L @ (centre / np.maximum(distance, 1e-100))[:, :, None]).mT
    edges = distance + _SLAB_EDGES
    reach = a * edges[:, :, None]
    clearance = (np.minimum(reach[:, :-1], reach[:, 1:]) - b[:, None, :]) / np.sqrt(
        np.maximum(1 + JITTER - a * a, JITTER)
    )
    boole, sidak = 1 - ndtr(-clearance).sum(axis=2), erf(np.maximum(clearance, 0.0) / np.sqrt(2)).prod(axis=2)
    tails = log_pf(edges)
    with np.errstate(divide="ignore"):
        return log_sum(log_difference(tails[:, :-1], tails[:, 1:]) + np.log(np.maximum(boole, sidak)))
