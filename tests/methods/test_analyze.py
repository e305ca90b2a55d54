"""`analyze`, and the command on a study that names no analysis."""

import json
import re

import pytest
from scipy import stats
from support import (
    REFERENCE,
    ROOT,
    assert_estimates,
    black_box,
    case,
    doubts_of,
    standard_problem,
    study_path,
)

import fastrel as fr
from fastrel.cli import main
from fastrel.core.registry import METHODS
from fastrel.study.analysis import option_names


def test_methods_that_agree_make_no_remark():
    sampled, first_order = fr.analyze(case("r_s"), rng=1)
    assert (sampled.method, first_order.method) == ("failure_probability", "form")
    assert_estimates(sampled.pf, sampled.std_error, REFERENCE["r_s"]["pf"], 0.011)
    assert first_order.beta == pytest.approx(REFERENCE["r_s"]["beta"])


@pytest.mark.parametrize("sign", [1, -1], ids=["pf near 0", "pf near 1"])
def test_a_disagreement_is_remarked_on(sign):
    with pytest.warns(fr.ReliabilityWarning, match="FORM and sampling disagree") as issued:
        sampled, first_order = fr.analyze(standard_problem(f"{sign}*(3 - x + 0.2*y**2)", "x y"), rng=1)
    assert (doubts_of(sampled), doubts_of(first_order)) == ((), (str(issued[-1].message),))
    assert issued[-1].filename == __file__


def test_a_failed_search_does_not_count_as_a_disagreement():
    with pytest.warns(fr.ReliabilityWarning, match="did not converge"):
        sampled, first_order = fr.analyze(black_box(standard_problem("where(x > 2, -1, 1)")), rng=1)
    assert (sampled.converged, first_order.converged, len(first_order.warnings)) == (True, False, 1)


def test_the_seed_of_a_result_repeats_both():
    first = fr.analyze(case("r_s"))
    again = fr.analyze(case("r_s"), rng=first[1].seed)
    assert [(result.pf, result.calls) for result in again] == [(result.pf, result.calls) for result in first]


def test_the_options_that_its_messages_suggest_reach_the_sampler():
    problem = standard_problem("2 - x + 0*sqrt(x + 2)")
    with pytest.raises(fr.ModelError, match="on_nan"):
        fr.analyze(problem, rng=1)
    with pytest.warns(fr.ReliabilityWarning):
        sampled, _ = fr.analyze(problem, on_nan="fail", target_cov=1e-4, max_calls=50_000, rng=1)
    assert_estimates(sampled.pf, sampled.std_error, 2 * stats.norm.sf(2), 0.02)
    assert sampled.calls <= 50_000 + 1  # one more confirms a NaN
    assert not sampled.converged
    for words in ("budget ran out", "and not 0.0001", "counted as failures"):
        assert any(words in text for text in sampled.warnings), words


def test_the_command_analyses_a_study_that_names_no_analysis(capsys):
    assert main(["run", str(study_path("rp22")), "--seed", "1", "--set", "target_cov=0.003", "--json"]) == 0
    sampled, first_order = json.loads(capsys.readouterr().out)["results"]
    assert sampled["cov"] <= 0.003
    assert_estimates(sampled["pf"], sampled["std_error"], REFERENCE["rp22"]["pf"], 0.0031)
    assert first_order["beta"] == pytest.approx(2.5)

    assert main(["run", str(study_path("rp22")), "--seed", "1"]) == 0
    assert "Warning: FORM and sampling disagree" in capsys.readouterr().out


@pytest.mark.parametrize("method", METHODS)
def test_the_manual_lists_the_options_of_every_method(method):
    (cell,) = re.findall(
        rf"^\| `{method}` \|.*\|(.*)\|$", (ROOT / "docs/study-files.md").read_text(), re.MULTILINE
    )
    assert [*re.findall(r"`(\w+)`", cell), "seed", "workers", "progress"] == option_names(method)


def test_a_sampled_result_is_kept_when_form_has_no_start():
    with pytest.warns(fr.ReliabilityWarning):
        (sampled,) = fr.analyze(standard_problem("2 - x + 0*sqrt(abs(x) - 0.1)"), on_nan="fail", rng=1)
    assert_estimates(sampled.pf, sampled.std_error, stats.norm.sf(2) + 1 - 2 * stats.norm.sf(0.1), 0.011)
    assert "FORM was left out" in sampled.warnings[-1]
