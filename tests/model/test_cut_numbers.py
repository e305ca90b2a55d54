"""A pattern reads the whole of a number, or nothing."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastrel.model.external.reading import Reading, Unreadable


def read(text, pattern):
    return Reading(pattern, "only").value_in(text)


@pytest.mark.parametrize(
    "number",
    [
        *("1.5-3", "1.5+3", "-1.5-12", "2.-3", ".5-3", "1.5-100"),
        *("1,234.5", "-12,345,678", "1,5", "0,25E-03", "1.234,5", "1'234.5", "1_234", "1\u202f234,5"),
        *("1.#INF", "-1.#IND00", "0.15D 04", "1.5e 03", "1.5E+ 3", "1.5*^-3"),
        *("1.5D+03", "1.E+03", "1.5Q-03", "0.15E 03", "1.5 E+03", "1.5e\u22123"),
        *("1.5x10^3", "1.5 * 10**-3", "1.5\u00d710\u00b3"),
        *("-1.5", "\u22121.5", "- 1.5", "-.5", ".5", "12.5"),
    ],
)
@pytest.mark.parametrize("after", ["", " mm", ", v= 2", ",v=2", "\n7"])
def test_no_part_of_a_number_is_read(number, after):
    for start in range(len(number)):
        for end in range(start + 1, len(number) + 1):
            if number[start:end] not in (number, number.removesuffix(".")):
                with pytest.raises(Unreadable):
                    read(f"u= {number}{after}", rf"\Au= .{{{start}}}(.{{{end - start}}})")


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("u= 1,234.5, v= 2", r"u= ([\d.]+),"),
        ("u=1,234.5,v=2", r"u=([^,]+)"),
        ("u, 1,234.5", r", *([\d.]+)$"),
        ('u,"1,234.5"', r',"?([\d.]+)"?$'),
        ("1,234.5", r"^([\d.]+)"),
        ("1,234.5", r"([\d.]+)$"),
        ("a, u= 1,234.5 mm", r"a, u=.*?([\d.]+) mm"),
        ("7,234.5", r"^7,(\d+)"),
        ("u.....1,234.5", r"([\d]+\.\d)$"),
        ("u is 1.5-3.", r"is (\d\.\d)"),
        (".5", r"(\d+)"),
        ("u(.5)", r"(\d+)"),
    ],
)
def test_a_pattern_that_stops_within_a_number_is_refused(text, pattern):
    with pytest.raises(Unreadable, match="takes only"):
        read(text, pattern)


@pytest.mark.parametrize(
    ("text", "pattern", "expected"),
    [
        ("step,u\n7,234.5\n", r"^7,(\S+)", 234.5),
        ("7,234.5", r",([^,]+)$", 234.5),
        ("7,234.5", r"^([^,]+)", 7),
        ("7,234,567", r"^7,(\d+)", 234),
        ("u,7,234.5", r"([\d.]+)$", 234.5),
        ("1.5,234.5", r"^([\d.]+)", 1.5),
        ("1.5E-3,234", r"^([^,]+)", 1.5e-3),
        ("12:00:11,234.5", r",(\S+)", 234.5),
        ("S11,234.5", r"S11,(\S+)", 234.5),
        ("u: 7,234.5", r"u: (\d+),\d", 7),
        ("u=[7,234.5]", r"\[([^,]+)", 7),
        ("u= 1, 234.5", r"u= ([\d.]+)", 1),
        ("nodes 1.5-3 u= 2.5 of 1,000", r"u= ([\d.]+)", 2.5),
        ("steps 10-20", r"steps (\d+)", 10),
        ("range 1.5-3.0", r"range ([\d.]+)", 1.5),
        ("range 1.5-3", r"range ([\d.]+)-\d", 1.5),
        ("  1.500-12.250", r"^(.{7})", 1.5),
        ("  1.500-12.250", r"^.{7}(.{7})", -12.25),
        ("  1.500-1234567", r"^(.{7})", 1.5),
        ("  1.500-12.   4.", r"^(.{7})", 1.5),
        ("1.5E+00-12", r"^(.{7})", 1.5),
        ("  12-3.5", r"^.{4}(.{4})", -3.5),
        ("u.......5", r"(\d+)", 5),
        ("u = +2.", r"(\d+)", 2),
        ("stress - 1.5", r"([\d.]+)", 1.5),
        ("u= 1.5 E1= 2", r"u= ([\d.]+)", 1.5),
    ],
)
def test_a_whole_field_is_read(text, pattern, expected):
    assert read(text, pattern) == expected


@given(
    st.lists(
        st.tuples(st.integers(-(10**4), 10**4), st.sampled_from(["d", ".1f", ".3f", ".2E"])), min_size=1
    ),
    st.sampled_from(",; \t"),
)
def test_every_column_of_a_table_is_read(fields, mark):
    words = [format(*field) for field in fields]
    for column, word in enumerate(words):
        pattern = f"^(?:[^{mark}]+{re.escape(mark)}){{{column}}}([^{mark}]+)"
        assert read(mark.join(words), pattern) == float(word)
