"""Text with placeholders for numbers, such as a solver's input file."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from fastrel.errors import InputError, shown

MAX_DIGITS = 17  # these identify any double
MAX_WIDTH = 999  # the three digits that a placeholder can state

_OPENING = re.compile(r"\{\{\{\{|\{\{(?!\{)(?:([^{}\n]*)\}\})?")
_FIELD = re.compile(r" *([^\s:]+) *(?::([1-9][0-9]{0,2})?(?:\.([1-9]|1[0-7])|(d))?)? *")


class Unwritable(Exception):
    """A number cannot go into its field as it is."""


class Field(NamedTuple):
    name: str
    width: int | None
    digits: int
    is_whole: bool

    def written(self, value: float) -> str:
        if not math.isfinite(value) or (self.is_whole and not value.is_integer()):
            kind = "whole" if self.is_whole else "finite"
            raise Unwritable(f"{self.name} is {value!r}, which is not a {kind} number")
        spellings = [str(int(value))] if self.is_whole else _spellings(value, self.digits)
        for text in spellings:
            if self.width is None or len(text) <= self.width:
                return text.rjust(self.width or 0)
        raise Unwritable(
            f"{self.name} is {min(spellings, key=len)}, which does not fit a width of {self.width}. "
            "Ask for fewer digits or a wider field"
        )


class Template:
    """`{{name}}`, `{{name:width.digits}}` or `{{name:widthd}}` is a number, and `{{{{` is two braces."""

    def __init__(self, text: str, place: str, width: int | None, digits: int) -> None:
        self.pieces: list[str | Field] = []
        end = 0
        for found in _OPENING.finditer(text):
            self.pieces.append(text[end : found.start()])
            end = found.end()
            field = _FIELD.fullmatch(found[1] or "")
            if found[0] == "{{{{":
                self.pieces.append("{{")
            elif field and field[1].isidentifier():
                own_width = int(field[2]) if field[2] else width
                self.pieces.append(Field(field[1], own_width, int(field[3] or digits), bool(field[4])))
            else:
                line = text.count("\n", 0, end) + 1
                raise InputError(
                    f"{shown(found[0])} in line {line} of {place} is not a placeholder. Write {{{{name}}}} or "
                    "{{name:width.digits}}; give a formula a name among the definitions; and write {{{{ for "
                    "two braces."
                )
        self.pieces.append(text[end:])
        self.fields = [piece for piece in self.pieces if isinstance(piece, Field)]

    def filled(self, values: Mapping[str, float]) -> str:
        return "".join(p.written(values[p.name]) if isinstance(p, Field) else p for p in self.pieces)


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits - 1}e}")


def _spellings(value: float, digits: int) -> list[str]:
    """One number, the plainest way first. Each has a point, without which Fortran may scale what it reads."""
    plain = repr(rounded(value, digits) + 0.0)
    number = Decimal(plain).normalize()
    mantissa, _, exponent = f"{number:e}".partition("e")
    fixed, mantissa = (text if "." in text else f"{text}." for text in (f"{number:f}", mantissa))
    if "e" in plain:
        plain = f"{mantissa}{'0' * mantissa.endswith('.')}e{int(exponent)}"
    return [plain, fixed, f"{mantissa}e{int(exponent)}", re.sub(r"^(-?)0(?=\.\d)", r"\1", fixed)]
