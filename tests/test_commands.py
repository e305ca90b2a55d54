"""`fastrel example`, `fastrel check` and `fastrel bench`."""

import sys
from importlib import import_module

import pytest

import fastrel as fr
from fastrel.cli import main
from fastrel.cli.baseline import count_failures
from fastrel.core.registry import METHODS
from fastrel.model.problem import model_of
from fastrel.study.analysis import Analysis

ROD = """title = "Rod\\u001b"
[variables]
r = { dist = "Normal", mean = 5, cov = 0.2 }
spare = { interval = [1, 2] }
[model]
limit_state = "r - 3"
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, study=ROD):
        (tmp_path / "rod.toml").write_text(study)
        status = main(line.split())
        return status, "".join(capsys.readouterr())

    return command


def test_every_listed_example_is_written_and_passes_the_check(command, tmp_path):
    _, listing = command("example")
    titles = dict(line.split(maxsplit=1) for line in listing.split("\n\n")[0].splitlines())
    assert {"tube", "calculix"} < titles.keys()
    for name, title in titles.items():
        assert command(f"example {name} --into {name}")[0] == 0
        [study] = (tmp_path / name).glob("*.toml")
        status, text = command(f"check {name}/{study.name} --allow-commands")
        assert (status, text.splitlines()[0]) == (0, title)


def test_an_example_overwrites_nothing(command, tmp_path):
    (tmp_path / "beam.inp").write_text("mine")
    assert command("example calculix")[0] == 2
    assert (tmp_path / "beam.inp").read_text() == "mine"
    assert not (tmp_path / "beam.toml").exists()
    assert "Did you mean 'tube'" in command("example tub")[1]
    assert command("example tube --into beam.inp")[0] == 1


def test_check_shows_what_was_understood(command):
    status, text = command("check rod.toml")
    assert status == 0
    expected = [
        "Rod\\x1b",
        "cov=0.2; std=1)",
        "Interval(1, 2)  (not used)",
        "cython",
        "no [[analysis]]",
        "then form",
        "Likely slips",
        "no part in the limit state",
    ]
    assert [part for part in expected if part not in text] == []


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ('"interval_index"', "Use failure_probability"),
        ('"monte_carlo"\nsamples = 0.5', "samples must be a whole number"),
        ('"monte_carlo"\non_nan = "skip"', 'on_nan must be "raise" or "fail"'),
    ],
)
def test_check_finds_what_would_stop_a_run(command, analysis, message):
    status, text = command("check rod.toml", f"{ROD}[[analysis]]\nmethod = {analysis}")
    assert (status, message in text) == (2, True)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"analyze"}))
def test_check_refuses_a_kind_in_the_method_s_own_words(method):
    fuzzy = fr.Normal(mean=fr.Triangular(1, 2, 3), std=1)
    problem = fr.Problem("x", {"x": fuzzy if method.startswith("interval") else fr.Interval(1, 2)})
    with pytest.raises(fr.InputError) as checked:
        Analysis(method).check(problem)
    with pytest.raises(fr.InputError) as run:
        Analysis(method).run(problem)
    assert str(checked.value) == str(run.value)


def test_neither_check_nor_bench_runs_a_solver(command, tmp_path):
    words = [sys.executable, "-c", f'open("{tmp_path}/ran", "w")', "{{r}}"]
    study = ROD.replace("r - 3", "u") + f"[solver]\nname = 'u'\nlog = 'log'\ncommand = {words}"
    assert command("check rod.toml", study)[0] == 2
    assert command("check rod.toml --allow-commands", study)[0] == 0
    assert "formulas only" in command("bench rod.toml", study)[1]
    assert [path.name for path in tmp_path.iterdir()] == ["rod.toml"]


@pytest.mark.parametrize("correlation", [None, [("x", "y", 0.5)]])
@pytest.mark.parametrize(
    "law",
    [
        *(law(mean=2, std=0.5) for law in (fr.LogNormal, fr.Gumbel, fr.Weibull, fr.Gamma, fr.Uniform)),
        fr.Beta(alpha=2, beta=3, lower=1, upper=4),
        fr.TruncatedNormal(location=1, scale=1, lower=1.5),
        fr.TruncatedNormal(location=2, scale=1, lower=1, upper=2.5),
    ],
)
def test_the_baseline_counts_the_same_probability(law, correlation):
    g = fr.Series("where(y < 0, x*x - 3, x - y) + (x >= 2)*sin(x*x)", "max(3 - x, y)")
    problem = fr.Problem(g, {"x": law, "y": fr.Normal(mean=0, std=1)}, correlation=correlation)
    result = fr.monte_carlo(problem, samples=50_000, rng=1)
    failures = count_failures(model_of(problem), 50_000, 1)
    assert failures / 50_000 == pytest.approx(result.pf, abs=6 * result.std_error)
    assert result.std_error < 0.05 * min(result.pf, 1 - result.pf)


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ("", "", 0, "The estimates agree"),
        ("r - 3", "r + 9", 0, "Too few samples failed"),
        ("r - 3", "-1", 0, "Too few samples survived"),
        ("r - 3", "r - 2*spare", 0, "Interval variables are held"),
        ("mean = 5", "mean = { triangular = [4, 5, 6] }", 0, "parameters are held"),
        ("r - 3", "spare", 2, "intervals alone"),
    ],
)
def test_bench_says_what_it_did(command, old, new, status, message):
    outcome = command("bench rod.toml --samples 2e4", ROD.replace(old, new))
    assert (outcome[0], message in outcome[1]) == (status, True)


def test_bench_gives_no_ratio_for_estimates_that_differ(command, monkeypatch):
    monkeypatch.setattr(import_module("fastrel.cli.bench"), "count_failures", lambda *_: 0)
    status, text = command("bench rod.toml --samples 2e4")
    assert (status, "differ" in text, "speed" in text) == (3, True, False)
