"""Which failures of modes make a system fail: any k of n, or all of some cut set."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from math import comb

import numpy as np
from numpy.typing import NDArray

from spanwatch.errors import InputError
from spanwatch.system.normal import Floats, Indices, log_pf

MAX_COMBINATIONS = 5000
MAX_CUT_SETS = 500
MAX_CUT_PAIRS = 1_000_000  # the number of cut sets, times the size of the largest squared
_MAX_DIAGRAM_WORK = 5_000_000

Mask = NDArray[np.bool_]
Family = frozenset[int]  # sets of modes, each as the bits of an integer


@dataclass(frozen=True)
class KOutOfN:
    """Fails when at least k of n modes do."""

    n: int
    k: int

    @property
    def is_series(self) -> bool:
        return self.k == 1

    @cached_property
    def cuts(self) -> Indices:
        """The minimal cut sets, one to a row."""
        return np.array(list(combinations(range(self.n), self.k)))

    @cached_property
    def roles(self) -> tuple[Mask, Mask]:
        """For each cut set to be the first that fails: the modes that must hold, and the others that matter."""
        held = np.arange(self.n) < self.cuts[:, -1:]
        np.put_along_axis(held, self.cuts, False, axis=1)
        return held, np.zeros_like(held)

    @cached_property
    def dual(self) -> "Logic":
        """The system whose failure is this one's survival, once every margin has changed sign."""
        return k_out_of_n(self.n, self.n - self.k + 1)

    def level(self, b: Floats) -> Floats:
        """The system's β if the modes, along the last axis, were perfectly correlated."""
        return np.sort(b, axis=-1)[..., self.k - 1]

    def log_independent(self, b: Floats) -> tuple[Floats, Floats]:
        """The logarithms of the chances of failure and of survival, if the modes (m, n) were independent."""
        if 2 * self.k > self.n + 1:
            survival, failure = self.dual.log_independent(-b)
            return failure, survival
        if self.is_series:
            first_failure, holding = log_pf(b), log_pf(-b).cumsum(axis=1)
            first_failure[:, 1:] += holding[:, :-1]
            return np.logaddexp.reduce(first_failure, axis=1), holding[:, -1]
        # Column c + 1 holds the chance of exactly c failures so far.
        counts = np.full((len(b), self.k + 1), -np.inf)
        counts[:, 1] = 0.0
        failure = np.full(len(b), -np.inf)
        for fails, holds in zip(log_pf(b).T, log_pf(-b).T, strict=True):
            step = counts + fails[:, None]
            failure = np.logaddexp(failure, step[:, -1])
            counts[:, 1:] = np.logaddexp(counts[:, 1:] + holds[:, None], step[:, :-1])
        return failure, np.logaddexp.reduce(counts, axis=1)


