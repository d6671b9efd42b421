import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from tests.study.support import STANDARD, study, variable

XYZ = dict.fromkeys("XYZ", STANDARD)


def both_fail(a, b, rho):
    return quad(lambda x: norm.pdf(x) * norm.sf((b - rho * x) / np.sqrt(1 - rho**2)), a, a + 12, epsabs=0)[0]


def either_fails(a, b, rho):
    return norm.sf(a) + norm.sf(b) - both_fail(a, b, rho)


def pair(modes, tau, given="", **keys):
    return {"modes": list(modes), "given": list(given), "tau": tau, **keys}


@pytest.mark.parametrize("rho", [-0.8, 0.28, 0.96])
@pytest.mark.parametrize("beta", [-1, 3])
def test_linear_modes_that_share_a_variable(rho, beta):
    result = study(f"{beta} - X", f"2.5 - {rho}*X - {np.sqrt(1 - rho**2)}*Y", **XYZ)
    assert result["system"]["pf"] == pytest.approx(either_fails(beta, 2.5, rho), rel=1e-3)
    assert result["pairs"][0]["tau"] == pytest.approx(2 / np.pi * np.arcsin(rho), abs=0.015)
    assert result["pairs"][0]["family"] == "gaussian"


def test_modes_that_share_no_random_variable_are_independent():
    result = study("c - X", "c - Y", "c - Z", c={"mean": 2, "sd": 0}, **XYZ)
    assert [each["tau"] for each in result["pairs"]] == [0, 0, 0]
    assert result["system"]["pf"] == pytest.approx(1 - norm.cdf(2) ** 3, rel=1e-3)


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_identical_modes_are_one(system):
    variables = {"R": variable("lognormal", 300, 0.1), "S": variable("gumbel", 120, 0.25)}
    result = study("R - S", "R - S", "R/S - 1", system=system, **variables)
    assert result["system"]["beta"] == pytest.approx(result["modes"][0]["beta"], abs=1e-3)
    assert result["pairs"][0]["tau"] == pytest.approx(1, abs=1e-4)


def test_opposite_modes_never_fail_together():
    result = study("2 - X", "2 + X", **XYZ)
    assert result["system"]["pf"] == pytest.approx(2 * norm.sf(2))
    assert result["pairs"][0]["pf"] == 0


def test_a_shared_heavy_load_gives_a_copula_with_a_lower_tail():
    (edge,) = study("30 + X - S", "30 + Y - S", S=variable("lognormal", 2, 1), **XYZ)["pairs"]
    assert edge["family"] in ("clayton", "gumbel")
    assert edge["rotation"] == {"clayton": 0, "gumbel": 180}[edge["family"]]


def test_a_formula_that_is_undefined_in_some_samples():
    result = study("sqrt(X + 3) - 1", "3 + X", **XYZ)
    assert [mode["beta"] for mode in result["modes"]] == pytest.approx([2, 3])
    assert result["pairs"][0]["tau"] == pytest.approx(1, abs=1e-4)


def test_a_stated_pair_replaces_the_estimate():
    result = study("3 - X", "3 - X", "3 - Z", pair=[pair("ba", 1 / 3)], **XYZ)
    assert [each["source"] for each in result["pairs"]] == ["stated", "estimated", "estimated"]
    assert result["system"]["pf"] == pytest.approx(1 - (1 - either_fails(3, 3, 0.5)) * norm.cdf(3), rel=1e-3)


def test_a_stated_index_beside_formulas():
    result = study("3 - X", "3 - 0.6*X - 0.8*Y", 2.5, **XYZ)
    assert result["system"]["pf"] == pytest.approx(1 - (1 - either_fails(3, 3, 0.6)) * norm.cdf(2.5), rel=1e-3)
    assert any("taken as independent" in note for note in result["notes"])


def test_a_stated_index_depends_on_other_formulas_through_the_one_that_it_is_paired_with():
    keys = {"system": "parallel", **XYZ}
    mixed = study("3 - X", "3 - 0.96*X - 0.28*Y", 3, pair=[pair("ac", 2 / np.pi * np.arcsin(0.96))], **keys)
    pf = quad(lambda x: norm.pdf(x) * norm.sf((3 - 0.96 * x) / 0.28) ** 2, 3, 12, epsabs=0)[0]
    assert mixed["system"]["beta"] == pytest.approx(norm.isf(pf), abs=0.005)
    assert not any("contradict" in note for note in mixed["notes"])


@pytest.mark.parametrize("pairs", [[], [pair("ab", 0.5), pair("bc", 0.5)]])
@pytest.mark.parametrize("system", ["series", "parallel"])
def test_unstated_pairs_are_called_unsafe_in_a_redundant_system(pairs, system):
    notes = study(3, 3, 3, pair=pairs, system=system)["notes"]
    assert any("unsafe side: state those pairs" in note for note in notes) == (system == "parallel")


def test_a_mode_in_no_cut_set_is_named():
    notes = study(3, 3, 1, system={"cut_sets": [["a", "b"]]})["notes"]
    assert any("in no cut set" in note and note.endswith(": c.") for note in notes)


def test_the_curve_of_an_estimated_tau_passes_through_the_systems_beta():
    result = study("30 + 4*X - S", "30 + 4*Y - S", S=variable("lognormal", 2, 1), **XYZ)
    curve, rho = result["sensitivities"][-1], result["modes"][0]["alpha"]["S"] ** 2
    assert curve["value"] == pytest.approx(2 / np.pi * np.arcsin(rho), abs=1e-4)
    assert curve["value"] > result["pairs"][0]["tau"] + 0.3
    assert np.interp(curve["value"], curve["values"], curve["system_beta"]) == pytest.approx(result["system"]["beta"])


def test_a_stated_family_has_its_closed_form():
    u, v = norm.sf([3, 3.5])
    joint = (u**-2 + v**-2 - 1) ** -0.5
    result = study(3, 3.5, pair=[pair("ab", 0.5, family="Clayton")])
    assert [result["pairs"][0]["pf"], result["system"]["pf"]] == pytest.approx([joint, u + v - joint], rel=1e-4)


def test_a_gaussian_vine_equals_the_formulas_that_it_stands_for():
    formulas = study("2 - X", "2.2 - 0.6*X - 0.8*Y", "2.4 - 0.8*X - 0.36*Y - 0.48*Z", **XYZ)
    tau = 2 / np.pi * np.arcsin([0.6, 0.8, 0.6])
    vine = study(2, 2.2, 2.4, pair=[pair("ab", tau[0]), pair("ac", tau[1]), pair("bc", tau[2], "a")])
    assert vine["system"]["beta"] == pytest.approx(formulas["system"]["beta"], abs=1e-3)


@pytest.mark.parametrize(
    ("system", "pf"),
    [
        ("parallel", lambda p: p**3),
        ({"k": 2}, lambda p: 3 * p**2 - 2 * p**3),
        ({"cut_sets": [["a", "b"], ["c"]]}, lambda p: p + p**2 - p**3),
    ],
)
def test_other_systems(system, pf):
    assert study(1, 1, 1, system=system)["system"]["pf"] == pytest.approx(pf(norm.sf(1)), rel=5e-3)
