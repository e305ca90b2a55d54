"""Studies that name Python functions, that have several outputs, or whose constants the command line sets."""

import json
import math
import multiprocessing
import pickle
import shlex
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
from support import ROOT

import fastrel as fr
from fastrel.cli import main
from fastrel.model.problem import model_of
from fastrel.study.report.repeating import commands

HEAD = """[constants]
area = 1
[variables]
r = { dist = "normal", mean = 5, std = 1 }
s = { dist = "normal", mean = 2, std = 0.5 }
"""
BETA, BETA_AT_TWICE_THE_AREA = 3 / math.sqrt(1.25), 8 / math.sqrt(4.25)
MARGIN = '{ python = "beam.py:margin" }'
BOXED = '{ python = "beam.py:margin", black_box = true }'
BEAM = "def margin(r, s, area):\n    return area*r - s\n"
WITH_HELPER = "def margin(r, s, area):\n    import helpers\n    return area*r - helpers.FACTOR*s\n"
SAMPLING = "--method monte_carlo --set samples=4000 --seed 1 --allow-commands"


def write(limit_state=MARGIN, rest="", folder=".", **modules):
    """A study and its Python files."""
    for name, code in ({"beam": BEAM} | modules).items():
        (file := Path(folder, f"{name}.py")).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(code, encoding="utf-8")
    (study := Path(folder, "s.toml")).write_text(
        f"{HEAD}[model]\nlimit_state = {limit_state}\n{rest}", encoding="utf-8"
    )
    return study


def load(*arguments, **modules):
    return fr.load_study(write(*arguments, **modules), allow_commands=True).problem


@pytest.fixture(autouse=True)
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize(
    ("limit_state", "rest"),
    [
        (MARGIN, ""),
        (f'{{ series = ["100 + r", {{ parallel = {{ rod = {MARGIN} }} }}] }}', ""),
        ('"g"', f"[define]\ng = {MARGIN}"),
        ('"g"', '[define.g]\nPython = " beam.py : margin "\n"Black Box" = "True"'),
        ('{ python = "beam.py:margin", vectorized = true }', ""),
    ],
)
def test_a_function_stands_where_a_formula_can(limit_state, rest):
    assert fr.form(load(limit_state, rest, folder="elsewhere")).beta == pytest.approx(BETA, abs=1e-4)


@pytest.mark.parametrize("name", ["rod", "rod.margin", "boxed", "fixed"])
def test_any_model_of_the_file_can_be_named(name):
    code = """from __future__ import annotations
import dataclasses, functools, fastrel
@dataclasses.dataclass
class Rod:
    area: float
    def margin(self, r, s): return self.area*r - s
    __call__ = margin
rod = Rod(2)
boxed, fixed = fastrel.BlackBox(rod), functools.partial(Rod.margin, rod)
"""
    assert load(f'{{ python = "beam.py:{name}" }}', beam=code).evaluate() == 8


@pytest.mark.parametrize("line", ["run s.toml", "check s.toml", "bench s.toml", "merge shard.json"])
def test_nothing_is_imported_without_leave(command, line):
    write(beam=f"open('imported', 'w').close()\n{BEAM}")
    assert command(f"run s.toml {SAMPLING} --shard 1/1 --output shard.json")[0] == 0
    Path("imported").unlink()
    status, _, message = command(line)
    assert (status, "--allow-commands" in message, Path("imported").exists()) == (2, True, False)


def test_folders_keep_their_files_apart_and_to_themselves():
    path, code = list(sys.path), WITH_HELPER.replace("import helpers", "import statistics as helpers")
    problems = [load(BOXED, folder=f"f{k}", beam=code, statistics=f"FACTOR = {k}") for k in (1, 2)]
    assert [problem.evaluate() for problem in problems] == [3, 1]
    assert sys.path == path
    assert "beam" not in sys.modules
    assert hasattr(__import__("statistics"), "median")
    assert not list(Path().rglob("__pycache__"))


@pytest.mark.parametrize(
    "imports",
    [
        "from parts.loads import K",
        "import parts.loads\nK = parts.loads.K",
        "from .base import K",
        "from bare.k import K",
    ],
)
def test_the_files_beside_it_are_imported_and_watched(command, imports):
    Path("json").mkdir()  # a folder of data hides no module
    files = {"parts/__init__": "", "parts/loads": "from base import K", "bare/k": "from base import K"}
    code = f"import json\njson.dumps\n{imports}\ndef margin(r): return r - K"
    assert load(beam=code, base="K = 1", **files).evaluate() == 4
    assert command(f"run s.toml {SAMPLING} --checkpoint saved")[0] == 0
    assert load(beam=code, base="K = 2", **files).evaluate() == 3
    assert "another problem" in command(f"run s.toml {SAMPLING} --checkpoint saved")[2]


