"""What holds for every system, however odd."""

import subprocess
import sys
from dataclasses import astuple

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spanwatch import system_reliability
from spanwatch.system import log_bivariate_tail
from spanwatch.system.lattice import GENERATOR
from tests.system.lattice_search import search

SYSTEMS = [{"k": 1}, {"k": 2}, {"k": 6}, {"cut_sets": [[0, 1], [2], [1, 3, 4], [4, 5]]}]


def random_correlation(rng, n, rank):
    root = rng.normal(size=(n, rank)) * rng.choice([1, 0.3, 1e-2, 1e-4])
    root[:, 0] += rng.choice([0, 1, 1])
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


def random_betas(rng, n):
    return rng.choice([-40, -5, 1, 3, 3, 5, 8, 40, 1e6]) + rng.uniform(0, rng.choice([1e-3, 0.5, 3]), n)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1, 9) | st.floats(allow_nan=False), min_size=1, max_size=8), st.integers(0, 999))
def test_a_series_system_is_never_safer_than_its_weakest_mode(betas, seed):
    rng = np.random.default_rng(seed)
    found = system_reliability(betas, random_correlation(rng, len(betas), rng.choice([2, 8, 20])))
    assert found.beta_low <= found.beta <= found.beta_high <= min(betas)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_case_gives_the_same_bits_alone_and_in_any_stack(system):
    rng = np.random.default_rng(1)
    betas = np.array([random_betas(rng, 6) for _ in range(40)])
    matrices = np.array([random_correlation(rng, 6, rng.choice([6, 12])) for _ in betas])
    rows = rng.integers(40, size=100)
    stacked = list(zip(*astuple(system_reliability(betas[rows], matrices[rows], **system)), strict=True))
    alone = [astuple(system_reliability(b, R, **system)) for b, R in zip(betas, matrices, strict=True)]
    assert stacked == [alone[row] for row in rows]


def test_a_long_stack_may_share_one_matrix():
    rng = np.random.default_rng(2)
    betas, matrix = rng.uniform(3, 4, (400, 14)), random_correlation(rng, 14, 20)
    found = system_reliability(betas, matrix).beta
    assert found[::57].tolist() == [system_reliability(row, matrix).beta for row in betas[::57]]
    assert system_reliability(betas[:0], matrix).beta.shape == (0,)


def test_asking_for_more_failures_never_lowers_beta_and_the_order_of_modes_is_irrelevant():
    rng = np.random.default_rng(3)
    for _ in range(10):
        betas, matrix, order = rng.uniform(1, 4, 5), random_correlation(rng, 5, 8), rng.permutation(5)
        found = [system_reliability(betas, matrix, k).beta for k in range(1, 6)]
        assert (np.diff(found) > -0.005).all()
        shuffled = [system_reliability(betas[order], matrix[np.ix_(order, order)], k).beta for k in range(1, 6)]
        assert shuffled == pytest.approx(found, abs=0.001)


@pytest.mark.parametrize("rho", [-0.99, -0.5, 0.0, 0.6, 0.999999])
@pytest.mark.parametrize(("first", "second"), [(0, 0), (-2, 1), (-5, -4), (1.5, 2.5), (4, 4.001), (3, 9), (40, 40)])
def test_the_joint_probability_of_a_pair_keeps_its_relative_accuracy(first, second, rho):
    with mpmath.workdps(20):
        sd = mpmath.sqrt(1 - mpmath.mpf(rho) ** 2)

        def density(x):
            return mpmath.npdf(x) * mpmath.ncdf((rho * x - first) / sd)

        edges = [second, *(second + 4.0 ** np.arange(-8, 3))]
        scale = density(mpmath.mpf(second))
        known = mpmath.log(scale * mpmath.quad(lambda x: density(x) / scale, edges, method="gauss-legendre"))
    assert log_bivariate_tail(first, second, rho) == pytest.approx(float(known), abs=1e-7)


def test_the_lattice_is_the_one_that_the_search_finds():
    assert tuple(search(8)) == GENERATOR[:8]


def test_solving_does_not_load_scipy_stats():
    code = "import spanwatch, sys; spanwatch.system_reliability([3, 3], [[1, 0], [0, 1]]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "scipy.special" in loaded
    assert "scipy.stats" not in loaded
