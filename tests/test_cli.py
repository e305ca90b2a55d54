"""The `fastrel` command: its flags, output and exit statuses."""

import io
import json
import math
import os
import subprocess
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import fastrel as fr
from fastrel.cli import main
from fastrel.core.registry import METHODS, Method
from fastrel.kernels.cpu import cpu_path

ESCAPE = "\x1b"


def analysis(method="monte_carlo", **options):
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in {"method": method, **options}.items())
    return "[[analysis]]\n" + "".join(lines)


QUICK = analysis(samples=5000, seed=1)


@pytest.fixture
def study(tmp_path):
    def write(*analyses, limit_state="2 - x", title="Tie rod"):
        path = tmp_path / "rod.toml"
        path.write_text(
            f"title = {json.dumps(title)}\n"
            '[variables]\nx = { dist = "normal", mean = 0, std = 1 }\n'
            f'[model]\nlimit_state = "{limit_state}"\n' + "".join(analyses)
        )
        return str(path)

    return write


@pytest.fixture
def fastrel(capsys):
    def call(*arguments):
        status = main(arguments)
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call


@pytest.fixture
def results(fastrel):
    def run(*arguments):
        call = fastrel("run", *arguments, "--json")
        assert (call.status, call.err) == (0, "")
        return strict_json(call.out)["results"]

    return run


@pytest.fixture
def probe(monkeypatch):
    """Adds a method that takes no seed or workers; the list holds the option of each call."""
    received = []

    def method(problem, *, knob=None):
        received.append(knob)
        if knob == "interrupt":
            raise KeyboardInterrupt
        result = fr.monte_carlo(problem, samples=5000, rng=1)
        return replace(result, method="probe", pf=math.nan, confidence_interval=(-math.inf, math.inf))

    monkeypatch.setitem(METHODS, "probe", Method(method))
    return received


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def python(*arguments, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.run([sys.executable, *arguments], text=True, timeout=120, **streams)


def test_run_prints_the_title_and_each_table(fastrel, study):
    call = fastrel("run", study(QUICK, analysis(samples=7000, seed=1)))
    assert (call.status, call.err) == (0, "")
    assert call.out.startswith("Tie rod\n\n")
    assert call.out.index("5,000") < call.out.index("7,000")


def test_json_holds_the_result_of_the_python_call(fastrel, study):
    path = study()
    call = fastrel("run", path, "--method", "monte_carlo", "--set", "samples=1e5", "--seed", "3", "--json")
    document = strict_json(call.out)
    expected = fr.monte_carlo(fr.load_study(path).problem, samples=10**5, rng=3)
    assert document.keys() == {"format", "title", "results", "versions", "study", "analyses", "cpu_path"}
    assert (document["format"], document["title"]) == (1, "Tie rod")
    assert document["versions"]["numpy"] == np.__version__
    assert [(r["pf"], r["samples"], r["seed"]) for r in document["results"]] == [(expected.pf, 10**5, 3)]


def test_the_recorded_seed_repeats_a_run(results, study):
    path = study(analysis(samples=10**6))
    [first] = results(path)
    [second] = results(path, "--seed", str(first["seed"]), "--workers", "1")
    assert (second["seed"], second["failures"]) == (first["seed"], first["failures"])


def test_with_no_analysis_analyze_runs(results, study):
    assert results(study(), "--seed", "1")[0]["pf"] == pytest.approx(0.02275, rel=4 * 0.01)


@pytest.mark.usefixtures("probe")
def test_json_spells_non_finite_numbers_as_strings(results, study):
    [result] = results(study(analysis("probe")))
    assert (result["pf"], result["confidence_interval"]) == ("nan", ["-inf", "inf"])


def test_method_keeps_the_studys_own_analyses_of_that_method(results, study, probe):
    path = study(QUICK, analysis("probe"), analysis(samples=7000, seed=1))
    assert [result["samples"] for result in results(path, "--method", "monte_carlo")] == [5000, 7000]
    assert probe == []


def test_options_go_only_to_the_methods_that_take_them(results, study, probe):
    flags = ["--set", "samples=8000", "--set", "knob=2", "--seed", "9", "--workers", "1"]
    sampled, _ = results(study(QUICK, analysis("probe", knob=1)), *flags)
    assert (sampled["samples"], sampled["seed"], probe) == (8000, 9, [2])


def test_workers_reaches_the_method(results, study, monkeypatch):
    def method(problem, *, workers=None):
        return fr.monte_carlo(problem, samples=1000 * workers, rng=1)

    monkeypatch.setitem(METHODS, "threads", Method(method))
    assert results(study(), "--method", "threads", "--workers", "7")[0]["samples"] == 7000


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e6", 1e6), ("1_000", 1000), ("false", False), ("[1, 2]", [1, 2]), ("fail", "fail"), ("'a=b'", "a=b")],
)
def test_set_takes_toml_values_and_bare_words(results, study, probe, text, value):
    results(study(), "--method", "probe", "--set", f"knob={text}")
    assert probe == [value]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "monte_carla"], "Did you mean 'monte_carlo'?"),
        (["--set", "sample=1"], "Did you mean 'samples'?"),
        (["--method", "analyze", "--set", "samples=1"], "or --method monte_carlo"),
        (["--set", "samples"], "OPTION=VALUE"),
        (["--set", "samples="], "expected a value"),
        (["--set", "samples=1,000"], "thousands separator"),
        (["--set", "samples=1\nseed=2"], "expected a value"),
        (["--set", "samples=1.5"], "from the command line: samples must be a whole number"),
        (["--seed", "-1"], "seed (rng) must be"),
        (["--seed", "one"], "seed (rng) must be"),
        (["--workers", "0"], "workers must be"),
        (["--meth", "monte_carlo"], "unrecognized arguments: --meth"),
    ],
)
def test_a_bad_flag_gives_one_line_and_status_2(fastrel, study, flags, message):
    call = fastrel("run", study(QUICK), "--json", *flags)
    assert (call.status, call.out, call.err.count("\n")) == (2, "", 1)
    assert message in call.err


