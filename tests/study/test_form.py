import numpy as np
import openturns as ot
import pytest
from scipy import integrate, stats

from spanwatch.errors import InputError
from tests.study.support import STANDARD, study, variable

N, L, G = "normal", "lognormal", "gumbel"
PROBLEMS = {
    "R - S": {"R": (L, 300, 0.1), "S": (G, 120, 0.25)},
    "R - D - S": {"R": (L, 10, 0.15), "D": (N, 3, 0.1), "S": (G, 2, 0.3)},
    "Y*Z - M": {"Y": (L, 40, 0.125), "Z": (L, 50, 0.05), "M": (G, 1000, 0.2)},
    "0.04 - 5*q*12^4/(384*E*I)": {"q": (G, 1e4, 0.3), "E": (L, 2.1e11, 0.05), "I": (N, 1e-3, 0.08)},
    "R - sqrt(A^2 + 3*B^2)": {"R": (L, 355, 0.07), "A": (G, 150, 0.2), "B": (G, 50, 0.3)},
    "A + 2*B + 2*C - 5*H": {"A": (L, 120, 0.1), "B": (L, 120, 0.1), "C": (L, 120, 0.1), "H": (L, 50, 0.3)},
    "1 - (M/P)^2 - (F/Q)^1.5": {"M": (G, 40, 0.2), "P": (L, 100, 0.1), "F": (N, 30, 0.2), "Q": (L, 120, 0.1)},
    "log(R) - log(2*S)": {"R": (L, 100, 0.2), "S": (G, 80, 0.15)},
}


def openturns_form(formula, variables):
    def marginal(kind, mean, cov):
        make = {N: ot.Normal, L: ot.LogNormalMuSigma, G: ot.GumbelMuSigma}[kind](mean, mean * cov)
        return make if kind == N else make.getDistribution()

    joint = ot.JointDistribution([marginal(*each) for each in variables.values()])
    g = ot.CompositeRandomVector(ot.SymbolicFunction(list(variables), [formula]), ot.RandomVector(joint))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    analysis = ot.FORM(solver, ot.ThresholdEvent(g, ot.LessOrEqual(), 0))
    analysis.run()
    return analysis.getResult()


@pytest.mark.parametrize("formula", PROBLEMS)
def test_agrees_with_openturns(formula):
    expected = openturns_form(formula, PROBLEMS[formula])
    (mode,) = study(formula, **{name: variable(*each) for name, each in PROBLEMS[formula].items()})["modes"]
    assert mode["beta"] == pytest.approx(expected.getGeneralisedReliabilityIndex(), abs=1e-4)
    point = [mode["design_point"][name] for name in PROBLEMS[formula]]
    assert point == pytest.approx(list(expected.getPhysicalSpaceDesignPoint()), rel=2e-3)


@pytest.mark.parametrize("beta", [-40, -5, -0.3, 0, 3, 40, 200])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_linear_margin_in_any_unit(beta, unit):
    result = study("R - S", R={"mean": (100 + 5 * beta) * unit, "sd": 3 * unit}, S={"mean": 100 * unit, "sd": 4 * unit})
    (mode,) = result["modes"]
    assert [mode["beta"], result["system"]["beta"]] == pytest.approx([beta, beta], abs=1e-5)
    assert mode["beta_sampled"] == pytest.approx(beta, abs=0.02)
    assert mode["alpha"] == pytest.approx({"R": -0.6, "S": 0.8})


@pytest.mark.parametrize("limit", [5, 10, 20, 200, 2000])
def test_a_gumbel_variable_far_into_both_tails(limit):
    scale = 2 * np.sqrt(6) / np.pi
    x = (limit - 10) / scale + np.euler_gamma
    (mode,) = study("limit - S", S=variable(G, 10, 0.2), limit={"mean": limit, "sd": 0})["modes"]
    assert stats.norm.logsf(mode["beta"]) == pytest.approx(stats.gumbel_r.logsf(x) if x < 40 else -x, rel=1e-5)


def test_two_lognormal_variables_have_a_closed_form():
    (mode,) = study("R/S - 1", R=variable(L, 30, 0.2), S=variable(L, 5, 1.5))["modes"]
    assert mode["beta"] == pytest.approx(np.log(6 * np.sqrt(3.25 / 1.04)) / np.sqrt(np.log(3.25 * 1.04)))


def test_the_cov_of_a_negative_mean_is_of_its_size():
    assert study("-X", X={"mean": -10, "cov": 0.25})["system"]["beta"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("formula", "beta"),
    [
        ("4.5 - X*Y", 3),  # no slope at the origin
        ("5 - X - 0.5*Y**2", 3),  # the search from the origin ends at a saddle, with β = 5
        ("(4 - X)*(3 + X) - 0*Y", 3),
        ("(X - 6)*(X + 2)*exp(X) * -1", 2),  # the slope at the origin leads away from the nearer root
        ("3 - abs(X + 0.5)", 2.5),
        ("3 - X + 4*Y**2 + 0*sin(X)", 3),
        ("X**2 + Y**2 - 9 + 0.6*X", -(np.sqrt(9.09) - 0.3)),
    ],
)
def test_the_nearest_design_point_is_found(formula, beta):
    assert study(formula, X=STANDARD, Y=STANDARD)["modes"][0]["beta"] == pytest.approx(beta, abs=1e-4)


def test_a_strongly_curved_case_on_which_the_plain_iteration_cycles():
    (mode,) = study("A**4 + 2*B**4 - 20", A={"mean": 10, "sd": 5}, B={"mean": 10, "sd": 5})["modes"]
    a = np.linspace(0, 20**0.25, 10**5, endpoint=False)
    assert mode["beta"] == pytest.approx(np.hypot(a - 10, ((20 - a**4) / 2) ** 0.25 - 10).min() / 5, abs=1e-4)


@pytest.mark.parametrize(
    ("formula", "pf"),
    [
        ("9 - X**2", 2 * stats.norm.sf(3)),
        ("9 - X**2 - Y**2", stats.chi2(2).sf(9)),
        ("4 - X - 0.11*Y**2", integrate.quad(lambda y: stats.norm.pdf(y) * stats.norm.sf(4 - 0.11 * y**2), -9, 9)[0]),
        ("5 - X + 0*sqrt(2 + Y)", stats.norm.sf(2)),
        ("1/(3 + X) - 0.125", stats.norm.sf(3)),
    ],
)
def test_says_where_form_is_on_the_unsafe_side(formula, pf):
    result = study(formula, X=STANDARD, Y=STANDARD)
    assert result["modes"][0]["beta_sampled"] == pytest.approx(stats.norm.isf(pf), abs=0.04)
    assert any("FORM is on the unsafe side for mode a" in note for note in result["notes"])


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("X**2 + 1", "did not converge: g was positive"),
        ("exp(X)", "did not converge: g was positive"),
        ("X - X + 1", "did not converge: g was positive"),
        ("-1 - X**2", "did not converge: g was never positive"),
        ("1/(X + 3)", "did not converge: g may have a kink, a jump"),
        ("3 - X + 2*abs(Y - 0.5)", "did not converge: g may have a kink"),
        ("log(X - 1)", "undefined or too large"),
        ("(X + 9)**(X + 9)**(X + 9)", "undefined or too large"),
    ],
)
def test_says_when_it_has_no_answer(formula, cause):
    with pytest.raises(InputError, match=rf"mode\['a'\].g: .*{cause}"):
        study(formula, X=STANDARD, Y=STANDARD)
