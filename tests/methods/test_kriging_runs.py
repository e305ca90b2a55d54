"""A surrogate together with a solver, a log, an executor, a checkpoint and saved results."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import fastrel as fr
from fastrel.cli import main

KRIGING = {"surrogate": "kriging", "rng": 0, "batch": 2}
LAWS = {
    fr.failure_probability: fr.Normal(mean=0, std=1),
    fr.interval_index: fr.Interval(-1, 1),
    fr.interval_importance: fr.Interval(-1, 1),
}
STUDY = """
[variables]
x = {law}
y = {law}

[solver]
name = "load"
command = ["sh", "-c", 'echo >> "$RUNS"; awk "BEGIN {{ print $0 + $1 }}"', "{{{{x}}}}", "{{{{y}}}}"]
log = "calls.jsonl"

[model]
limit_state = "4 - load"
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RUNS", str(tmp_path / "runs"))
    with threadpool_limits(1):
        yield


def timeless(result):
    return result.to_dict() | {"seconds": 0}


@pytest.mark.parametrize(
    ("method", "law", "field", "truth"),
    [
        ("failure_probability", '{ dist = "normal", mean = 0, std = 1 }', "pf", math.erfc(2) / 2),
        ("interval_index", "{ interval = [-1, 1] }", "eta", 2),
    ],
    ids=["pf", "interval"],
)
def test_a_solver_is_learnt_and_a_rerun_takes_every_call_from_its_log(method, law, field, truth):
    Path("study.toml").write_text(STUDY.format(law=law))
    command = (
        f"run study.toml --allow-commands --method {method} --set surrogate=kriging --set batch=2 --seed 0"
    )
    results = []
    for workers in (2, 1):
        assert main(f"{command} --workers {workers} --output {workers}.json".split()) == 0
        results += fr.load_results(f"{workers}.json")
    first, second = results
    assert getattr(first, field) == pytest.approx(truth, rel=0.06)
    assert (first.converged, first.warnings) == (True, ())
    assert timeless(second) == timeless(first)
    assert (
        Path("runs").read_text().count("\n") - 2 == first.calls == len(first.surrogate.points["x"])
    )  # 2 checks
    assert "between the calls" in repr(first)


class Model:
    """Counts its calls, and is interrupted at one of them."""

    def __init__(self):
        self.calls, self.last = [], math.inf

    def __call__(self, x, y):
        if len(self.calls) >= self.last:
            raise KeyboardInterrupt
        self.calls.append((x, y))
        return 3 - x - y - 0.1 * x * y


@pytest.mark.parametrize("method", LAWS)
def test_a_resumed_run_is_the_uninterrupted_one_and_repeats_no_call(method):
    model = Model()
    problem = fr.Problem(fr.BlackBox(model), dict.fromkeys("xy", LAWS[method]))
    whole = method(problem, **KRIGING)
    expected, model.calls, model.last = model.calls, [], 8
    with pytest.raises(KeyboardInterrupt):
        method(problem, checkpoint="saved", **KRIGING)
    model.last = math.inf
    assert timeless(method(problem, checkpoint="saved", **KRIGING)) == timeless(whole)
    assert model.calls[:8] + model.calls[10:] == expected
    assert set(model.calls[8:10]) < set(expected[:8])  # the check that it is the same model


def test_other_processes_make_the_same_calls():
    model = fr.BlackBox(lambda x, y: 3 - x - y - 0.1 * x * y)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for method, law in LAWS.items():
            problem = fr.Problem(model, {"x": law, "y": law})
            assert timeless(method(problem, executor=pool, **KRIGING)) == timeless(method(problem, **KRIGING))