@pytest.mark.parametrize("arguments", [[], ["walk"], ["run"], ["--vers"], ["run", "absent.toml"]])
def test_a_bad_command_gives_one_line_and_status_2(fastrel, arguments):
    call = fastrel(*arguments)
    assert (call.status, call.out, call.err.count("\n")) == (2, "", 1)


def test_no_convergence_gives_status_3_and_each_warning_once(fastrel, study):
    path = study(analysis(samples=1000, target_cov=0.001, seed=1))
    with pytest.warns(fr.ReliabilityWarning, match="budget ran out"):
        [result] = fr.load_study(path).run()
    call = fastrel("run", path)
    assert (call.status, call.err) == (3, "fastrel: monte_carlo did not converge.\n")
    assert " ".join(call.out.split()).count(result.warnings[0]) == 1


def test_a_failing_model_gives_status_4_and_keeps_earlier_results(fastrel, study):
    path = study(analysis(samples=5000, seed=1, on_nan="fail"), QUICK, limit_state="sqrt(x)")
    tables, as_json = fastrel("run", path), fastrel("run", path, "--json")
    assert tables.status == as_json.status == 4
    assert "5,000" in tables.out
    assert "NaN" in tables.err
    document = strict_json(as_json.out)
    assert len(document["results"]) == 1
    assert as_json.err == f"fastrel: {document['error']}\n"


@pytest.mark.usefixtures("probe")
def test_ctrl_c_gives_status_130_and_keeps_earlier_results(fastrel, study):
    call = fastrel("run", study(QUICK, analysis("probe", knob="interrupt")), "--json")
    assert (call.status, call.err) == (130, "fastrel: interrupted.\n")
    assert strict_json(call.out)["results"][0]["samples"] == 5000


def test_control_sequences_in_users_text_are_escaped(fastrel, study):
    text = f"{ESCAPE}[2J\x9b\rmark"
    calls = [
        fastrel("run", study(QUICK, title=text)),
        fastrel("run", study(QUICK, title=text), "--json"),
        fastrel("run", study(analysis(text))),
        fastrel("run", text),
        fastrel("info", text),
    ]
    for call in calls:
        printed = call.out + call.err
        assert "mark" in printed
        assert printed.replace("\n", "").isprintable()


def test_an_ascii_terminal_gets_escapes(study):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding="ascii")) as terminal:
        assert main(["run", study(QUICK, title="Träger")]) == 0
    assert terminal.buffer.getvalue().startswith(rb"Tr\xe4ger")


def test_a_closed_pipe_ends_the_run_quietly(study):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        process = python("-m", "fastrel", "run", study(QUICK), stdout=pipe)
    assert (process.returncode, process.stderr) == (141, "")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_reported(fastrel, study):
    with open("/dev/full", "w") as full, redirect_stdout(full):
        call = fastrel("run", study(QUICK))
    assert call.status == 1
    assert call.err.startswith("fastrel: cannot write the output")


def test_version_and_help(fastrel):
    assert vars(fastrel("--version")) == {"status": 0, "out": f"fastrel {fr.__version__}\n", "err": ""}
    call = fastrel("run", "--help")
    assert call.status == 0
    assert "--set OPTION=VALUE" in call.out


def test_info_shows_versions_cpu_path_and_workers(fastrel):
    rows = dict(line.split("  ", 1) for line in fastrel("info").out.splitlines())
    assert list(rows) == ["fastrel", "python", "numpy", "scipy", "numba", "CPU path", "workers"]
    assert rows["numpy"].strip() == np.__version__
    assert rows["CPU path"].split()[0] == cpu_path()


def test_a_formula_study_and_info_import_neither_numba_nor_scipy_stats(study):
    script = (
        "import sys; from fastrel.cli import main;"
        "statuses = main(['run', sys.argv[1], '--json']), main(['info']);"
        "print(*map(int, statuses), *sys.modules.keys() & {'numba', 'scipy.stats'})"
    )
    assert python("-c", script, study(QUICK)).stdout.splitlines()[-1] == "0 0"


def test_a_bad_cpu_path_is_not_blamed_on_the_study(fastrel, study, monkeypatch):
    monkeypatch.setenv("FASTREL_CPU", "abacus")
    for call in fastrel("info"), fastrel("run", study(QUICK)):
        assert (call.status, call.out) == (2, "")
        assert call.err.startswith("fastrel: FASTREL_CPU is 'abacus'")
