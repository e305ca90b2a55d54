"""Stored work of a model that has changed is refused, and that of one which has not is used."""

import functools
import time
import types

import numpy as np
import pytest
from support import standard_problem

import fastrel as fr

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")
SOURCE = """
import math
FACTOR = TAIL = 1.0
def demand(x):
    return FACTOR * x + (TAIL * (x - 1.2) if x > 1.2 else 0)
def rare(x):
    return TAIL if x > 5.5 else 0.0
def settled(x):
    while x > 1e9:
        x /= 2
    return x
"""


@pytest.fixture
def loads():
    """Another module, into which no fingerprint looks."""
    module = types.ModuleType("loads")
    exec(SOURCE, vars(module))
    return module


def counted(problem, folder, **options):
    return fr.monte_carlo(problem, samples=300, rng=1, checkpoint=folder, **options)


MODELS = {
    "black box": lambda loads: fr.BlackBox(lambda x: 2 - loads.demand(x)),
    "vectorised": lambda loads: fr.BlackBox(lambda x: 2 - np.vectorize(loads.demand)(x), vectorized=True),
    "python": lambda loads: lambda x: 2 - loads.demand(x) + 0 * len(f"{x}"),
    "traced": lambda loads: lambda x: 2 - loads.demand(x),
    "compiled": lambda loads: lambda x: 2 - loads.demand(loads.settled(x)),
}


@pytest.mark.parametrize("edit", ["FACTOR", "TAIL"])
@pytest.mark.parametrize("name", MODELS)
def test_an_edit_in_another_module_is_refused_until_it_is_undone(name, edit, loads, tmp_path):
    def run():
        return counted(standard_problem(MODELS[name](loads)), tmp_path).failures

    first = run()
    assert run() == first
    setattr(loads, edit, 1.01)
    with pytest.raises(fr.InputError, match="before a change"):
        run()
    setattr(loads, edit, 1.0)
    assert run() == first


@pytest.mark.parametrize("iterates", [False, True])
def test_an_edit_far_in_the_tail_of_a_frozen_function_is_refused(iterates, loads, tmp_path):
    functions = [lambda x: 7 - x - loads.rare(x), lambda x: 7 - loads.settled(x) - loads.rare(x)]
    counted(standard_problem(functions[iterates]), tmp_path)
    loads.TAIL = 1.5
    with pytest.raises(fr.InputError, match="before a change"):
        counted(standard_problem(functions[iterates]), tmp_path)


def test_an_edit_in_the_tail_of_a_definition_is_refused(loads, tmp_path):
    problem = standard_problem("2 - y", define={"y": fr.BlackBox(lambda x: loads.demand(x))})
    counted(problem, tmp_path)
    loads.TAIL = 2
    with pytest.raises(fr.InputError, match="model for 'y' before a change"):
        counted(problem, tmp_path)


def test_the_revision_in_the_error_lets_a_harmless_edit_pass(loads, tmp_path):
    def margin(x):
        return 2 - loads.demand(x)

    first = counted(standard_problem(fr.BlackBox(margin)), tmp_path)
    loads.FACTOR = 1.001
    with pytest.raises(fr.InputError) as refusal:
        counted(standard_problem(fr.BlackBox(margin)), tmp_path)
    revision = str(refusal.value).split("revision='")[1].split("'")[0]
    loads.demand = None  # and so it is not called
    assert counted(standard_problem(fr.BlackBox(margin, revision=revision)), tmp_path).pf == first.pf


def test_a_log_is_checked_with_its_own_constants_and_only_once(loads, tmp_path):
    loads.calls = []

    def margin(x, k):
        loads.calls.append(x)
        return k - loads.demand(x)

    def made(k):
        return standard_problem(fr.BlackBox(margin, log=tmp_path / "log"), constants={"k": k})

    for k in (2, 3):
        counted(made(k), None)
    loads.calls.clear()
    counted(again := made(2), tmp_path / "saved")
    counted(again, None)
    assert len(loads.calls) == 2
    counted(made(2), tmp_path / "saved")  # one check serves for both
    assert len(loads.calls) == 4
    loads.FACTOR = 1.1
    for use in (lambda: counted(made(3), None), made(3).evaluate):
        with pytest.raises(fr.InputError, match=r"evaluation log.*before a change: at x=.*revision="):
            use()


NOISES = {
    "small": lambda rng: 1e-3 * rng.normal(),
    "large": lambda rng: rng.normal(),
    "heavy": lambda rng: 0.1 * rng.standard_cauchy(),
    "a coin": lambda rng: rng.integers(2),
    "a rare load": lambda rng: -9.0 * (rng.random() < 0.01),
}


@pytest.mark.parametrize("name", NOISES)
def test_a_noisy_model_resumes(name, loads, tmp_path):
    loads.noise, loads.rng = NOISES[name], np.random.default_rng(0)
    problem = standard_problem(fr.BlackBox(lambda x: 2 - x + loads.noise(loads.rng)))
    for trial in range(12):
        assert len({counted(problem, tmp_path / str(trial)).failures for _ in range(3)}) == 1


def test_an_edit_far_beyond_the_noise_is_refused(loads, tmp_path):
    loads.rng = np.random.default_rng(0)
    problem = standard_problem(fr.BlackBox(lambda x: 2 * loads.FACTOR - x + 1e-3 * loads.rng.normal()))
    counted(problem, tmp_path)
    loads.FACTOR = 1.1
    with pytest.raises(fr.InputError, match="before a change"):
        counted(problem, tmp_path)


