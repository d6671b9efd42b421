"""The probability that all of some modes fail, by Botev's (2017) minimax tilting.

Mode j fails when X_j > b_j, and X = L z. With each row of L and b divided by L_jj, that reads z_j > a_j - (C z)_j, C
being strictly lower triangular. Each z_j is drawn beyond its limit from a normal distribution of mean μ_j.

For any vector w, let P = φ(w) / Φ(-w) and μ = CᵀP. Since log Φ lies under its tangents, no sample weighs more than

    exp(G),   G = |μ|²/2 + P·(μ + w - a) + Σ log Φ(-w_j)

which therefore bounds the probability. G is convex in P, and its minimum is Botev's saddle point.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from spanwatch.system.conditioning import JITTER
from spanwatch.system.lattice import Points
from spanwatch.system.normal import Floats, Indices, hazard, log_pf

MAX_STEPS = 200
_IDLE = -12.0  # a w at which a mode has no say in the tilt
_LEAST = 1e-180  # the P of a mode that is sure to fail


class Tilt(NamedTuple):
    """For each of T sets of k modes."""

    mu: Floats  # (T, k)
    centre: Floats  # (T, k): where z lies when all fail
    log_bound: Floats  # (T,): G


def hardest_first(b: Floats, S: Floats) -> Indices:
    """Order the modes so that each is the least likely to fail, given the expected failures of those before it."""
    T, k = b.shape
    each = np.arange(T)
    columns = np.zeros((T, k, k))
    room, variance = b.copy(), np.diagonal(S, axis1=1, axis2=2).copy()
    order = np.empty((T, k), np.intp)
    for j in range(k):
        sd = np.sqrt(np.maximum(variance, JITTER))
        order[:, j] = chosen = (room / sd).argmax(axis=1)
        column = S[each, chosen] - (columns[each, :j, chosen][:, None, :] @ columns[:, :j])[:, 0]
        columns[:, j] = column = np.clip(column / sd[each, chosen, None], -sd, sd)
        room -= column * hazard(np.clip(room[each, chosen] / sd[each, chosen], _IDLE, 1e120))[:, None]
        room[each, chosen] = -np.inf
        variance -= column**2
    return order


def find_tilt(b: Floats, L: Floats) -> Tilt:
    """Minimise G. Stopping short would cost efficiency, but leave no bias.

    At the minimum, the slack s = (I + C)(I + C)ᵀP - a equals P - w. So each product P·s lies between 0 and 1, much as
    on the central path of a quadratic programme, and a primal-dual interior-point method finds it. Unlike Newton's
    method on w, that copes with singular matrices, whose limits are hard walls.
    """
    a, C = _scaled(b, L)
    k = b.shape[1]
    M = (C + np.eye(k)) @ (C + np.eye(k)).mT
    reach = np.maximum(b.max(axis=1, keepdims=True), 1.0)
    barrier = reach**2
    s = (reach - np.minimum(b, 0.0)) / np.diagonal(L, axis1=1, axis2=2)
    P = barrier / s
    todo = np.arange(len(a))
    for _ in range(MAX_STEPS):
        Pt, st, Mt = P[todo], s[todo], M[todo]
        wanted = np.maximum(_excess(Pt), 0.1 * barrier[todo] / Pt)
        gradient = (Mt @ Pt[:, :, None])[:, :, 0] - a[todo] - wanted
        A = Mt + np.eye(k) * (st / Pt)[:, None, :]
        unit = np.diagonal(A, axis1=1, axis2=2)[:, :, None] ** -0.5  # or a mode that is sure to fail swamps the rest
        dP = -(unit * np.linalg.solve(unit * A * unit.mT, unit * gradient[:, :, None]))[:, :, 0]
        ds = wanted - st - st / Pt * dP
        length = 0.95 / np.maximum(-np.minimum(dP / Pt, ds / st).min(axis=1, keepdims=True), 0.95)
        P[todo], s[todo] = np.maximum(Pt + length * dP, _LEAST), st + length * ds
        barrier[todo] *= 1 - 0.9 * length
        gain = np.abs((gradient * dP).sum(axis=1)) + k * barrier[todo, 0]
        todo = todo[gain > 0.01 + 1e-13 * np.abs(Pt * a[todo]).sum(axis=1)]
        if not len(todo):
            break
    w = P - _excess(P)
    mu = (P[:, None, :] @ C)[:, 0]
    return Tilt(mu, mu + P, (mu * mu / 2 + P * (mu + w - a) + log_pf(w)).sum(axis=1))


def draw(b: Floats, L: Floats, tilt: Tilt, points: Points) -> tuple[Floats, Floats]:
    """Samples of z - centre (T, k, N) at which all the modes fail, and their weights (T, N) as shares of exp(G)."""
    a, C = _scaled(b, L)
    mu, centre, G = tilt
    w = a - (C @ centre[:, :, None])[:, :, 0] - mu
    offsets = np.empty((*a.shape, len(points.positions)))
    log_weight = np.zeros_like(offsets[:, 0])
    for j, log_u in enumerate(np.log(points.uniforms(range(a.shape[1])))):
        tail = log_pf(w[:, j, None] - (C[:, j, None, :j] @ offsets[:, :j])[:, 0])
        offsets[:, j] = (mu - centre)[:, j, None] - ndtri_exp(tail + log_u)
        log_weight += tail - mu[:, j, None] * offsets[:, j]
    log_weight += ((mu * (mu / 2 - centre)).sum(axis=1) - G)[:, None]
    return offsets, np.exp(np.minimum(log_weight, 0.0))


def _scaled(b: Floats, L: Floats) -> tuple[Floats, Floats]:
    """a and C."""
    sd = np.diagonal(L, axis1=1, axis2=2)
    return b / sd, np.tril(L / sd[:, :, None], -1)


def _excess(P: Floats) -> Floats:
    """P - w as a function of P."""
    log_P = np.log(P)
    return np.exp(np.interp(log_P, *_excess_table())) / np.maximum(P / 1e3, 1.0)


@cache
def _excess_table() -> tuple[Floats, Floats]:
    w = np.sinh(np.linspace(np.arcsinh(-37.0), np.arcsinh(1e3), 4096))
    P = hazard(w)
    return np.log(P), np.log(P - w)
