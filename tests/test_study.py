"""Study files: what is read, and how each fault is named."""

import codecs
import json
from importlib.resources import files

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from support import REFERENCE, assert_estimates

import fastrel as fr
from fastrel.study.files import MAX_FILE_BYTES

VARIABLES = """
[variables]
r = { dist = "normal", mean = 5, std = 0.6 }
s = { dist = "normal", mean = 3, std = 0.8 }
"""
MODEL = '[model]\nlimit_state = "r - s"\n'
STUDY = VARIABLES + MODEL
MONTE_CARLO = '[[analysis]]\nmethod = "monte_carlo"\n'


@pytest.fixture
def load(tmp_path):
    def load(contents):
        path = tmp_path / "beam.toml"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return fr.load_study(path)

    return load


def failures(problem):
    return fr.monte_carlo(problem, samples=20_000, rng=1).failures


def with_variable(entry):
    return f"{VARIABLES}q = {entry}\n{MODEL}"


def with_limit_state(value):
    return f"{VARIABLES}[model]\nlimit_state = {value}\n"


def test_a_study_gives_the_closed_form_probability(load):
    extras = '[constants]\nk = 0.5\n[define]\nmargin = "r - s - k"\n'
    study = load(with_limit_state('"margin"') + extras + MONTE_CARLO + "samples = 1e6\nseed = 7\n")
    [result] = study.run()
    assert (result.samples, result.seed) == (10**6, 7)
    assert_estimates(result.pf, result.std_error, ndtr(-1.5), 0.004)


def test_the_title_defaults_to_the_stem_and_the_analysis_to_analyze(load):
    study = load(STUDY)
    assert study.title == "beam"
    assert [analysis.method for analysis in study.analyses] == ["analyze"]


def test_analyses_run_in_order_and_report_as_they_end(load):
    study = load(f"{STUDY}{MONTE_CARLO}samples = 5000\nseed = 1\n{MONTE_CARLO}samples = 'many'\n")
    seen = []
    with pytest.raises(fr.InputError, match=r"beam\.toml: analysis 2: samples .*'many'"):
        study.run(on_result=seen.append)
    assert [result.samples for result in seen] == [5000]


def test_systems_nest(load):
    study = load(with_limit_state('{ series = ["r - 4", { parallel = ["r - s", "4.5 - s"] }] }'))
    flat = load(with_limit_state('"min(r - 4, max(r - s, 4.5 - s))"'))
    assert failures(study.problem) == failures(flat.problem)


def test_systems_nest_to_the_limit_of_the_model(load):
    def nested(depth):
        return with_limit_state("{ series = [" * depth + '"r - s"' + "] }" * depth)

    assert failures(load(nested(100)).problem) == failures(load(STUDY).problem)
    with pytest.raises(fr.InputError, match="100"):
        load(nested(101))


@pytest.mark.parametrize("name", ["ishigami", "product", "tube"])
def test_the_examples_are_installed_and_run(name):
    problem = fr.load_study(files("fastrel") / "examples" / f"{name}.toml").problem
    result = fr.monte_carlo(problem, samples=10**6, rng=1)
    assert_estimates(result.pf, result.std_error, REFERENCE[name]["pf"], 0.1)


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_marked_encodings_and_windows_line_ends_are_read(load, mark, encoding):
    contents = f'title = "Träger"\n{STUDY}'.replace("\n", "\r\n")
    assert load(mark + contents.encode(encoding)).title == "Träger"


