"""Likely slips are pointed out by every method, sound problems are left alone, and neither costs a call."""

import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numba import njit
from scipy import stats
from support import ROOT, RUNS, STANDARD, case

import fastrel as fr
from fastrel.cli import main
from fastrel.core.registry import METHODS
from fastrel.core.slips import slips_of

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")

RS = {"r": fr.Normal(mean=5, std=0.5), "s": fr.Normal(mean=2, std=1)}
PBOX = RS | {"r": fr.Normal(mean=fr.Interval(4, 5), std=0.5)}
FUZZY = RS | {"r": fr.Normal(mean=fr.Triangular(4, 4.5, 5), std=0.5)}
MIXED = RS | {"r": fr.Interval(4, 5)}
OF_VALUES = {"fails_at_means", "zero_plateau"}


def codes(problem):
    return [slip.code for slip in slips_of(problem)]


@njit
def clipped(r, s):
    return max(r - s, 0.0)


SLIPS = {
    "e for ecc": ("unused_variable", "built-in constant", "r - e", {"r": RS["r"], "ecc": RS["s"]}, {}),
    "near name": (
        "unused_variable",
        "'load'.*'load2'",
        "r - load",
        {"r": RS["r"], "load": RS["s"], "load2": RS["s"]},
        {},
    ),
    "idle argument": ("unused_variable", "'s'", lambda r, s: r - 2, RS, {}),
    "missing argument": ("unused_variable", "'s'", fr.BlackBox(lambda r: r - 2), RS, {}),
    "constant": ("hidden_constant", "'s'", "r - s", RS, {"constants": {"s": 100}}),
    "default": ("miscased_argument", "'K'.*'k'", lambda r, s, K=1: K * r - s, RS, {"constants": {"k": 2}}),
    "sign": ("fails_at_means", "sign", "s - r", RS, {}),
    "narrowly": ("fails_at_means", "sign", "r - s - 3.1", RS, {}),
    "sign, mixed": ("fails_at_means", "sign", "s - r", MIXED, {}),
    "sign, p-box": ("fails_at_means", "sign", "s - r", PBOX, {}),
    "percent": ("large_cov", "0.1", "r - s", RS | {"r": fr.LogNormal(mean=300, cov=10)}, {}),
    "percent, p-box": (
        "large_cov",
        "'r'",
        "r - s",
        RS | {"r": fr.LogNormal(mean=300, cov=fr.Interval(8, 12))},
        {},
    ),
    "clipped": ("zero_plateau", "exactly 0", "max(r - s, 0)", RS, {}),
    "clipped far out": ("zero_plateau", "exactly 0", "max(r - s + 3, 0)", RS, {}),
    "clipped part": ("zero_plateau", "exactly 0", fr.Series("max(r - s, 0)", "r - 1"), RS, {}),
    "clipped in Numba": ("zero_plateau", "exactly 0", clipped, RS, {}),
    "flag": ("zero_plateau", "exactly 0", "where(r > s, 1, 0)", RS, {}),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_is_found_and_named(name):
    code, words, g, variables, options = SLIPS[name]
    problem = fr.Problem(g, variables, **options)
    assert codes(problem) == [code]
    assert re.search(words, slips_of(problem)[0].text)


def test_a_default_that_leaves_a_variable_out():
    problem = fr.Problem(lambda r, S=2.0: r - S, RS)
    assert codes(problem) == ["unused_variable", "miscased_argument"]


SOUND = {
    "parts": (fr.Series("r - 3", "6 - s"), RS, {}),
    "only correlated": ("r - 3", RS, {"correlation": [("r", "s", 0.5)]}),
    "by a definition": ("r - load", RS, {"define": {"load": "2*s"}}),
    "one part of a study": ("sway", RS, {"define": {"sway": "r - 3", "beam": lambda s: 6 - s}}),
    "switched off": ("r - where(k > 0, s, 0)", RS, {"constants": {"k": 0}}),
    "only in a constraint": ("3 - a", dict.fromkeys("ab", fr.Interval(0, 2)), {"constraints": ["a <= b"]}),
    "both cases": (lambda r, s, R=1.0: R * r - s, RS, {}),
    "zero at the means": ("r - s - 3", RS, {}),
    "a load that is often absent": ("r - max(s - 2, 0)", RS, {}),
    "a flag with a sign": ("where(r > s, 1, -1)", RS, {}),
    "a wide std": ("9000 - r", {"r": fr.LogNormal(mean=1, std=10)}, {}),
    "no mean": ("1000 - r", {"r": stats.cauchy()}, {}),
    "safe for some values": ("r - s - 2.8", MIXED, {}),
    "safe for some parameters": ("r - s - 2.8", PBOX, {}),
    "intervals alone": ("a - 5", {"a": fr.Interval(0, 2)}, {}),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_problem_has_none(name):
    g, variables, options = SOUND[name]
    assert codes(fr.Problem(g, variables, **options)) == []


def test_the_examples_and_the_reference_cases_have_none():
    """Two of them fail at the means and hardly anywhere else, and one is nearly certain to fail."""
    paths = [*ROOT.glob("fastrel/examples/*.toml"), *ROOT.glob("tests/cases/[hp]*/*.toml")]
    found = {path.stem: codes(fr.load_study(path).problem) for path in paths}
    assert {name: each for name, each in found.items() if each} == {
        "almost_certain_failure": ["fails_at_means"]
    }


@pytest.mark.parametrize("name", sorted(METHODS.keys() - {"analyze"}))
def test_every_method_passes_a_slip_on(name):
    method, study, options = RUNS[name]
    sound = case(study.removeprefix("hidden "))
    hidden = {next(iter(sound.variables)): 1.0}
    stated = {"define": sound.define, "constraints": sound.constraints, "correlation": sound.correlation}
    problem = fr.Problem(
        sound.limit_state, sound.variables, constants={**sound.constants, **hidden}, **stated
    )
    with pytest.warns(fr.ReliabilityWarning, match="hides the constant"):
        assert method(problem, rng=1, **options).warning_codes.count("hidden_constant") == 1


def test_a_report_shows_a_slip(tmp_path):
    study, page = tmp_path / "study.toml", tmp_path / "report.html"
    study.write_text(
        '[variables]\nr = {dist = "lognormal", mean = 300, cov = 10}\n[model]\nlimit_state = "r - 1"\n'
    )
    main(["run", str(study), "--method", "form", "--report", str(page)])
    assert "is written 0.1" in page.read_text(encoding="utf-8")


ON_A_BLACK_BOX = {
    "monte_carlo": (fr.monte_carlo, RS, {"samples": 5000}),
    "failure_probability": (fr.failure_probability, RS, {}),
    "importance_sampling": (fr.importance_sampling, RS, {"samples": 2000}),
    "subset_simulation": (fr.subset_simulation, RS, {"samples": 500}),
    "form": (fr.form, RS, {}),
    "ura": (fr.ura, MIXED, {}),
    "pbox_bounds": (fr.pbox_bounds, PBOX, {"target_cov": 0.2}),
    "fuzzy_pf": (fr.fuzzy_pf, FUZZY, {"target_cov": 0.2, "levels": 2}),
}


@pytest.mark.parametrize("name", ON_A_BLACK_BOX)
@pytest.mark.parametrize(
    ("g", "slips"),
    [
        (lambda r, s: r - s, set()),
        (lambda r, s: s - r, {"fails_at_means"}),
        (lambda r, s: np.maximum(r - s, 0), {"zero_plateau"}),
    ],
    ids=["sound", "sign", "clipped"],
)
def test_a_black_box_shows_its_slips_in_the_calls_of_the_run(name, g, slips):
    (method, variables, options), calls = ON_A_BLACK_BOX[name], []

    def counted(r, s):
        calls.append(1)
        return g(r, s)

    problem = fr.Problem(fr.BlackBox(counted), variables)
    assert (codes(problem), calls) == ([], [])
    result = method(problem, rng=1, **options)
    assert OF_VALUES.intersection(result.warning_codes) == slips
    assert len(calls) <= result.calls


def test_zeros_are_counted_by_an_executor_and_kept_in_a_checkpoint(tmp_path):
    problem = fr.Problem(fr.BlackBox(lambda r, s: min(max(r - s - 1, 0), r - 4)), RS)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        places = [{}, {"executor": pool}, *[{"checkpoint": tmp_path / "work"}] * 2]
        results = [fr.monte_carlo(problem, samples=5000, rng=1, **place) for place in places]
    assert {(each.failures, each.warning_codes) for each in results} == {
        (results[0].failures, ("zero_plateau",))
    }


def test_a_loop_in_numba_is_not_tried_far_out():
    @njit
    def margin(x):
        if abs(x) > 5:
            return 0.0
        return 10.0 - x

    assert codes(fr.Problem(margin, {"x": STANDARD})) == []


@pytest.mark.parametrize("name", sorted(METHODS))
@pytest.mark.parametrize("keyword", ["seed", "random_state"])
def test_seed_is_a_type_error_that_names_rng(name, keyword):
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{keyword}'. Did you mean 'rng'"):
        getattr(fr, name)(fr.Problem("r - s", RS), **{keyword: 1})
