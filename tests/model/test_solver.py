import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import STANDARD, g_at, standard_problem

import fastrel as fr
from fastrel.cli import main
from fastrel.model.external.reading import Reading, Unreadable
from fastrel.model.external.template import Template, Unwritable


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HERE", str(tmp_path))


def shell(script, **options):
    """A solver whose script has x as $1."""
    return fr.Solver(["sh", "-c", script, "solver", "{{x}}"], folder="runs", **options)


def awk(formula, prints=7, **options):
    return fr.Solver(["awk", f'BEGIN {{ printf "%.{prints - 1}e", {formula} }}'], **options)


def value(solver, x=1.5):
    return g_at(standard_problem(solver), x=x)[0]


def soon(condition):
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def pids():
    return Path("pids").read_text().split() if Path("pids").exists() else []


def all_ended():
    def has_ended(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
        except OSError:
            return True

    return pids() and all(map(has_ended, pids()))


SLEEPER = 'sleep 60 & echo $$ $! >> "$HERE/pids"; wait'
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("{{x}}", 1 / 3, "0.3333333333333"),
        ("{{ x }}", 210000.0, "210000.0"),
        ("{{x}}", 1e-7, "1.0e-7"),
        ("{{x:8.4}}|", -12.3456, "  -12.35|"),
        ("{{x:8.3}}", 2.1e11, "  2.1e11"),
        ("{{x:5.4}}", 0.12346, ".1235"),
        ("{{x:4d}}", 12.0, "  12"),
        ("{{{{x}} {a: {{{x:.1}}}} $x %s \\1", 2.0, "{{x}} {a: {2.0}} $x %s \\1"),
    ],
)
def test_numbers_are_written_as_asked(text, x, expected):
    assert Template(text, "deck", None, 13).filled({"x": x}) == expected


@given(st.floats(-1e300, 1e300), st.integers(1, 17), st.integers(1, 24))
def test_a_number_has_all_its_digits_and_its_width_or_is_refused(x, digits, width):
    try:
        text = Template("{{x}}", "deck", width, digits).filled({"x": x})
    except Unwritable:
        assert width < digits + 7
    else:
        assert (len(text), float(text), "." in text) == (width, float(f"{x:.{digits - 1}e}"), True)


@pytest.mark.parametrize(
    ("text", "pattern", "pick", "expected"),
    [
        (" 1.5D+02\n", None, "only", 150),
        ("u 1.25-100", r"u (\S+)", "only", 1.25e-100),
        ("u = 2.5.", r"u = (\d\.\d)", "only", 2.5),
        ("1.0E+00-2.0E+00", r"^.{7}(.{8})", "only", -2),
        ("s 1\ns -7\ns 3", r"^s (\S+)", "last", 3),
        ("s 1\ns -7\ns 3", r"^s (\S+)", "max_abs", 7),
    ],
)
def test_numbers_are_read(text, pattern, pick, expected):
    assert Reading(pattern, pick).value_in(text) == expected


@pytest.mark.parametrize(
    ("text", "pattern", "pick", "message"),
    [
        ("u -1.5", r"(\d+\.\d+)", "only", "only '1.5' of"),
        ("u 1.5E-03", r"u ([\d.]+)", "only", "only '1.5' of"),
        ("u 1.5", r"u (\d+)", "only", "only '1' of"),
        ("u 12.5", r"u.*(\d\.\d)", "only", "only '2.5' of"),
        ("u 1.5E-03", r"u.*(-\d+)", "only", "only '-03' of"),
        ("u ******", r"u (\S+)", "only", "in place of a finite number"),
        ("u 1\nu NaN\nu 2", r"u (\S+)", "max", "'NaN' in place of"),
        ("u 1\nu 2", r"u (\S+)", "only", "2 matches"),
        ("1_0", None, "only", "'1_0' in place of"),
        ("", None, "only", "is empty"),
    ],
)
def test_a_doubtful_number_is_refused(text, pattern, pick, message):
    with pytest.raises(Unreadable, match=message):
        Reading(pattern, pick).value_in(text)


