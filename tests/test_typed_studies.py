"""Studies as people type and save them: the same result as a clean one, or a message with the line."""

import random
import re
from contextlib import suppress
from pathlib import Path

import pytest
from scipy.special import ndtr

import fastrel as fr
from fastrel.model.formula import Formula
from fastrel.study.overrides import parse_setting, with_method
from fastrel.study.reader import study_from

CLEAN = """title = "Träger \u2013 1,5 \u00d7 2"
[constants]
k = -0.5
[variables]
"σ_y" = { dist = "lognormal", mean = 2.1e5, cov = 0.1 }
lambda = { dist = "gumbel_min", mean = { triangular = [-1, 2, 3] }, std = { around = 2, percent = 5 } }
"μ" = { interval = [-4.4, 5.6] }
[define]
area = "pi*μ^2"
[model]
limit_state = { series = ["σ_y - k*area", "lambda"] }
constraints = ["μ <= 5"]
correlation = [["σ_y", "lambda", -0.3]]
[[analysis]]
method = "monte_carlo"
samples = 1000
on_nan = "fail"
sensitivities = true
"""
SOLVER = '[solver]\nname = "u"\ncommand = ["solve", "{{k}}"]\npattern = \'(\\S+)\'\ntimeout = 60\n'
HEAD, BODY = CLEAN.split("\n", 1)
NUMBER = r"(?<![\w^.])-?\d[\d.e]*(?=[,\]\n]| })"


def read(text, allow_commands=False):
    return study_from(text, Path("beam.toml"), allow_commands)


def meaning(study):
    problem = study.problem
    model = problem._model
    parts = (problem.variables, problem.constants, problem.correlation)
    return study.title, study.analyses, *map(dict, parts), model.graph.nodes, model.root


def changed(*pairs):
    text = BODY
    for old, new in pairs:
        text, count = re.subn(old, new, text)
        assert count
    return f"{HEAD}\n{text}"


TYPED = {
    "bare names": changed(('"(σ_y|μ)" =', r"\1 =")),
    "quoted numbers": changed((NUMBER, r'" \g<0> "'), ("true", '"TRUE"')),
    "minus signs": changed(("-", "\u2212")),
    "quoted minus signs": changed((NUMBER, r'"\g<0>"'), ("-", "\u2013")),
    "crosses": changed((r"\*", "\u00d7"), ("2.1e5", "2.1 \u00d7 10^5")),
    "dots and powers": changed((r"\*", "·"), (r"\^2", "²"), ("pi", "π"), ("2.1e5", "2.1·10⁵"), ("<=", "≤")),
    "micro sign": changed(('μ(?!")', "\N{MICRO SIGN}")),
    "curly quotes": changed(('"(.*?)"', "\u201c\\1\u201d")),
    "low quotes": changed(('"(.*?)"', "\u201e\\1\u201c")),
    "single curly quotes": changed(('"(.*?)"', "\u2018\\1\u2019")),
    "hard spaces": changed((" ", "\u00a0"), ("\n", "\u200b\n")),
    "stray spaces": changed(('"(.*?)"', r'" \1 "')),
    "capitals": changed((r"\b(?!lambda|area|pi)[a-z][a-z_]{2,}", lambda word: word[0].title())),
    "words apart": changed(("monte_carlo", "Monte Carlo"), ("gumbel_min", "GumbelMin"), ("t_s", "t s")),
    "bare points": changed((r"0\.", "."), ("= 2,", "= 2.,")),
    "old line ends": CLEAN.replace("\n", "\r"),
}


