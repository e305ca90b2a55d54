"""A warning keeps its code, from the run to Python's warnings, a file and a pickle."""

import json
import pickle

import pytest
from support import standard_problem

import fastrel as fr
from fastrel.cli import main

WITH_A_GAP = "2 - x + 0*sqrt(x + 2)"
WORDS = {
    "all_failed": "samples failed",
    "budget_spent": "budget ran out",
    "design_point_kink": "on a kink",
    "fails_at_means": "check the sign",
    "form_left_out": "FORM was left out",
    "nan_counted": "counted as failures",
    "no_design_point": "For the lower bound",
    "no_failures": "No failure was seen",
    "sampling_disagrees": "FORM and sampling disagree",
}


def short_count():
    return fr.monte_carlo(standard_problem(WITH_A_GAP), samples=1000, target_cov=0.01, on_nan="fail", rng=1)


def unbounded_ura():
    return fr.ura(fr.Problem("y - x", {"x": fr.Uniform(0, 1), "y": fr.Interval(0.9, 2)}))


def analyzed(limit_state, names, **options):
    return fr.analyze(standard_problem(limit_state, names), target_cov=0.05, rng=1, **options)[-1]


@pytest.mark.parametrize(
    ("run", "codes"),
    [
        (short_count, ("nan_counted", "budget_spent")),
        (lambda: fr.monte_carlo(standard_problem("9 - x"), samples=100, rng=1), ("no_failures",)),
        (
            lambda: fr.monte_carlo(standard_problem("x - 9"), samples=100, rng=1),
            ("all_failed", "fails_at_means"),
        ),
        (unbounded_ura, ("no_design_point",)),
        (lambda: analyzed("max(2 - x, 2 - y)", "x y"), ("design_point_kink", "sampling_disagrees")),
        (
            lambda: analyzed("2 - x + 0*sqrt(abs(x) - 0.1)", "x", on_nan="fail"),
            ("nan_counted", "form_left_out"),
        ),
    ],
    ids=["two", "none fail", "all fail", "relayed", "replaced by analyze", "added by analyze"],
)
def test_codes_line_up_with_the_texts_and_with_what_is_issued(run, codes):
    with pytest.warns(fr.ReliabilityWarning) as issued:
        result = run()
    assert result.warning_codes == codes
    pairs = list(zip(codes, result.warnings, strict=True))
    assert [(code, text) for code, text in pairs if WORDS[code] not in text] == []
    assert [(each.message.code, str(each.message)) for each in issued] == pairs


def test_a_sound_result_has_no_codes():
    assert fr.monte_carlo(standard_problem("1 - x"), samples=1000, rng=1).warning_codes == ()


def test_codes_survive_pickling():
    with pytest.warns(fr.ReliabilityWarning) as issued:
        result = short_count()
    result, warning = pickle.loads(pickle.dumps((result, issued[0].message)))
    assert result.warning_codes == ("nan_counted", "budget_spent")
    assert (warning.code, str(warning)) == ("nan_counted", result.warnings[0])


def test_a_result_pickled_without_codes_is_uncoded():
    with pytest.warns(fr.ReliabilityWarning):
        result = short_count()
    del vars(result)["warning_codes"]
    assert pickle.loads(pickle.dumps(result)).warning_codes == ("uncoded", "uncoded")


@pytest.fixture
def saved(tmp_path):
    study, output = tmp_path / "study.toml", tmp_path / "results.json"
    study.write_text(
        f'[variables]\nx = {{dist = "normal", mean = 0, std = 1}}\n[model]\nlimit_state = "{WITH_A_GAP}"\n'
        '[[analysis]]\nmethod = "monte_carlo"\nsamples = 1000\ntarget_cov = 0.01\non_nan = "fail"\nseed = 1\n'
    )
    assert main(["run", str(study), "--output", str(output)]) == 3
    return output


def test_codes_survive_saving(saved):
    (result,) = fr.load_results(saved)
    assert result.warning_codes == ("nan_counted", "budget_spent")


def test_a_result_saved_without_codes_is_uncoded(saved):
    document = json.loads(saved.read_text())
    del document["results"][0]["warning_codes"]
    saved.write_text(json.dumps(document))
    (result,) = fr.load_results(saved)
    assert result.warning_codes == ("uncoded", "uncoded")
    assert list(result.warnings) == document["results"][0]["warnings"]
