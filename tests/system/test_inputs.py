"""Input that is wrong, or past the limits, is refused with its cause."""

from itertools import combinations

import numpy as np
import pytest

from spanwatch import system_reliability
from spanwatch.errors import InputError

B, R = [3.0, 3.5], [[1, 0.5], [0.5, 1]]
IMPOSSIBLE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]


@pytest.mark.parametrize(
    ("betas", "correlation", "message"),
    [
        ([], [], "at least one mode"),
        (3.0, 1.0, r"shape \(n,\)"),
        (["3", "4"], R, "real numbers"),
        ([3, 4j], R, "real numbers"),
        ([[3, 4], [3]], R, "rectangular"),
        ([3, np.nan], R, r"betas\[1\] is NaN"),
        ([3, None], R, r"betas\[1\] is NaN"),
        (np.ma.array([3, 4], mask=[False, True]), R, r"betas\[1\] is NaN"),
        (B, np.eye(3), r"should have shape \(2, 2\)"),
        ([B] * 3, [R] * 2, r"\(2, 2\) or \(3, 2, 2\)"),
        (B, [[1, np.nan], [np.nan, 1]], "finite"),
        (B, [[4, 1], [1, 4]], "covariance"),
        (B, [[1, 1.2], [1.2, 1]], "between -1 and 1"),
        (B, [[1, 0.5], [0.4, 1]], "symmetric"),
        ([3, 3, 3], IMPOSSIBLE, "not positive semi-definite"),
        ([[3, 3, 3]] * 2, [np.eye(3), IMPOSSIBLE], r"correlation\[1\] is not"),
        (np.ones(501), np.eye(501), "the limit is 500"),
    ],
)
def test_bad_arrays(betas, correlation, message):
    with pytest.raises(InputError, match=message):
        system_reliability(betas, correlation)


@pytest.mark.parametrize(
    ("n", "system", "message"),
    [
        (2, {"k": 0}, "between 1"),
        (2, {"k": 3}, "between 1"),
        (2, {"k": 1.5}, "whole number"),
        (2, {"k": True}, "whole number"),
        (2, {"k": 2, "cut_sets": [[0]]}, "not both"),
        (2, {"cut_sets": []}, "at least one set"),
        (2, {"cut_sets": [[0], []]}, "at least one mode"),
        (2, {"cut_sets": [0, 1]}, "lists of mode positions"),
        (2, {"cut_sets": [[0, 2]]}, "from 0 to 1"),
        (2, {"cut_sets": [[-1]]}, "from 0 to 1"),
        (2, {"cut_sets": [["A"]]}, "names the mode 'A'"),
        (50, {"k": 25}, "k can be up to 2 or from 49"),
        (40, {"cut_sets": list(combinations(range(39), 2))}, "the limit is 500"),
        (400, {"cut_sets": [range(i, i + 300) for i in range(100)]}, "too large"),
        (80, {"cut_sets": np.random.default_rng(0).integers(80, size=(300, 4))}, "overlap in too many ways"),
    ],
)
def test_bad_systems(n, system, message):
    with pytest.raises(InputError, match=message):
        system_reliability(np.full(n, 3.0), np.eye(n), **system)


def test_a_singular_matrix_rounded_to_four_decimals_is_mended_without_touching_the_callers():
    angles = np.linspace(0, 1.3, 6)
    matrix = np.cos(angles[:, None] - angles)
    rounded, betas = matrix.round(4), np.full(6, 3.0)
    assert np.linalg.eigvalsh(rounded)[0] < -1e-6
    assert system_reliability(betas, rounded).beta == pytest.approx(system_reliability(betas, matrix).beta, abs=0.001)
    assert (rounded == matrix.round(4)).all()
