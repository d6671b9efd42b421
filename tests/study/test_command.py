import json
import re
import subprocess
import sys

import pytest

from spanwatch.errors import InputError
from tests.study.support import STANDARD, STUDIES, solve, table_of
from tests.support import spanwatch


def with_variable(**keys):
    return table_of("3 - X", X=keys)


def with_pairs(*pairs):
    return table_of(3, 3, 3, 3, pair=[{"modes": ["a", "b"], "tau": 0.5} | pair for pair in pairs])


MISTAKES = {
    "mode: this key is required": {},
    "did you mean 'mode'": {"modes": [{"id": "a", "beta": 3}]},
    "[[double brackets]]": {"mode": {"id": "a", "beta": 3}},
    "mode['a']: give exactly one of g and beta": {"mode": [{"id": "a"}]},
    "mode['b']: give exactly one of g and beta": {"mode": [{"id": "b", "g": "X", "beta": 3}]},
    "mode 'a' is defined 2 times": {"mode": [{"id": "a", "beta": 3}] * 2},
    "mode['a'].beta: should be a finite number": table_of(float("nan")),
    "mode['a'].beta: should be a number": table_of(True),
    "the limit is 100": {"mode": [{"id": str(i), "beta": 3} for i in range(101)]},
    "mode['a'].g: expected a number": table_of("X *", X=STANDARD),
    "mode['a'].g names 'load', which is not defined; did you mean 'Load'": table_of("3 - load", Load=STANDARD),
    "mode['a'].g has no random variable": with_variable(mean=1, sd=0),
    "mode['b'].g has no random variable": table_of(3, "4.2"),
    "no formula can name variable 'f-y'": table_of(3, **{"f-y": STANDARD}),
    "variable.X: give exactly one of cov and sd": with_variable(mean=1, sd=1, cov=1),
    "variable.X.sd: should be greater than or equal to 0": with_variable(mean=1, sd=-1),
    "variable.X.men: unknown key; did you mean 'mean'": with_variable(men=1, sd=1),
    "'normal', 'lognormal' or 'gumbel'": with_variable(mean=1, sd=1, distribution="weibull"),
    "needs a mean above 0": with_variable(mean=0, sd=1, distribution="lognormal"),
    "give sd instead": with_variable(mean=0, cov=0.1),
    "pair[1].modes names 'z'": with_pairs({"modes": ["a", "z"]}),
    "pair[1].given names 'z'": with_pairs({"given": ["z"]}),
    "two modes, not 3": with_pairs({"modes": ["a", "b", "c"]}),
    "(a, a) names a mode twice": with_pairs({"modes": ["a", "a"]}),
    "(a, b | b) names a mode twice": with_pairs({"given": ["b"]}),
    "stated twice": with_pairs({}, {"modes": ["b", "a"]}),
    "between -1 and 1": with_pairs({"tau": 1.2}),
    "did you mean 'gumbel'": with_pairs({"family": "gumble"}),
    "df belongs to the student family": with_pairs({"df": 4}),
    "not the edges of a vine": with_pairs({}, {"modes": ["b", "c"]}, {"modes": ["a", "c"], "given": ["d"]}),
    "among a, b, c contradict": with_pairs({}, {"modes": ["b", "c"]}, {"modes": ["a", "c"], "tau": -0.1}),
    "only 2 modes": table_of(3, 3, system={"k": 3}),
    "system.cut_sets names 'z'": table_of(3, 3, system={"cut_sets": [["z"]]}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_gets_one_message(message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        solve(MISTAKES[message])
    assert "\n" not in str(caught.value)


def test_json_has_the_promised_keys_and_the_page_is_written(tmp_path):
    page = tmp_path / "study.html"
    result = json.loads(spanwatch("study", STUDIES / "construction-indices.toml", "--json", "--output", page).stdout)
    assert result["modes"][0].keys() >= {"id", "beta", "pf"}
    assert result["pairs"][0].keys() >= {"modes", "given", "tau", "family", "pf"}
    assert result["system"].keys() >= {"beta", "pf", "beta_low", "beta_high", "method"}
    assert result["published_rules"].keys() == {"weakest_point", "worst_pair", "second_order", "weighted_second_order"}
    assert "4.6235" in page.read_text(encoding="utf-8")


def test_tables_name_the_unsafe_rules():
    assert re.search(r"worst_pair .* unsafe side", spanwatch("study", STUDIES / "construction-formulas.toml").stdout)


@pytest.mark.parametrize(("g", "cause"), [("open('made', 'w')", "not a function"), ("X**2 + 1", "did not converge")])
def test_a_bad_formula_exits_with_2_and_does_nothing(tmp_path, g, cause):
    (tmp_path / "bad.toml").write_text(f'[variable.X]\nmean = 0\nsd = 1\n[[mode]]\nid = "a"\ng = "{g}"\n')
    done = spanwatch("study", "bad.toml", "--json", status=2, cwd=tmp_path)
    assert re.fullmatch(rf"error: bad.toml: mode\['a'\].g: .*{cause}.*\n", done.stderr)
    assert not done.stdout
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("options", "status", "text"), [([], 0, "4.6235"), (["-o", "a.html"], 1, "spanwatch[studies]")]
)
def test_only_the_page_needs_an_extra(tmp_path, options, status, text):
    absent = dict.fromkeys(["plotly", "jinja2", "fastapi", "pyvinecopulib"])
    script = f"import sys; sys.modules.update({absent}); from spanwatch_workers.cli import main; main()"
    command = [sys.executable, "-c", script, "study", STUDIES / "construction-indices.toml", *options]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == status
    assert text in done.stdout + done.stderr