@dataclass(frozen=True)
class CutSets:
    """Fails when all the modes of some cut set do. The methods are those of `KOutOfN`."""

    n: int
    family: Family
    is_series = False

    @cached_property
    def cuts(self) -> Indices:
        """Smallest first, and filled up with n."""
        sets = sorted((_members(bits) for bits in self.family), key=lambda modes: (len(modes), modes))
        return np.array([modes + [self.n] * (len(sets[-1]) - len(modes)) for modes in sets])

    @cached_property
    def incidence(self) -> Mask:
        """Whether each cut set holds each mode."""
        table = np.zeros((len(self.cuts), self.n + 1), bool)
        np.put_along_axis(table, self.cuts, True, axis=1)
        return table[:, :-1]

    @cached_property
    def roles(self) -> tuple[Mask, Mask]:
        held, free = np.zeros((2, *self.incidence.shape), bool)
        for c, own in enumerate(self.incidence):
            lacking = self.incidence[:c] & ~own
            held[c] = lacking[lacking.sum(axis=1) == 1].any(axis=0)
            free[c] = lacking[~(lacking & held[c]).any(axis=1)].any(axis=0)
        return held, free

    @cached_property
    def dual(self) -> "Logic | None":
        """Its cut sets are this system's path sets. None if there are too many."""
        paths: Family = frozenset([0])
        for cut in sorted(self.family):
            modes = _members(cut)
            grown = {path if path & cut else path | 1 << mode for path in paths for mode in modes}
            if len(grown) > 4 * MAX_CUT_SETS or len(paths := _minimal(grown)) > MAX_CUT_SETS:
                return None
        return None if _pairs(paths) > MAX_CUT_PAIRS else CutSets(self.n, paths)

    @cached_property
    def diagram(self) -> list[tuple[int, int, int]]:
        """A binary decision diagram: (mode, node if it fails, node if it holds).

        Nodes 0 and 1 are survival and failure; the listed ones follow, children first, so the last is the root.
        """
        order = list(dict.fromkeys(mode for bits in sorted(self.family) for mode in _members(bits)))
        levels: list[list[tuple[Family, int, Family, Family]]] = []
        open_families, work = {self.family}, 0
        for mode in order:
            bit, level = 1 << mode, []
            for family in open_families:
                spared = frozenset(cut for cut in family if not cut & bit)
                if shortened := [cut & ~bit for cut in family - spared]:
                    kept = [cut for cut in spared if all(cut & short != short for short in shortened)]
                    level.append((family, mode, frozenset(shortened + kept), spared))
                work += 20 + len(family) + len(spared) * len(shortened)
                if work > _MAX_DIAGRAM_WORK:
                    raise InputError("cut_sets overlap in too many ways to be solved; use fewer or smaller ones")
            open_families -= {family for family, *_ in level}
            open_families |= {child for _, _, *children in level for child in children if child and 0 not in child}
            levels.append(level)
        number: dict[Family, int] = {frozenset(): 0, frozenset([0]): 1}
        nodes = []
        for level in reversed(levels):
            for family, mode, failed, spared in level:
                nodes.append((mode, number[failed], number[spared]))
                number[family] = len(nodes) + 1
        return nodes

    def level(self, b: Floats) -> Floats:
        level = np.full(b.shape[:-1], np.inf)
        for members in self.incidence:
            np.minimum(level, b[..., members].max(axis=-1), out=level)
        return level

    def log_independent(self, b: Floats) -> tuple[Floats, Floats]:
        fails, holds = log_pf(b).T, log_pf(-b).T
        values = [np.array([[-np.inf], [0.0]]), np.array([[0.0], [-np.inf]])]
        for mode, failed, spared in self.diagram:
            values.append(np.logaddexp(fails[mode] + values[failed], holds[mode] + values[spared]))
        return values[-1][0], values[-1][1]


Logic = KOutOfN | CutSets


@lru_cache(maxsize=256)
def k_out_of_n(n: int, k: int) -> KOutOfN:
    """The system that fails when k or more of n modes do."""
    if not 1 <= k <= n:
        raise InputError(f"k is {k}, but should lie between 1 (series) and the number of modes, {n} (parallel)")
    if max(comb(n, k), comb(n, k - 1)) > MAX_COMBINATIONS:
        most = next(j for j in range(n) if comb(n, j + 1) > MAX_COMBINATIONS)
        raise InputError(
            f"{k} out of {n} modes can fail or hold in more than {MAX_COMBINATIONS} ways, which is the limit; "
            f"with {n} modes, k can be up to {most} or from {n - most + 1}"
        )
    return KOutOfN(n, k)


@lru_cache(maxsize=256)
def from_cut_sets(n: int, sets: frozenset[frozenset[int]]) -> Logic:
    """The system with these cut sets. Those that contain another add nothing, and are dropped."""
    if len(sets) > MAX_CUT_SETS:
        raise InputError(f"cut_sets has {len(sets)} sets; the limit is {MAX_CUT_SETS}")
    family = _minimal(sum(1 << mode for mode in modes) for modes in sets)
    k = min(family).bit_count()
    if len(family) == comb(n, k) and all(cut.bit_count() == k for cut in family):
        return k_out_of_n(n, k)
    if _pairs(family) > MAX_CUT_PAIRS:
        raise InputError(
            f"cut_sets are too large: their number times the largest size squared is {_pairs(family):,}; "
            f"the limit is {MAX_CUT_PAIRS:,}"
        )
    logic = CutSets(n, family)
    _ = logic.diagram  # refuse now what would be refused later
    return logic


def _pairs(family: Family) -> int:
    return len(family) * max(cut.bit_count() for cut in family) ** 2


def _members(bits: int) -> list[int]:
    return [mode for mode in range(bits.bit_length()) if bits >> mode & 1]


def _minimal(sets: Iterable[int]) -> Family:
    kept: list[int] = []
    for candidate in sorted(sets, key=int.bit_count):
        if all(candidate & smaller != smaller for smaller in kept):
            kept.append(candidate)
    return frozenset(kept)