def test_a_run_gets_its_files_byte_for_byte():
    Path("deck").write_bytes(b"\xb5m\r\n{{k:3d}}{{twice}}\r\n")
    Path("mesh").write_text("{{x}}")
    solver = shell("echo $1 > out", template="deck", files="mesh", output="out", width=6, keep=True)
    problem = standard_problem("u + 1", constants={"k": 4}, define={"u": solver, "twice": "2*x"})
    assert g_at(pickle.loads(pickle.dumps(problem)), x=1.5) == [2.5]
    (folder,) = Path("runs").iterdir()
    assert (folder / "deck").read_bytes() == b"\xb5m\r\n  4   3.0\r\n"
    assert (folder / "mesh").read_text() == "{{x}}"


def test_no_shell_reads_the_arguments():
    solver = fr.Solver(["echo", "$(exit 1); * {{x}}"], pattern=r"^\$\(exit 1\); \* (\S+)", folder="runs")
    assert value(solver) == 1.5
    assert not list(Path("runs").iterdir())


def test_threads_and_environment_reach_the_run():
    assert value(shell("echo $OMP_NUM_THREADS$MORE", threads=3, environment={"MORE": "7"})) == 37


def test_a_solver_is_not_probed_even_through_a_function():
    solver = shell("echo $1")
    problem = standard_problem(fr.Series(lambda u: 3 - u, solver), define={"u": solver})
    assert not Path("runs").exists()
    assert g_at(problem, x=[1, 2.5]).tolist() == [1, 0.5]


@pytest.mark.parametrize(
    ("script", "options", "reason"),
    [
        ("exit 3", {}, "exit status was 3"),
        ("kill -9 $$", {}, "signal 9"),
        ("true", {"output": "out"}, "wrote no out"),
        ("echo nan > out", {"output": "out"}, "'nan' in place of a finite number"),
        ("echo 1 > out", {"output": "out", "error_pattern": "singular"}, "matches error_pattern"),
    ],
)
def test_a_failed_run_is_shown_and_never_forgiven(script, options, reason):
    solver = shell(rf"seq 1000; printf 'singular\033[2J'; {script}", **options)
    with pytest.raises(fr.ModelError, match=reason) as caught:
        fr.form(standard_problem(solver))
    (folder,) = Path("runs").absolute().iterdir()
    for part in ("x=0.0", str(folder), "1000\n    singular\\x1b[2J"):
        assert part in str(caught.value)


def test_a_missing_program_or_an_overflowing_field_is_an_error():
    with pytest.raises(fr.ModelError, match="could not be started"):
        value(fr.Solver(["./absent", "{{x}}"], folder="runs"))
    with pytest.raises(fr.ModelError, match=r"x is -1234\.5, which does not fit a width of 6"):
        value(fr.Solver(["echo", "{{x:6}}"]), -1234.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"command": "ccx beam"}, "list of words"),
        ({"command": ["ccx"]}, "no input"),
        ({"command": ["ccx", "{{x*2}}"]}, "not a placeholder"),
        ({"command": ["ccx", "{{x}"]}, "not a placeholder"),
        ({"command": ["ccx", "{{X}}"]}, "Did you mean 'x'"),
        ({"template": "absent"}, "not a file"),
        ({"template": "deck", "files": "deck"}, "Two files"),
        ({"template": "deck", "output": "deck"}, "is an input too"),
        ({"output": "../out"}, "within the run's own folder"),
        ({"pattern": "u"}, "one group"),
        ({"pattern": "("}, "not a regular expression"),
        ({"environment": {"A": 1}}, "names to text"),
        ({"revision": 3}, "must be text"),
    ],
)
def test_bad_options_are_refused(options, message):
    Path("deck").touch()
    with pytest.raises(fr.InputError, match=message):
        standard_problem(fr.Solver(**{"command": ["echo", "{{x}}"], **options}))


def test_a_handful_of_points_run_at_once():
    meet = 'echo $$ >> "$HERE/pids"; until [ $(wc -l < "$HERE/pids") -eq 4 ]; do sleep 0.01; done; echo $1'
    with pytest.warns(fr.ReliabilityWarning, match="of 4 samples"):
        fr.monte_carlo(standard_problem(shell(meet, timeout=20)), samples=4, workers=4, rng=1)
    assert len(pids()) == 4


@on_linux
def test_a_timeout_ends_children_that_resist_or_leave_the_session():
    script = f"(trap '' TERM; exec sleep 60) & echo $! >> \"$HERE/pids\"; setsid {SLEEPER}"
    with pytest.raises(fr.ModelError, match=r"timeout of 0\.5 s"):
        value(shell(script, timeout=0.5))
    assert soon(all_ended)