@pytest.mark.parametrize(
    ("limit_state", "code", "message"),
    [
        ('{ python = "bean.py:margin" }', BEAM, "bean.py is not a file"),
        ('{ python = "beam.py:margn" }', BEAM, "no function 'margn'. Did you mean 'margin'"),
        ('{ python = "beam.py" }', BEAM, "a file and a function"),
        ('{ python = "beam:margin" }', BEAM, "a file and a function"),
        ('{ pyhton = "beam.py:margin" }', BEAM, "Did you mean 'python'"),
        ("{ black_box = true }", BEAM, "python is missing"),
        ('{ python = "beam.py:margin", series = ["r"] }', BEAM, "expected a formula"),
        ('{ python = "beam.py:margin", black_box = false, log = "x" }', BEAM, "options of a black box"),
        ('{ python = "beam.py:margin", vectorized = 1 }', BEAM, "true or false"),
        (MARGIN, "margin = 3", "not a function"),
        (MARGIN, "\ndef margin(r)\n    return r", "beam.py, line 2: SyntaxError"),
        (MARGIN, "import json\n\njson.loads('')", "beam.py, line 3: JSONDecodeError"),
        (MARGIN, "import helpers", "helpers.py, line 2: ZeroDivisionError"),
        (MARGIN, "import no_such_module", "beam.py, line 1: ModuleNotFoundError"),
        (MARGIN, "raise SystemExit(0)", '__name__ == "__main__"'),
    ],
)
def test_a_fault_is_named(command, limit_state, code, message):
    write(limit_state, beam=code, helpers="\n1/0")
    status, _, said = command("check s.toml --allow-commands")
    assert (status, message in said) == (2, True), said


def test_what_a_model_prints_spoils_no_json(command):
    write(BOXED, beam="print('hello')\n" + BEAM.replace("return", "print(r); return"))
    _, output, said = command("run s.toml --method form --json --allow-commands")
    assert json.loads(output)["results"][0]["beta"] == pytest.approx(BETA, abs=1e-4)
    assert said.startswith("hello")


def test_an_output_does_not_overwrite_the_code(command):
    write()
    assert command("run s.toml --allow-commands --output beam.py")[0] == 2


def test_a_log_spares_calls_until_the_code_changes():
    counted = WITH_HELPER.replace(
        "    return", "    with open('calls', 'a') as file: file.write('.')\n    return"
    )
    logged = '{ python = "beam.py:margin", log = "beam.jsonl" }'
    assert load(logged, folder="a", beam=counted, helpers="FACTOR = 1").evaluate() == 3
    Path("a").rename("b")
    assert load(logged, folder="b", beam=counted).evaluate() == 3
    assert Path("calls").read_text() == ".."  # with one check
    with pytest.raises(fr.InputError, match="before a change") as refusal:
        load(logged, folder="b", beam=counted, helpers="FACTOR = 1  # as before").evaluate()
    revision = str(refusal.value).rpartition("set ")[2].rstrip(".")
    assert load(logged.replace("}", f", {revision} }}"), folder="b", beam=counted).evaluate() == 3
    assert Path("calls").read_text() == ".."  # with one check


def test_a_checkpoint_resumes_after_its_folder_has_moved(command):
    write(
        BOXED,
        folder="a",
        beam="import helpers\n" + WITH_HELPER.replace("import helpers", ""),
        helpers="FACTOR = 1",
    )
    assert command(f"run a/s.toml {SAMPLING} --checkpoint saved")[0] == 0
    Path("a").rename("b")
    assert command(f"run b/s.toml {SAMPLING} --checkpoint saved")[0] == 0


def test_other_processes_run_the_files_anew():
    code = f"import threading\nLOCK = threading.Lock()\n{WITH_HELPER.replace('return', 'with LOCK: return')}"
    problem = load(BOXED, beam=code, helpers="FACTOR = 4").replace(area=2)
    expected = fr.monte_carlo(fr.Problem("2*r - 4*s", problem.variables), samples=20_000, rng=1).failures
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert fr.monte_carlo(problem, samples=20_000, rng=1, executor=pool).failures == expected
        assert pool.submit(problem.evaluate).result() == 2
    packed = pickle.dumps(problem)
    Path("helpers.py").write_text("FACTOR = 5")
    with pytest.raises(fr.ModelError, match=r"other code in 'helpers\.py'"):
        pickle.loads(packed)


def test_shards_merge_only_with_the_same_code_and_constants(command):
    def shard(number, flags="--constant area=0.5"):
        assert command(f"run s.toml {SAMPLING} {flags} --shard {number}/2 --output {number}.json")[0] == 0

    def merged():
        return command("merge 1.json 2.json --allow-commands --output merged.json")

    write(BOXED, beam=WITH_HELPER, helpers="FACTOR = 1")
    shard(1), shard(2)
    assert merged()[0] == 0
    results = fr.load_results("merged.json")
    variables = fr.load_study("s.toml", allow_commands=True).problem.variables
    assert (
        results[0].failures == fr.monte_carlo(fr.Problem("r/2 - s", variables), samples=4000, rng=1).failures
    )
    assert results.constants == {"area": 0.5}
    Path("helpers.py").write_text("FACTOR = 2")
    assert "'helpers.py' has changed since" in merged()[2]
    shard(2)
    assert "'helpers.py' differs" in merged()[2]
    shard(1, flags="")
    assert "--constant" in merged()[2]


