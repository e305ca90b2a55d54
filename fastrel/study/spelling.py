"""fastrel's own words, the user's names and numbers, in the spellings that people give them."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import NoReturn

from fastrel.errors import InputError, shown
from fastrel.model.typography import FROM_SUPERSCRIPTS, SUPERSCRIPTS, plain
from fastrel.study.shapes import Table

_NAME = re.compile(r"[\w·\u0300-\u036f]+")
_UP_TO_POWER = re.compile(r"[^·⁰¹²³⁴-⁹]+")
_LONGEST = 400  # characters: room for any double written out in full
_NUMBER = re.compile(
    rf"""(?P<sign>[-+]?)[ ]*(?P<digits>[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)
    (?: [eE](?P<e>[-+]?[0-9]+)
      | [ ]*[*x·][ ]*10(?:(?:\^|\*\*)(?P<power>[-+]?[0-9]+)|(?P<raised>[⁺⁻]?[{SUPERSCRIPTS[:10]}]+))
    )?""",
    re.VERBOSE,
)
SEPARATED = re.compile(r"[0-9],[0-9]|[0-9][ '\u2019][0-9]{3}(?![0-9])|[0-9]\.[0-9]{3}\.[0-9]")
"""A decimal comma or a thousands separator, in text that is `plain`."""


def trimmed(text: str) -> str:
    return plain(text).strip()


def snake_case(text: str) -> str:
    return "_".join(plain(text).lower().replace("-", " ").split())


def spelled(word: str, known: Collection[str]) -> str:
    """The known word that differs only in case, spaces, hyphens and underscores; or else `word`."""
    if word in known:
        return word
    letters = snake_case(word).replace("_", "")
    return next((each for each in known if each.replace("_", "") == letters), word)


def rekeyed(entries: Table, keys: Iterable[str]) -> Table:
    """`entries` under `keys`, one for each, of which no two may have become the same."""
    first: dict[str, str] = {}
    for key, written in zip(keys, entries, strict=True):
        if first.setdefault(key, written) != written:
            raise InputError(f"{shown(first[key])} and {shown(written)} are the same key. Keep one of them.")
    return {key: entries[written] for key, written in first.items()}


class Names:
    """Those that a study declares. A use finds its name even if Unicode has two codes for a letter of it."""

    def __init__(self, declared: Iterable[str]) -> None:
        self._declared = dict.fromkeys(declared)
        self._by_look: dict[str, str | None] = {}
        for name in self._declared:
            self._by_look[_look(name)] = None if _look(name) in self._by_look else name
        if "pi" not in self._declared:
            self._by_look.setdefault("π", "pi")

    def meant_by(self, name: str) -> str:
        return name if name in self._declared else self._by_look.get(_look(name)) or name

    def in_formula(self, formula: str) -> str:
        return formula if formula.isascii() else _NAME.sub(self._in_run, formula)

    def _in_run(self, run: re.Match[str]) -> str:
        # A name may hold a middle dot, so only the declared names can tell it from a product.
        if run[0] in self._declared:
            return run[0]
        return _UP_TO_POWER.sub(lambda name: self.meant_by(name[0]), run[0]).replace("·", "*")


def _look(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


def number_in(text: str) -> int | float | None:
    """The number that is the whole of `text`, if it is one and has one reading."""
    text = plain(text).strip()
    if text.lower() in ("inf", "+inf", "-inf"):
        return float(text)
    found = _NUMBER.fullmatch(text) if len(text) <= _LONGEST else None
    if found is None:
        return None
    mantissa = found["sign"] + found["digits"]
    exponent = found["e"] or found["power"] or (found["raised"] or "").translate(FROM_SUPERSCRIPTS)
    return float(f"{mantissa}e{exponent or 0}") if exponent or "." in mantissa else int(mantissa)


def refuse_separator(written: str, line: int | None) -> NoReturn:
    kind = "a decimal comma or a thousands separator" if "," in written else "a thousands separator"
    raise InputError(
        f"{at_line(line)}{shown(written)} seems to have {kind}. Write decimals with a point, as in 4.5, and "
        "thousands with no separator, as in 12000 or 12e3."
    )


def at_line(line: int | None) -> str:
    return f"line {line}: " if line else ""
