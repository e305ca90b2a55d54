"""What follows when a solver's run fails."""

import platform

import pytest
from support import standard_problem

import fastrel as fr


def solved(script, limit_state="1 - y", **options):
    return standard_problem(limit_state, define={"y": fr.Solver(["sh", "-c", script, "{{x}}"], **options)})


def test_a_run_is_tried_as_often_as_stated_and_only_the_last_folder_stays(tmp_path):
    script = f"echo >> {tmp_path}/runs; test $(wc -l < {tmp_path}/runs) -gt 2 && echo $0"
    assert solved(script, retries=2, folder=tmp_path / "a").evaluate(x=0.25) == 0.75
    (tmp_path / "runs").unlink()
    with pytest.raises(fr.ModelError, match=rf"(?s)last of 2 attempts.*host: +{platform.node()}"):
        solved(script, retries=1, folder=tmp_path / "a").evaluate(x=0.25)
    assert len(list((tmp_path / "a").iterdir())) == 1


COLLAPSING = "awk -v x=$0 'BEGIN { if (x > 0.5) exit 1; print x }'"


@pytest.mark.parametrize("limit_state", ["1 - y", lambda y: -1.0 if y > 1 else 1.0])
def test_a_failed_run_can_count_as_a_failure(limit_state):
    wanted = fr.monte_carlo(standard_problem("0.5 - x"), samples=60, rng=1).failures
    problem = solved(COLLAPSING, limit_state, on_failure="nan")
    with pytest.warns(fr.ReliabilityWarning, match="counted as failures"):
        result = fr.monte_carlo(problem, samples=60, rng=1, on_nan="fail")
    assert result.failures == result.nan_count == wanted > 0
    with pytest.raises(fr.ModelError, match='on_nan="fail"'):
        fr.monte_carlo(problem, samples=60, rng=1)


def test_a_missing_program_is_no_failure_of_the_structure():
    solver = fr.Solver(["no-such-solver", "{{x}}"], on_failure="nan")
    with pytest.raises(fr.ModelError, match="could not be started"):
        fr.monte_carlo(standard_problem(solver), samples=5, rng=1, on_nan="fail")


@pytest.mark.parametrize("options", [{"retries": -1}, {"retries": 0.5}, {"on_failure": "fail"}])
def test_bad_options_are_refused(options):
    with pytest.raises(fr.InputError, match=next(iter(options))):
        solved("echo $0", **options)
