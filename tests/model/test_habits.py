"""A formula that is written as in a spreadsheet, or as in Python, is refused with the hint that fits."""

import pytest
from support import interval_problem, standard_problem

import fastrel as fr


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("IF(r > s, r, s) - 1", "Write where(condition, a, b)."),
        ("r if r > s else s", "Write where(condition, a, b)."),
        ("r > s ? 1 : -1", "Write where(condition, a, b)."),
        ("g = r - s", "as in 'r - s'."),
        ("=r - s", "as in 'r - s'."),
        ("g(r, s) := r - s", "as in 'r - s'."),
        ("r - s = 0", "as in 'r - s'."),
        ("lambda r, s: r - s", "as in 'r - s'."),
        ("return r - s", "as in 'r - s'."),
        ("MAX(r; s)", "A comma separates a function's arguments, and decimals take a point."),
        ("where(AND(r > 1, s > 1), r, s)", "min(a, b) for and, or max(a, b) for or."),
        ("where(r <> s, r, s)", "Write != for <>."),
        ("where(r = s, r, s)", "Write == to compare."),
        ("POWER(r, 2) - s", "Write a^b."),
        ("PI()*r - s", "Write pi, with no brackets."),
        ("ROUND(r, 2) - s", "as a Python function."),
        ("np.sqrt(r) - s", "Write sqrt, with no module before it."),
        ("r - 5%*s", "Write 5 % as 0.05. There is no remainder."),
        ("$A$1 - s", "and no cells."),
    ],
)
def test_the_hint_is_the_only_one(typed, hint):
    with pytest.raises(fr.InputError) as refusal:
        standard_problem(typed, "r s")
    message = str(refusal.value).splitlines()[0]
    assert message.endswith(hint)
    assert "A product" not in message
    assert ("Write ==" in message) == ("Write ==" in hint)


@pytest.mark.parametrize("typed", ["a = 2*b", "a - b = 0"])
def test_in_a_constraint_an_equals_sign_is_a_comparison(typed):
    with pytest.raises(fr.InputError, match="Write == to compare"):
        interval_problem("3 - a - b", typed, a=(0, 1), b=(0, 1))


def test_capitals_and_a_caret_are_understood():
    assert fr.form(standard_problem("SQRT(3^2) - MAX(x, -9)")).beta == pytest.approx(3)
