import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import STANDARD, assert_estimates, g_at, g_tape, standard_problem

import fastrel as fr
from fastrel.model.formula import MAX_LENGTH, MAX_NESTING

X, Y = 0.3, 1.7


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-x**2", -(X**2)),
        ("-x^2 + 1", 1 - X**2),
        ("2*y^3", 2 * Y**3),
        ("y**x**2", Y ** (X**2)),
        ("y**-x*3", Y**-X * 3),
        ("y**-2", Y**-2),
        ("x - y - 1", X - Y - 1),
        ("x/y/3*2", X / Y / 3 * 2),
        ("+x - -y", X + Y),
        ("1e-3*x + .5 + 2. + 1_000 + 1E+2", 1e-3 * X + 1102.5),
        ("pi*e*x", math.pi * math.e * X),
        ("ln(y) + log(y) + log10(y)", 2 * math.log(Y) + math.log10(Y)),
        ("asin(x) + arccos(x) + atan2(x, -y)", math.pi / 2 + math.atan2(X, -Y)),
        ("asinh(x) + acosh(y) + arctanh(x)", math.asinh(X) + math.acosh(Y) + math.atanh(X)),
        ("min(y, x, 1) + max (x, -y) + abs(-x)", 3 * X),
        ("where(x < y, 1, 2) + where(x >= y, 10, 20)", 21),
        ("(x == 0.3) + 2*(x != 0.3) + 4*(y > x + 1) + 8*(x <= x)", 13),
        ("where(0 < x < 1 <= y, 1, 2) + where(0 < y < 1, 10, 20)", 21),
        ("where(x > 1, sqrt(x - 1), 5)", 5),
        ("x +\n\ty", X + Y),
        ("2\u00d7x\u00a0\u2212\u200by÷4 \u2013 1e\u22123", 2 * X - Y / 4 - 1e-3),
        ("-y²^3 + 2^y² + (x + y)⁻¹", -(Y**6) + 2 ** (Y**2) + 0.5),
        ("where(x≤y, 1, 2) + where(x≥y, 10, 20) + (x≠y)", 22),
        ("SQRT(y) + Max(0,2*x) + where(x>0,5, 1) + max(0,2*x,y)", math.sqrt(Y) + 2 * X + 5 + Y),
    ],
)
def test_meaning(formula, value):
    assert g_at(standard_problem(formula, "x y"), x=X, y=Y) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    "formula",
    [
        "min(u, 1)",
        "min(1, u)",
        "max(u, 1)",
        "max(1, u)",
        "0*u",
        "u - u",
        "where(u > 0, 1, 2)",
        "1 + (u != 1)",
    ],
)
def test_nan_is_never_lost(each_path, formula):
    assert np.isnan(g_at(standard_problem(formula, define={"u": "sqrt(x)"}), x=-1))


def expressions():
    leaves = st.sampled_from(["x", "y", "z", "0.", "1.", "2.", "0.25", "3.7"]).map(lambda t: (t, f"f({t})"))

    def grow(inner):
        def join(template, *parts):
            return tuple(template.format(*side) for side in zip(*parts, strict=True))

        pairs = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "min({}, {})", "max({}, {})"]
        return st.builds(join, st.sampled_from(pairs), inner, inner) | st.builds(
            join, st.sampled_from(["(-{})", "abs({})", "sqrt({})", "({})**2"]), inner
        )

    return st.recursive(leaves, grow, max_leaves=25)


@settings(max_examples=300)
@given(expressions())
def test_folding_fusing_and_register_reuse_keep_every_bit(expression):
    formula, python = expression
    points = dict(zip("xyz", np.random.default_rng(0).normal(size=(3, 700)), strict=True))
    names = {"f": np.float64, "min": np.minimum, "max": np.maximum, "sqrt": np.sqrt, **points}
    with np.errstate(all="ignore"):
        wanted = np.broadcast_to(eval(python, names), 700)
    got = g_at(standard_problem(formula, "x y z"), **points)
    # The sign of a zero is not kept, and so neither is that of its reciprocal.
    np.testing.assert_array_equal(*(np.where(np.isinf(v), np.inf, v) for v in (got, wanted)))