FAULTS = {
    "empty file": ("", r"\[variables\] table is missing"),
    "no model": (VARIABLES, r"\[model\] table is missing"),
    "no limit state": (VARIABLES + "[model]", r"\[model\]: limit_state is missing"),
    "top-level key": (STUDY + "[constant]", "'constant'. Did you mean 'constants'"),
    "model key": (STUDY + "limitstat = 1", r"\[model\]: .*Did you mean 'limit_state'"),
    "title type": ("title = 3" + STUDY, "title must be text"),
    "variables type": ("variables = 3\n" + MODEL, r"\[variables\] must be a table"),
    "model type": ("model = 'r - s'" + VARIABLES, r"\[model\] must be a table"),
    "constants type": ("constants = [1]" + STUDY, r"\[constants\] must be a table"),
    "define type": ("define = 'a'" + STUDY, r"\[define\] must be a table"),
    "constant value": (STUDY + "[constants]\nspan = 2020-01-01", "span"),
    "define value": (STUDY + "[define]\narea = [1]", "area"),
    "fixed variable": (with_variable("3"), r"variable 'q': .*\[constants\]"),
    "no dist": (with_variable("{ dsit = 'normal' }"), "variable 'q': dist is missing.*'dsit'"),
    "dist name": (with_variable("{ dist = 'Nromal' }"), "variable 'q': .*Did you mean 'normal'"),
    "dist type": (with_variable("{ dist = ['normal'] }"), "variable 'q': dist must be text"),
    "parameter name": (with_variable("{ dist = 'normal', maen = 1 }"), "'q': .*Did you mean 'mean'"),
    "quoted number": (
        with_variable("{ dist = 'exponential', rate = '1 kN' }"),
        "'q': .*rate must be a number",
    ),
    "interval": (with_variable("{ interval = [2, 1] }"), "'q': .*lower end, 2.0, is above"),
    "interval's ends": (with_variable("{ interval = 2 }"), "'q': an interval is its two ends"),
    "interval's key": (with_variable("{ intervall = [1, 2] }"), "'q': .*Did you mean 'interval'"),
    "fuzzy": (with_variable("{ dist = 'normal', mean = { gaussian = [1] } }"), "'q': mean: expected"),
    "correlation": (STUDY + "correlation = [['r', 's', 1.3]]", "correlation"),
    "constraints": (STUDY + "constraints = ['r <= 3']", "constraint 1 depends on the random variable 'r'"),
    "formula": (with_limit_state("'r - load'"), "load"),
    "limit state type": (with_limit_state("['r', 's']"), "limit_state: expected a formula"),
    "system name": (with_limit_state("{ serie = ['r'] }"), "Did you mean 'series'"),
    "two systems": (with_limit_state("{ series = ['r'], parallel = ['s'] }"), "limit_state: expected"),
    "system parts": (with_limit_state("{ series = 'rs' }"), "series must be a list"),
    "single brackets": (STUDY + "[analysis]\nmethod = 'analyze'", "double brackets"),
    "no method": (STUDY + "[[analysis]]", "analysis 1: method is missing"),
    "method name": (STUDY + "[[analysis]]\nmethod = 'montecarla'", "Did you mean 'monte_carlo'"),
    "option name": (STUDY + MONTE_CARLO * 2 + "sample = 1", "analysis 2: .*Did you mean 'samples'"),
    "rng": (STUDY + MONTE_CARLO + "rng = 1", "Did you mean 'seed'"),
    "problem option": (STUDY + MONTE_CARLO + "problem = 1", "no option 'problem'"),
    "seed value": (STUDY + MONTE_CARLO + "seed = -1", "analysis 1: .*seed.* must be"),
    "syntax": ("\ntitle = beam\n", "not valid TOML.*line 2.*'title = beam'"),
    "repeated variable": (VARIABLES + "r = 1\n" + MODEL, "not valid TOML.*line 5"),
    "long repeated key": (f"[{'a' * 10_000}]\n" * 2, "line 2"),
    "code page": (b'\ntitle = "\x81"', "line 2 is not UTF-8 or Windows-1252"),
    "other code page": ('\ntitle = "Ферма"'.encode("cp1251"), "line 2 .*other than Windows-1252"),
    "two encodings": ("# σ\n".encode() + "# ä".encode("cp1252"), "line 2 is not UTF-8 text"),
    "cut UTF-16": (STUDY.encode("utf-16")[:-1], "not UTF-16"),
    "binary": (bytes(range(256)), "Save the study as UTF-8"),
    "deep arrays": ("a = " + "[" * 100_000, "nested too deeply"),
    "deep key": ("a." * 1000 + "a = 1", "dotted key"),
    "deep quoted key": ("[" + "'a' . \"b\"." * 1000 + "a]", "dotted key"),
    "long integer": ("a = " + "9" * 10_000, "too many digits"),
    "long hex integer": (with_variable(f"{{ dist = 'exponential', rate = 0x{'f' * 10_000} }}"), "too large"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_briefly_with_its_file(load, tmp_path, fault):
    contents, message = FAULTS[fault]
    with pytest.raises(fr.InputError, match=message) as caught:
        load(contents)
    assert str(caught.value).startswith(f"{tmp_path / 'beam.toml'}: ")
    assert len(str(caught.value)) < len(str(tmp_path)) + 400


def test_the_size_limit_is_exact(load):
    assert load(STUDY.ljust(MAX_FILE_BYTES - 1, "#") + "\n").title == "beam"
    with pytest.raises(fr.InputError, match="at most 16 MiB"):
        load(STUDY.ljust(MAX_FILE_BYTES, "#") + "\n")


@pytest.mark.parametrize(
    ("name", "message"), [("absent.toml", "absent.toml: cannot read"), (".", "cannot read"), ("a\0", "name")]
)
def test_an_unreadable_path_is_bad_input(tmp_path, name, message):
    with pytest.raises(fr.InputError, match=message):
        fr.load_study(tmp_path / name)


@pytest.mark.parametrize("path", [0, None, b"beam.toml"])
def test_a_path_of_the_wrong_type_is_bad_input(path):
    with pytest.raises(fr.InputError, match="path must be"):
        fr.load_study(path)


FULL_STUDY = """
title = <"Beam">
constants = <{ k = <0.5> }>
define = <{ margin = <"r - s - k"> }>
model = <{ limit_state = <{ series = <["margin", <{ parallel = ["r", "s"] }>]> }> }>
analysis = <[<{ method = <"monte_carlo">, samples = 100, seed = <1> }>]>
variables = <{ r = <{ dist = <"gumbel">, mean = <5>, std = <1> }>, s = { dist = "exponential", rate = 1 } }>
"""
"""A valid study, with angle brackets around each value that the fuzzing replaces."""


def unmarked(text):
    return text.replace("<", "").replace(">", "")


def marked_spans():
    starts = []
    for index, character in enumerate(FULL_STUDY):
        if character == "<":
            starts.append(index)
        elif character == ">":
            yield starts.pop(), index


words = st.sampled_from(["dist", "normal", "mean", "series", "method", "limit_state", "r", "self"])
strings = (words | st.text(max_size=8)).map(lambda text: json.dumps(text, ensure_ascii=False))


def containers(inner):
    lists = st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
    tables = st.dictionaries(strings, inner, max_size=3)
    return lists | tables.map(lambda entries: "{" + ", ".join(map(" = ".join, entries.items())) + "}")


toml_values = st.recursive(
    strings | (st.integers() | st.floats() | st.dates()).map(str) | st.sampled_from(["true", "9" * 400]),
    containers,
    max_leaves=6,
)
fuzzing = settings(
    max_examples=150,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


def assert_read_or_refused(load, contents):
    try:
        outcome = load(contents).analyses
    except fr.InputError as error:
        outcome = "beam.toml: " in str(error)
    assert outcome


def test_the_fuzzed_study_starts_out_valid(load):
    assert load(unmarked(FULL_STUDY)).title == "Beam"


@fuzzing
@given(span=st.sampled_from(list(marked_spans())), value=toml_values)
def test_any_value_in_any_place_is_read_or_refused(load, span, value):
    start, end = span
    assert_read_or_refused(load, unmarked(FULL_STUDY[:start]) + value + unmarked(FULL_STUDY[end:]))


@fuzzing
@given(start=st.integers(0, len(unmarked(FULL_STUDY))), cut=st.integers(0, 5), junk=st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused(load, start, cut, junk):
    contents = unmarked(FULL_STUDY).encode()
    assert_read_or_refused(load, contents[:start] + junk + contents[start + cut :])
