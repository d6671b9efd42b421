"""Fitting a vine to a record, tree by tree (Dißmann, Brechmann, Czado and Kurowicka 2013).

A Gaussian vine is fitted to the standardised values, and its parameters are their partial correlations, so it stands
for their correlation matrix whatever its trees. Any other is fitted to the ranks, with parameters from Kendall's τ.
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np

from spanwatch.copulas import (
    FAMILIES,
    INDEPENDENCE,
    MAX_TAU,
    Criterion,
    PairCopula,
    kendall_tau,
    normal_scores,
    pair_copula,
    rank_copulas,
)
from spanwatch.records import Floats
from spanwatch.vines.trees import Place, next_tree
from spanwatch.vines.vine import Conditional, Edge, Vine

VineKind = Literal["c", "d", "r"]

# Among dozens of weak edges, some other family always wins by chance. It must win by this much of AIC or BIC.
DECISIVE = 10.0


def fit_vine(
    data: Floats,
    kind: VineKind = "r",
    order: Sequence[int] | None = None,
    families: Sequence[str] = tuple(FAMILIES),
    criterion: Criterion = "bic",
) -> Vine:
    """The vine of the columns of `data`, which is finite and has no constant column.

    `order` is that of a C-vine's roots or of a D-vine's path. An R-vine's trees have the largest sum of |τ|.
    """
    size, gaussian = data.shape[1], set(families) == {"gaussian"}
    columns = (data - data.mean(axis=0)) / data.std(axis=0) if gaussian else normal_scores(data)
    scores: dict[Conditional, Floats] = {(i, frozenset()): columns[:, i] for i in range(size)}
    rank = np.argsort(range(size) if order is None else order).tolist()
    edges = []
    for _ in range(size - 1):
        tree, before, scores = next_tree(scores, partial(_weight, kind, rank, scores)), scores, {}
        for a, b, given in tree:
            x, y = before[a, given], before[b, given]
            if not (np.ptp(x) and np.ptp(y)):
                copula = INDEPENDENCE
            else:
                copula = _pearson(x, y) if gaussian else _choose(x, y, families, criterion)
            edges.append(Edge(a, b, copula, tuple(sorted(given))))
            # Of a duplicate nothing is left, once its twin is known, but rounding.
            left = abs(copula.tau) < MAX_TAU
            scores[a, given | {b}] = left * copula.given(x, y)
            scores[b, given | {a}] = left * copula.swapped().given(y, x)
    return Vine(size, tuple(edges))


def _weight(kind: VineKind, rank: list[int], scores: dict[Conditional, Floats], place: Place) -> float:
    a, b, given = place
    if kind == "c":
        return -min(rank[a], rank[b]) - max(rank[a], rank[b]) / len(rank)
    if kind == "d":
        return -abs(rank[a] - rank[b]) - min(rank[a], rank[b]) / len(rank)
    return abs(kendall_tau(scores[a, given], scores[b, given]))


def _pearson(x: Floats, y: Floats) -> PairCopula:
    return pair_copula("gaussian", tau=2 / np.pi * np.arcsin(np.corrcoef(x, y)[0, 1]))


def _choose(x: Floats, y: Floats, families: Sequence[str], criterion: Criterion) -> PairCopula:
    if abs(tau := kendall_tau(x, y)) >= MAX_TAU:
        return pair_copula("gaussian", tau=round(tau))
    candidates = rank_copulas(x, y, families, criterion)
    return min(candidates, key=lambda c: getattr(c, criterion) - DECISIVE * (c.copula.family == "gaussian")).copula