def test_a_solver_is_run_again_unless_it_has_a_revision(tmp_path):
    def beta(factor, folder, **options):
        (tmp_path / "mesh").write_text(f"{factor}\n")
        solver = fr.Solver(["sh", "-c", f"awk -v x={{{{x}}}} '{{print $1*x}}' {tmp_path}/mesh"], **options)
        return fr.form(standard_problem("2 - y", define={"y": solver}), checkpoint=tmp_path / folder).beta

    assert beta(1, "a") == beta(1, "a") == beta(1, "b", revision="1") == pytest.approx(2)
    with pytest.raises(fr.InputError, match="and now gives"):
        beta(2, "a")
    assert beta(2, "b", revision="1") == pytest.approx(2)
    with pytest.raises(fr.InputError, match="revision was '1', and is '2'"):
        beta(2, "b", revision="2")


def test_calls_do_not_outlive_the_checkpoints_file(loads, tmp_path):
    def margin(x):
        time.sleep(1e-3)
        return loads.FACTOR - x

    fr.form(standard_problem(fr.BlackBox(margin)), checkpoint=tmp_path)
    (tmp_path / "checkpoint.sqlite").unlink()
    loads.FACTOR = 3
    assert fr.form(standard_problem(fr.BlackBox(margin)), checkpoint=tmp_path).beta == pytest.approx(3)


def test_a_study_with_a_log_notices_its_data_file(tmp_path):
    (tmp_path / "beam.py").write_text(
        f"from pathlib import Path\ndef g(x):\n    return float(Path({str(tmp_path / 'k')!r}).read_text()) - x\n"
    )
    (study := tmp_path / "study.toml").write_text(
        '[variables]\nx = { dist = "normal", mean = 0, std = 1 }\n'
        '[model]\nlimit_state = { python = "beam.py:g", log = "log" }\n'
    )
    (tmp_path / "k").write_text("2")
    fr.form(fr.load_study(study, allow_commands=True).problem)
    (tmp_path / "k").write_text("3")
    with pytest.raises(fr.InputError, match="before a change"):
        fr.form(fr.load_study(study, allow_commands=True).problem)


def test_a_first_revision_does_not_vouch_for_earlier_calls_unless_it_was_offered(tmp_path):
    def beta(factor, **options):
        (tmp_path / "mesh").write_text(f"{factor}\n")
        command = ["sh", "-c", f"awk -v x={{{{x}}}} '{{print $1*x}}' {tmp_path}/mesh"]
        problem = standard_problem("2 - y", define={"y": fr.Solver(command, **options)})
        return fr.form(problem, checkpoint=tmp_path / "saved").beta

    beta(1, log=tmp_path / "log")
    with pytest.raises(fr.InputError, match="and now gives") as refusal:
        beta(2, revision="mesh 2")
    offered = str(refusal.value).split("revision='")[1].split("'")[0]
    assert beta(2, log=tmp_path / "log", revision=offered) == pytest.approx(2)


def test_failed_runs_are_kept_until_their_cause_has_gone(tmp_path):
    script = f"echo >> {tmp_path}/runs; case $0 in -*) test -e {tmp_path}/licence || exit 1;; esac; echo $0"

    def count(**options):
        (tmp_path / "runs").write_text("")
        problem = standard_problem("1 - y", define={"y": fr.Solver(["sh", "-c", script, "{{x}}"], **options)})
        result = fr.monte_carlo(problem, samples=30, rng=1, on_nan="fail", checkpoint=tmp_path / "saved")
        return result.nan_count, len((tmp_path / "runs").read_text())

    failed, _ = count(on_failure="nan")
    assert count(on_failure="nan") == (failed, 4)
    with pytest.raises(fr.ModelError, match="exit status"):
        count()
    (tmp_path / "licence").touch()
    assert count(on_failure="nan") == (0, failed + 4)


@pytest.mark.parametrize("side", [-1, 1])
def test_an_edit_at_either_end_of_any_output_is_refused(side, loads, tmp_path):
    box = fr.BlackBox(lambda x, y: (x, side * loads.demand(side * y)))
    problem = standard_problem("3 - a - b", "x y", define={("a", "b"): box})
    counted(problem, tmp_path)
    loads.TAIL = 2
    with pytest.raises(fr.InputError, match="before a change"):
        counted(problem, tmp_path)


def test_slight_noise_does_not_hide_an_edit_in_the_tail(loads, tmp_path):
    loads.rng = np.random.default_rng(0)
    problem = standard_problem(fr.BlackBox(lambda x: 2 - loads.demand(x) + 1e-4 * loads.rng.normal()))
    counted(problem, tmp_path)
    loads.TAIL = 2
    with pytest.raises(fr.InputError, match="before a change"):
        counted(problem, tmp_path)


def habits(state):
    """Models whose values depend a little on their calls, and not on an edit."""
    calls = []

    def counting(x):
        calls.append(x)
        return 2 - x

    def warm(x):
        state.last = x + 1e-3 * np.tanh(getattr(state, "last", 0) - x)
        return 2 - state.last

    state.cached = functools.cache(lambda x: 2 - x + 0.1 * state.rng.normal())
    return {
        "a count": (counting, False),
        "a warm start": (warm, False),
        "noise and a cache": (lambda x: state.cached(x), False),
        "no short batch": (lambda x: 2 - x + 0 * x[1], True),
        "a shared iteration": (lambda x: 2 - x + 2e-3 * np.tanh(np.ptp(x)), True),
    }


@pytest.mark.parametrize("name", habits(types.ModuleType("state")))
def test_a_model_with_a_habit_is_not_taken_for_another(name, loads, tmp_path):
    loads.rng, counts = np.random.default_rng(0), set()
    for folder in ("saved", None, "saved"):
        box = fr.BlackBox(*habits(loads)[name], log=tmp_path / "log")
        counts.add(counted(standard_problem(box), folder and tmp_path / folder).failures)
    assert len(counts) == 1