@pytest.mark.parametrize("form", TYPED)
def test_a_typed_study_means_the_same(form):
    study = read(TYPED[form])
    assert meaning(study) == meaning(read(CLEAN)) == meaning(read(study.text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_saved_study_means_the_same(tmp_path, encoding):
    text = CLEAN.replace("σ", "é").replace("μ", "ø")
    (tmp_path / "beam.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    study = fr.load_study(tmp_path / "beam.toml")
    assert meaning(study) == meaning(read(text)) == meaning(read(study.text))


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        *[
            ("-0.5", new, 3)
            for new in ["-0,5", '"0,5"', "1,000", "1 000", "1\u202f000", "1'000", "1.000.000"]
        ],
        ("2.1e5", "2,1e5", 5),
        ("2.1e5", '"210,000"', 5),
        ("[-1, 2, 3]", "[1,5, 2, 3]", 6),
        ("[-1, 2, 3]", "[1,5, 2]", 6),
        *[
            ("[-4.4, 5.6]", new, 7)
            for new in ["[4,4, 5,6]", "[4,4; 5,6]", "[1,000, 2,000]", "[5,4]", "[1 000, 2]"]
        ],
        ("pi*", "3,14*", 9),
        ('"lambda"]', '"min(lambda, 1,5)"]', 11),
        ("<= 5", "<= 5 000", 12),
        ("-0.3", "\u22120,3", 13),
        ("= 1000", "= 1,000,000", 16),
        ('"monte_carlo"', '"fuzzy_pf"\nlevels = [0, 0,1, 1]', 16),
    ],
)
def test_a_separator_is_refused_with_its_line(old, new, line):
    with pytest.raises(fr.InputError, match=rf"line {line}: .*(decimal|[Tt]housands)"):
        read(CLEAN.replace(old, new))


def test_valid_text_keeps_its_meaning():
    variables = '[variables]\n"a·b" = { interval = [1,5] }\na.interval = [0,1]\nb.interval = [0,1]\n'
    problem = read(variables + '[model]\nlimit_state = "a·b"').problem
    assert (problem._model.names, problem.variables["a·b"]) == (("a·b",), fr.Interval(1, 5))


def test_two_spellings_of_one_key_are_refused():
    with pytest.raises(fr.InputError, match="'cov' and 'COV' are the same key"):
        read(CLEAN.replace("cov = 0.1", "cov = 0.1, COV = 0.2"))


def test_a_solver_keeps_its_own_text():
    word = " \u2212X\u00a0\u201c1,5\u201d "
    table = f"[Solver]\nName = \u201cu\u201d\ncommand = ['solve', '{word}', '{{{{k}}}}']\ntimeout = '60'\n"
    solver = read(f"{CLEAN}{table}pattern = \u2018\u00d7 (\\S+)\u2019\n", allow_commands=True).problem.define[
        "u"
    ]
    assert (solver._command[1], solver._readings[""][1].pattern.pattern, solver._timeout) == (
        word,
        "\u00d7 (\\S+)",
        60,
    )
    with pytest.raises(fr.InputError, match="--allow-commands"):
        read(CLEAN + table)


def test_the_command_line_is_as_forgiving():
    assert parse_setting("On-NaN = Fail") == ("on_nan", "fail")
    assert with_method(read(CLEAN), "Monte Carlo").analyses == read(CLEAN).analyses
    with pytest.raises(fr.InputError, match="decimal comma"):
        parse_setting("target_cov=0,05")


@pytest.mark.parametrize(
    "start", ['"', "'", '"""', "\u201c", "\u201ca\u201d ", "1,", "1 ", "[", "\\", "σ.", " "]
)
def test_a_long_run_of_one_thing_is_refused(start):
    with pytest.raises(fr.InputError):
        read("σ = 1\na = " + start * 20_000)


def test_the_advice_for_a_mix_that_no_method_takes_works():
    r, y = fr.Normal(mean=fr.Interval(4, 5), std=1), fr.Interval(1, 2)
    with pytest.raises(fr.InputError, match=r"No method takes.*mean \+ std\*u"):
        fr.analyze(fr.Problem("r - y", {"r": r, "y": y}))
    exact = pytest.approx((ndtr(-4), ndtr(-2)), rel=0.1)
    ends = [fr.Problem("r - y", {"r": r}, constants={"y": end}) for end in (y.lower, y.upper)]
    best, worst = (fr.pbox_bounds(end, target_cov=0.02, rng=1).pf_bounds for end in ends)
    assert (best[0], worst[1]) == exact
    variables = {"m": fr.Interval(4, 5), "u": fr.Normal(mean=0, std=1), "y": y}
    assert fr.ura(fr.Problem("r - y", variables, define={"r": "m + 1*u"}), rng=1).pf_bounds == exact


PIECES = [
    *"\"'[]{}=,.#\n\r\\ ()*^-e019;\0\u201c\u201d\u2019\u2212\u00d7\u00a0·²⁻≤σ٣",
    *[
        "1e400",
        "nan",
        "inf",
        "true",
        "[]",
        "{}",
        '""',
        "min(",
        "1,5",
        "1e308",
        "1e-320",
        "2020-01-01",
        "9" * 500,
    ],
    *[
        "[[1]]",
        "[1,5]",
        "{ a = 1 }",
        "{ interval = [0, 1] }",
        "{ gaussian = [1, 9] }",
        '"k"',
        '"beta"',
        "solver",
    ],
]


def damaged(text, rng):
    parts = re.findall(rng.choice([r"\w+|\W", r'"[^"\n]*"|\[[^\[\]\n]*\]|\{[^{}]*\}|[\w.-]+|\W']), text)
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(len(parts))
        parts[place : place + rng.randint(0, 1)] = [rng.choice(rng.choice([PIECES, parts]))]
    return "".join(parts)


def test_damaged_studies_are_read_or_refused():
    rng, rounds, accepted = random.Random(1), 500, 0
    for _ in range(rounds):
        text = rng.choice([CLEAN, *TYPED.values()]) + SOLVER * (rng.random() < 0.2)
        with suppress(fr.InputError):
            accepted += bool(read(damaged(text, rng)))
    assert 0 < accepted < rounds


def test_damaged_formulas_are_read_or_refused():
    rng, rounds, accepted = random.Random(1), 3000, 0
    for _ in range(rounds):
        text = damaged("where(0 < x ≤ 2, min(x², 1.5e3, -x), sqrt(x)^-2)/3", rng)
        with suppress(fr.InputError):
            accepted += bool(fr.Problem(text, dict.fromkeys(Formula(text, "g").names, fr.Interval(0, 1))))
    assert 0 < accepted < rounds