@on_linux
def test_a_failure_ends_the_runs_that_began_before_it():
    fail = 'until [ -s "$HERE/pids" ]; do sleep 0.01; done; exit 7'
    script = f"case $1,$2 in 0.0,0.0) echo 1;; 0.0,*) {fail};; *) {SLEEPER};; esac"
    solver = fr.Solver(["sh", "-c", script, "solver", "{{x}}", "{{y}}"], folder="runs")
    with pytest.raises(fr.ModelError, match="status was 7"):
        fr.form(standard_problem(solver, "x y"), workers=2)
    assert soon(all_ended)
    assert len(list(Path("runs").iterdir())) == 1


def write_study(script, more=""):
    Path("study").mkdir()
    Path("study/run").write_text(f"#!/bin/sh\n{script}\n")
    Path("study/run").chmod(0o755)
    Path("study/deck").write_text("{{x}}")
    Path("study/a.toml").write_text(
        "[variables]\nx = { dist = 'normal', mean = 0, std = 1 }\n[model]\nlimit_state = '2 - u'\n"
        f"[solver]\nname = 'u'\ncommand = ['./run']\ntemplate = 'deck'\nfolder = 'runs'\n{more}"
    )
    return "study/a.toml"


@on_linux
@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_an_interrupt_ends_the_solvers(number, workers):
    study = write_study(f"trap '' TERM; {SLEEPER}" if workers > 1 else SLEEPER)
    flags = ["--allow-commands", "--method", "monte_carlo", "--workers", str(workers)]
    with subprocess.Popen(
        [sys.executable, "-m", "fastrel", "run", study, *flags],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        started = soon(lambda: len(pids()) == 2 * workers)
        os.kill(process.pid, number)
    assert (started, process.returncode) == (True, 130)
    assert soon(all_ended)


def test_a_study_runs_commands_only_when_allowed(capsys):
    study = write_study("cat deck", "log = 'calls.jsonl'")
    assert main(["run", study]) == 2
    assert "['./run']" in capsys.readouterr().err
    with pytest.raises(fr.InputError, match="allow_commands=True"):
        fr.load_study(study)
    fr.load_study(study, allow_commands=True)
    assert sorted(os.listdir("study")) == ["a.toml", "deck", "run"]
    assert main(["run", study, "--allow-commands", "--method", "form"]) == 0
    assert "2.0000" in capsys.readouterr().out
    assert Path("study/calls.jsonl").exists()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("timeot = 1", "Did you mean 'timeout'"),
        ("[define]\nu = 'x'", "both"),
        ("log = 3", "must be a path"),
    ],
)
def test_faults_in_the_table(more, message):
    with pytest.raises(fr.InputError, match=message):
        fr.load_study(write_study("cat deck", more), allow_commands=True)


NARROW = {"r": fr.Normal(mean=100, std=1), "s": STANDARD}


def test_the_default_step_allows_for_rounded_inputs():
    result = fr.form(fr.Problem(awk("{{r}} - 96 - ({{s}})", digits=5), NARROW))
    assert result.beta == pytest.approx(4 / 2**0.5, abs=0.01)
    assert result.importance["r"] == pytest.approx(0.5, abs=0.02)


def test_a_step_that_the_inputs_cannot_resolve_is_a_doubt():
    with pytest.warns(fr.ReliabilityWarning) as caught:
        fr.form(fr.Problem(awk("{{r}} - 96 - ({{s}})", digits=4), NARROW), step=0.01)
    assert "input r is written with too few digits" in str(caught[0].message)


@pytest.mark.parametrize("method", [fr.form, fr.sorm])
def test_a_long_step_copes_with_four_digits(method):
    def stress(x, y):
        return 20 + x + y / 2 + y * y / 20

    exact = method(standard_problem(lambda x, y: 24 - stress(x, y), "x y"))
    box = fr.BlackBox(lambda x, y: 24 - float(f"{stress(x, y):.4g}"))
    assert method(standard_problem(box, "x y"), step=0.2).beta == pytest.approx(exact.beta, abs=0.02)


@pytest.mark.parametrize("step", [0, 2, "long"])
def test_a_bad_step_is_refused(step):
    with pytest.raises(fr.InputError, match="step"):
        fr.form(standard_problem("3 - x"), step=step)
