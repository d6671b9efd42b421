"""The system's β by sampling, against quadrature and closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from tests.study.support import STANDARD, study, variable


def warns(result):
    return any("FORM is on the unsafe side for the system" in note for note in result["notes"])


@pytest.mark.parametrize(("system", "k"), [("parallel", 3), ({"k": 2}, 2), ({"cut_sets": [["a", "b", "c"]]}, 3)])
def test_members_that_fail_together_far_from_their_own_design_points(system, k):
    members = dict.fromkeys("ABC", variable("normal", 200, 0.2))
    result = study("A - S", "B - S", "C - S", system=system, S=variable("gumbel", 70, 0.3), **members)
    scale = 21 * np.sqrt(6) / np.pi
    load = stats.gumbel_r(70 - np.euler_gamma * scale, scale)
    pf = quad(lambda s: load.pdf(s) * stats.binom.sf(k - 1, 3, stats.norm.cdf(s, 200, 40)), 0, 600, epsabs=0)[0]
    exact, found = stats.norm.isf(pf), result["system"]
    assert found["beta"] > exact + 0.1
    assert [found["beta_sampled"], found["beta_low"]] == pytest.approx([exact, exact], abs=0.01)
    assert warns(result)


def test_planes_that_never_meet_do_not_hide_formulas_that_do():
    result = study("3 - abs(X + 0.01)", "3 + X", system="parallel", X=STANDARD)
    assert result["system"]["beta_low"] == pytest.approx(3.01, abs=0.01)
    assert warns(result)


def test_a_curved_formula_beside_a_stated_index():
    result = study("9 - X**2 - Y**2", 3, X=STANDARD, Y=STANDARD)
    exact = stats.norm.ppf(stats.chi2(2).cdf(9) * stats.norm.cdf(3))
    assert result["system"]["beta_low"] == pytest.approx(exact, abs=0.04)
    assert warns(result)


@pytest.mark.parametrize("beta", [-2, 3])
@pytest.mark.parametrize("system", ["series", "parallel"])
def test_planes_pass(beta, system):
    result = study(f"{beta} - X", f"{beta} - 0.6*X - 0.8*Y", system=system, X=STANDARD, Y=STANDARD)
    assert result["system"]["beta_sampled"] == pytest.approx(result["system"]["beta"], abs=0.03)
    assert not warns(result)


def test_stated_indices_have_nothing_to_check():
    assert study(3, 3)["system"]["beta_sampled"] is None
