"""Finding the one number that matters in a solver's output."""

import math
import re
from collections.abc import Callable, Iterator, Sequence

from fastrel import checks
from fastrel.errors import InputError, shown

_PICKS: dict[str, Callable[[Sequence[float]], float]] = {
    "only": lambda values: values[0],
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "min": min,
    "max": max,
    "max_abs": lambda values: max(map(abs, values)),
}
# Fortran writes D for a double's exponent, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.ASCII | re.IGNORECASE)
# These two match all that may be one number, in more spellings than are read. A pattern must not take just a part.
_NUMERAL = re.compile(
    r"""
    (?: [-+\u2212\u2013] | (?<=[=:]) [ ]*-[ ] )?
    (?: \d+\.?\d* | (?<![A-Za-z.]) \.\d+ )
    (?: [eEdDqQ][-+\u2212]?\d+
      | [+-]\d{3} (?![\d.])
      | (?: [EDed][ ]\d\d | [ED][+-][ ]\d | [ ][eE][+-]\d+ ) (?![\d.])
      | \#[A-Z]+\d* | \*\^[-+]?\d+                                  # Microsoft's 1.#INF, and Mathematica's 1.5*^-3
      | [ ]?[x*\u00d7\u00b7][ ]?10 (?: (?:\^|\*\*)[-+\u2212]?\d+ | [\u207b\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+ )
    )?
    """,
    re.VERBOSE,
)
_ONE_OR_SEVERAL = re.compile(
    r"""
    (?<![,+-]) (?<![^A-Za-z.]\.) (?<![\d.][eEdD]) (?: [+-] | (?<!\d) )                  # within no number or list
    (?> (?: [1-9]\d{0,2} (?:[,'_\u2019\u00a0\u2009\u202f]\d{3})+ (?!\d) (?:[.,]\d+)?    # 1,234.5
          | (?: [1-9]\d{0,2} (?:\.\d{3})+ | \d+ ) ,\d+                                  # 1.234,5 and 1,5
        ) (?:[eEdD][+-]?\d+)?
    ) (?! \.\d | ,[-+.]*\d )
    | (?<![\d.]) (?: \d+\.\d* | \.\d+ ) [+-]\d{1,2} (?! \d | \.[ ]*-?\d | \.?[eEdD][+-]?\d )  # Nastran's 1.5-3
    """,
    re.VERBOSE,
)
# Most matches stand apart from all that could be more of their number, and need no closer look.
_APART = re.compile(r"(?<!\S)(?<![-+EDedx*\u00d7\u00b7] )\S++(?! [eEx*\u00d7\u00b7])", re.ASCII)
_REACH = 40  # characters before a match, in which its number may begin


class Unreadable(Exception):
    """The output does not hold the number. The message goes on from the output's name."""


class Reading:
    def __init__(self, pattern: str | None, pick: str) -> None:
        self.pick = checks.one_of(pick, "pick", tuple(_PICKS))
        self.pattern = None if pattern is None else expression(pattern, "pattern")
        if self.pattern and self.pattern.groups != 1:
            raise InputError(
                rf"pattern must have one group, around the number, as in 'stress = (\S+)'; {shown(pattern)} has "
                f"{self.pattern.groups}. Write any other group as (?:...)."
            )

    def value_in(self, text: str) -> float:
        words = list(map(_whole_word, self.pattern.finditer(text))) if self.pattern else text.split()
        if not words:
            fault = f"has no match for {shown(self.pattern.pattern)}" if self.pattern else "is empty"
            raise Unreadable(fault)
        if self.pick == "only" and len(words) > 1:
            kind = "matches" if self.pattern else "words"
            raise Unreadable(f"has {len(words):,} {kind}, and not one. Choose with `pattern` or `pick`")
        # Even a number that is not picked shows, if it is NaN or overflowed, that the run went wrong.
        return _PICKS[self.pick]([_number(word) for word in words])


def expression(pattern: object, name: str) -> re.Pattern[str]:
    if not isinstance(pattern, str):
        raise InputError(f"{name} must be a regular expression, as text, got {shown(pattern)}.")
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"{name}, {shown(pattern)}, is not a regular expression: {error}.") from None


def _whole_word(found: re.Match[str]) -> str:
    """A pattern that leaves out a sign, a digit or an exponent would give a plausible, wrong number."""
    if not (word := (found[1] or "").strip()):
        return word
    start = found.string.index(word, found.start(1))
    end = start + len(word)
    if (apart := _APART.match(found.string, start)) and apart.end() == end:
        return word
    cut = f"where the pattern takes only {shown(word)} of the number"
    for numeral in _cut_short(_NUMERAL, found.string, start, end):
        raise Unreadable(f"has {shown(numeral[0].strip())}, {cut}")
    for numeral in _cut_short(_ONE_OR_SEVERAL, found.string, start, end):
        if not any(_separates(found, numeral, mark) for mark in (start - 1, end)):
            advice = "If these are several numbers, let the pattern match them all, and what parts them"
            raise Unreadable(f"has {shown(numeral[0])}, {cut}. {advice}")
    return word


def _cut_short(spelling: re.Pattern[str], text: str, start: int, end: int) -> Iterator[re.Match[str]]:
    """The numerals that lie partly within a span. A plus before it, or a point after it, changes no value."""
    for numeral in spelling.finditer(text, max(start - _REACH, 0), end + _REACH):
        if numeral.start() >= end:
            return
        before, after = text[numeral.start() : start], text[end : numeral.end()]
        if numeral.end() > start and (before not in ("", "+") or after not in ("", ".")):
            yield numeral


def _separates(found: re.Match[str], numeral: re.Match[str], mark: int) -> bool:
    """Whether the pattern shows that the character at `mark`, within the numeral, parts two numbers."""
    text, (first, last) = found.string, found.span()
    if not numeral.start() < mark < numeral.end() or mark in range(*found.span(1)):
        return False
    offset = max(first - _REACH, 0)
    unmarked = found.re.match(f"{text[offset:mark]}\0{text[mark + 1 : last + _REACH]}", first - offset)
    if unmarked and unmarked[1] == found[1]:  # any other character would have done as well
        return False
    if first < mark < last - 1:
        return True
    # The pattern stops at the mark, and may have been meant for one that lies outside the numeral.
    before = text[max(numeral.start() - _REACH, 0) : numeral.start()].rpartition("\n")[2].rstrip()
    return not before.endswith((",", '"')) if mark < found.start(1) else before[-1:] in ("", "[", "(")


def _number(word: str) -> float:
    found = _NUMBER.fullmatch(word)
    value = float(f"{found[1]}e{found[2] or found[3] or 0}") if found else math.nan
    if not math.isfinite(value):
        raise Unreadable(f"has {shown(word)} in place of a finite number")
    return value