def test_a_report_shows_the_code_as_text_and_repeats_the_run(command):
    code = "# <script>alert(1)</script>\ndef both(r, s, area): return area*r, s"
    write('"force - load"', '[define]\n"force, load" = { python = "beam.py:both" }', beam=code)
    assert (
        command("run s.toml --method form --seed 1 --constant area=2 --allow-commands --report r.html")[0]
        == 0
    )
    page = Path("r.html").read_text(encoding="utf-8")
    assert "<script" not in page
    repeat = "fastrel run s.toml --method form --seed 1 --constant area=2 --allow-commands"
    assert [
        part for part in ("&lt;script&gt;", "force, load", "With area = 2", repeat) if part not in page
    ] == []
    assert "<function" not in page.replace("&lt;", "<")


def test_a_repeated_method_is_repeated_from_python_with_its_constants(capsys):
    study = fr.load_study(write(rest='[[analysis]]\nmethod = "form"\n' * 2), allow_commands=True)
    exec(commands(replace(study, constants={"area": 2}), study.run()), {})
    assert f"{BETA_AT_TWICE_THE_AREA:.3f}"[:4] in capsys.readouterr().out


def test_check_says_why_a_function_is_slow(command):
    write(f"{{ series = [{MARGIN}, {BOXED}] }}", beam="def margin(r, s):\n    return r - round(s)\n")
    output = " ".join(command("check s.toml --allow-commands")[1].split())
    assert "is not traced: it rounds a variable" in output
    assert "at line 2 of beam.py" in output
    assert "Series(beam.py:margin, BlackBox(beam.py:margin))" in output


def test_bench_takes_a_traced_function_only(command):
    write()
    assert "estimates agree" in command("bench s.toml --samples 2e4 --allow-commands --constant area=0.5")[1]
    write(BOXED)
    assert command("bench s.toml --allow-commands")[0] == 2


def test_the_example_follows_the_buckling_curve():
    problem = fr.load_study(ROOT / "fastrel/examples/column/column.toml", allow_commands=True).problem
    length = (
        50.7 * math.pi * math.sqrt(210e3 / 400)
    )  # a slenderness of 1, at which curve c is tabulated as 0.5399
    assert problem.evaluate(length=length, dead=0, live=0) / (7810 * 400) == pytest.approx(0.5399, abs=1e-4)


def test_several_outputs_come_from_one_call():
    code = "def both(r, s):\n    with open('calls', 'a') as file: file.write('.')\n    return r, s"
    problem = load('"µ - b"', '[define]\n" μ,b " = { python = "beam.py:both", black_box = true }', beam=code)
    assert (problem.evaluate(), Path("calls").read_text()) == (3, ".")


SOLVER = """[solver]
command = ["sh", "-c", "echo a $0; echo b 0; echo b $1", "{{r}}", "{{s}}"]
pattern = { a = 'a (\\S+)', b = 'b (\\S+)' }
pick = { b = "Last" }
"""


def test_a_pattern_table_names_a_solver_s_outputs():
    problem = load('"a - b"', SOLVER)
    assert (problem.evaluate(), len(model_of(problem).solvers)) == (3, 1)


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        (SOLVER + "name = 'a'", "Leave out name"),
        (SOLVER + "[define]\nb = 'r'", "'b' is both a solver and a definition"),
        (SOLVER.replace("[solver]", "[[solver]]") * 2, "two solvers are named 'a'"),
        (f'[define]\n"a, b" = {MARGIN}\n"a,b" = {MARGIN}', "defined twice"),
        ('[define]\n"a, b" = "r"', "need a function"),
    ],
)
def test_outputs_that_clash_are_refused(rest, message):
    with pytest.raises(fr.InputError, match=message):
        load('"a - b"', rest)


def test_a_constant_is_set_recorded_and_kept_from_a_checkpoint(command):
    write('"area*r - s"')
    line = "run s.toml --method form --checkpoint saved --output r.json"
    status, output, _ = command(f"{line} --constant area=3 --constant ' area = 2 '")
    assert (status, "With area = 2," in output) == (0, True)
    results = fr.load_results("r.json")
    assert (results[0].beta, results.constants) == (pytest.approx(BETA_AT_TWICE_THE_AREA), {"area": 2})
    assert "another problem" in command(line)[2]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("Area=2", "Did you mean 'area'"),
        ("r=2", "is a variable"),
        ("area", "NAME=VALUE"),
        ("area=2,5", "decimal comma"),
        ("area=big", "must be a number"),
        ("area=true", "must be a number"),
        ("area=inf", "must be finite"),
    ],
)
def test_a_bad_constant_is_refused(command, setting, message):
    write('"area*r - s"')
    status, _, said = command(f"run s.toml --constant {setting}")
    assert (status, "--constant" in said, message in said) == (2, True, True)
