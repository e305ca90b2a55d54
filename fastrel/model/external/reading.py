"""Finding the one number that matters in a solver's output."""

import math
import re
from collections.abc import Callable, Sequence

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
_CUT_AT_START = re.compile(
    r"(?:(?<=[-\d])|(?<=\d\.)|(?<=\d[eEdD]\+))[\d.]|(?<=[\s=+-]\.)\d|(?<=\d[eEdD])[-+\d]"
)
_CUT_AT_END = re.compile(r"(?<=[\d.])(?:\d|\.\d|\.?[eEdD][+-]?\d|[+-]\d{3}(?![\d.])|,\d+[eE])")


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
    """A pattern that leaves out a sign or an exponent would give a plausible, wrong number."""
    text, (start, end) = found.string, found.span(1)
    if found[1] and (_CUT_AT_START.match(text, start) or _CUT_AT_END.match(text, end)):
        around = text[max(start - 8, 0) : end + 8].strip()
        raise Unreadable(f"has {shown(around)}, where the pattern takes only {shown(found[1])} of the number")
    return (found[1] or "").strip()


def _number(word: str) -> float:
    found = _NUMBER.fullmatch(word)
    value = float(f"{found[1]}e{found[2] or found[3] or 0}") if found else math.nan
    if not math.isfinite(value):
        raise Unreadable(f"has {shown(word)} in place of a finite number")
    return value
