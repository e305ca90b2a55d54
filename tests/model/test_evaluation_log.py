import math
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, g_at, standard_problem

import fastrel as fr
from fastrel.model.external.evaluations import EvaluationLog

LOG = Path("calls.jsonl")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counted(limit=2.0, **options):
    """A logged problem, and the list of its true calls."""
    calls = []

    def g(x):
        calls.append(x)
        return limit - x

    return standard_problem(fr.BlackBox(g, log=LOG, **options)), calls


def cat(**options):
    return standard_problem(fr.Solver(["cat", "deck"], template="deck", log=LOG, folder="runs", **options))


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_rerun_calls_only_new_points(vectorized):
    g_at(counted(vectorized=vectorized)[0], x=[0.1, 0.2])
    problem, calls = counted(vectorized=vectorized)
    assert g_at(problem, x=[0.2, 0.3, 0.1]).tolist() == [1.8, 1.7, 1.9]
    assert calls == [0.3]


def test_a_solver_repeats_only_what_it_checks():
    Path("deck").write_text("{{x}}")
    first = fr.monte_carlo(cat(keep=True), samples=20, rng=1, workers=4)
    again = fr.monte_carlo(cat(keep=True), samples=20, rng=1)
    assert (again.pf, len(list(Path("runs").iterdir()))) == (first.pf, 20 + 2)  # two are checked


def test_calls_before_a_crash_are_kept_and_a_forgiven_error_is_not():
    problem = standard_problem(fr.BlackBox(lambda x: math.sqrt(x + 2) - 0.1, log=LOG))
    with pytest.raises(fr.ModelError, match=r"raised ValueError .* at x=-3"):
        g_at(problem, x=[0, 1, -3])
    assert len(LOG.read_text().splitlines()) == 3
    assert fr.form(problem).beta == pytest.approx(1.99, abs=1e-3)
    assert "nan" not in LOG.read_text()


def test_a_log_torn_anywhere_loses_only_the_torn_record():
    EvaluationLog(LOG, "a", ["x"]).add([[1.0], [2.0]], [1.25, 2.25])
    whole = LOG.read_bytes()
    ends = [k for k, byte in enumerate(whole) if byte == ord("\n")]
    for size in range(len(whole)):
        LOG.write_bytes(whole[:size])
        EvaluationLog(LOG, "a", ["x"]).add([[3.0]], [3.25])
        expected = [1.25 if size >= ends[1] else None, 2.25 if size >= ends[2] else None, 3.25]
        assert EvaluationLog(LOG, "a", ["x"]).find([[1.0], [2.0], [3.0]]) == expected


def test_a_damaged_record_is_not_believed():
    g_at(counted()[0], x=0.25)
    LOG.write_text(LOG.read_text().replace("1.75", "1.76"))
    assert g_at(counted()[0], x=0.25) == [1.75]


def test_the_log_of_another_function_is_refused_unless_vouched_for():
    g_at(counted()[0], x=1)
    with pytest.raises(fr.InputError, match="another model") as caught:
        g_at(counted(limit=3.0)[0], x=1)
    assert g_at(counted(limit=3.0, revision=str(caught.value).split("'")[-2])[0], x=1) == [1]


def test_data_that_change_under_a_problem_are_noticed():
    data = {"limit": 2}
    problem = standard_problem(fr.BlackBox(lambda x: data["limit"] - x, log=LOG))
    g_at(problem, x=1)
    data["limit"] = 3
    with pytest.raises(fr.InputError, match="have changed"):
        g_at(problem, x=1)


def test_constants_are_part_of_the_point():
    box = fr.BlackBox(lambda x, k: k - x, log=LOG)
    assert [g_at(standard_problem(box, constants={"k": k}), x=1)[0] for k in (2, 3)] == [1, 2]


@pytest.mark.parametrize("edited", ["deck", "mesh"])
def test_the_log_of_an_edited_solver_is_refused(edited):
    Path("deck").write_text("{{x}}")
    Path("mesh").touch()
    g_at(cat(files="mesh"), x=1)
    Path(edited).write_text("-{{x}}")
    with pytest.raises(fr.InputError, match="another model"):
        g_at(cat(files="mesh"), x=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [("my notes", "other kind of file"), ('{"kind": "fastrel evaluation log", "format": 2}\n', "format 2")],
)
def test_a_foreign_file_is_left_alone(text, message):
    LOG.write_text(text)
    with pytest.raises(fr.InputError, match=message):
        g_at(counted()[0], x=1)
    assert LOG.read_text() == text


def test_processes_share_a_log():
    code = (
        "import sys, fastrel as fr\n"
        "box = fr.BlackBox(lambda x: x + ('a' in {'a', 'b', 'c'}), log='calls.jsonl')\n"
        "problem = fr.Problem(box, {'x': fr.Normal(mean=0, std=1)})\n"
        "fr.monte_carlo(problem, samples=100, workers=2, rng=int(sys.argv[1]))"
    )
    processes = [subprocess.Popen([sys.executable, "-c", code, seed]) for seed in "12"]
    assert [process.wait() for process in processes] == [0, 0]
    lines = LOG.read_text().splitlines()
    assert (len(lines), sum("crc32" in line for line in lines)) == (201, 200)


def test_a_log_of_format_1_still_opens():
    shutil.copy(ROOT / "tests/cases/evaluations-1.jsonl", LOG)
    Path("deck").write_text("{{x}}")
    assert g_at(cat(), x=[0.5, -1 / 3]).tolist() == [0.5, -0.3333333333333]
    assert not Path("runs").exists()