def test_the_graph_folds_shares_and_multiplies_out():
    problem = standard_problem("sin(x*y)**4 + sin(y*x) + cos(2*k)", "x y", constants={"k": 3})
    ops = [step.op for step in g_tape(problem).code]
    assert ops.count("sin") == 1
    assert not {"pow", "cos"} & set(ops)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "it is empty"),
        ("x +", "character 4: a value is missing at the end"),
        ("x + * y", "character 5: a value is missing before '\\*'"),
        ("2 x", "character 3: an operator such as \\* is missing"),
        ("2(x)", "an operator such as \\* is missing"),
        ("sin(x", "character 4: this bracket is never closed"),
        ("x)", "never opened"),
        ("x - 1,5", "decimals take a point"),
        ("min(x, 1,5)", "character 9: this may be a decimal comma"),
        ("min(x,1,5)", "decimal comma"),
        ("max(0,5*x, y)", "decimal comma"),
        ("max(1,000*x)", "decimal comma"),
        ("sqrt(0,5)*x", "decimal comma"),
        ("x - 1 000", "Thousands take no separator"),
        ("LOG(x)", "Write log10 or ln"),
        ("²x", "a value is missing"),
        ("sin(x, y)", "sin takes 1 argument, got 2"),
        ("min(x)", "two or more"),
        ("sqr(x)", "unknown function 'sqr'. Did you mean 'sqrt'"),
        ("x - yy", "character 5: unknown name 'yy'. Did you mean 'y'"),
        ("where(x = y, 1, 2)", "Write == to compare"),
        ("x - 1e999", "too large"),
        ("x > y", "is a comparison"),
        ("max(x > 3, min(y > 3, x < 0))", "is a comparison"),
        ("x.real", "'.' has no meaning"),
        ("x[0]", "round brackets"),
        ("__import__('os').system('true')", "unknown function '__import__'"),
        ("(lambda: 1)()", "':' has no meaning"),
        ("x if y else 1", "missing before 'if'"),
        ("x\x1b[2J", r"'\\x1b' has no meaning"),
        ("x€", "character 2: '€' has no meaning"),
    ],
)
def test_bad_formulas_name_the_place(formula, message):
    with pytest.raises(fr.InputError, match=message) as caught:
        standard_problem(formula, "x y")
    assert "\x1b" not in str(caught.value)


@given(st.text() | st.lists(st.sampled_from([*"x1.e+-*/^(),<=! ", "min(", "where(", "**"])).map("".join))
def test_any_text_is_a_formula_or_an_input_error(text):
    with contextlib.suppress(fr.InputError):
        assert g_at(standard_problem(text), x=1).shape == (1,)


def test_limits():
    assert g_at(standard_problem("(" * 900 + "x" + " + 1)" * 900), x=0) == 900
    for text in ["(" * 2000 + "x" + ")" * 2000, "-" * 100_000 + "x", "x" + "**x" * 5000]:
        with pytest.raises(fr.InputError, match=f"more than {MAX_NESTING:,}"):
            standard_problem(text)
    with pytest.raises(fr.InputError, match=f"the limit is {MAX_LENGTH:,}"):
        standard_problem("x+" * MAX_LENGTH + "x")
    with pytest.raises(fr.InputError, match="100,001 variables; the limit is 100,000"):
        fr.Problem("x0", {f"x{k}": STANDARD for k in range(100_001)})


def test_a_sum_of_ten_thousand_variables():
    names = [f"x{k}" for k in range(10_000)]
    problem = standard_problem("100 - (" + " + ".join(names) + ")", " ".join(names))
    result = fr.monte_carlo(problem, samples=5000, rng=1)
    assert_estimates(result.pf, result.std_error, 0.158655, 0.036)
    assert max(step.out for step in g_tape(problem).code) < 5
