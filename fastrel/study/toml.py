"""From text to TOML values: the one place where a study is parsed.

What is nearly TOML is mended first. Lines keep their numbers, and what stands in quotes is left alone.
"""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from fastrel.errors import InputError
from fastrel.model.typography import plain
from fastrel.study.spelling import SEPARATED, number_in, refuse_separator

MAX_KEY_PARTS = 32  # a study needs four

_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
# tomllib's time and memory grow with the square of the number of parts in a dotted key.
_OVERLONG_KEY = re.compile(rf"\.{_KEY_PART}(?:\.{_KEY_PART}){{{MAX_KEY_PARTS - 1}}}")
_LINE_NUMBER = re.compile(r"\(at line (\d+), column (\d+)\)$")
_EXCERPT_REACH = 50  # characters to each side of a fault, so that it fits a line
_DOUBLE, _SINGLE = '"\u201c\u201d\u201e\u00ab\u00bb', "'\u2018\u2019\u201a"
_AT_END = r"(?=[^\S\n]*+(?:[,\]}=#\n]|\Z))"  # any other quote mark belongs to the text
# A quote that is never closed takes the rest with it, so that nothing is scanned twice.
_TOKEN = re.compile(
    rf"""(?P<comment>\#[^\n]*+)
      | (?P<string>"{{3}}(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{{0,5}} | '{{3}}(?:[^']++|'(?!''))*+'{{0,5}}
          | "(?:[^"\\\n]++|\\.)*+" | '[^'\n]*+')
      | (?P<curly>[{_DOUBLE}][^\n]*?[{_DOUBLE}]{_AT_END} | [{_SINGLE}][^\n]*?[{_SINGLE}]{_AT_END})
      | (?P<unclosed>[{_DOUBLE}{_SINGLE}][^\n]*+)
      | (?P<mark>[\[\]{{}}=,\n])
      | (?P<bare>[^\[\]{{}}=,\n\#{_DOUBLE}{_SINGLE}]++)""",
    re.VERBOSE,
)
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]*")
_NUMERAL = re.compile(r"[-+]?[0-9][0-9.]*(?:[, '\u2019][0-9][0-9.]*)*")
_LIST_WITH_COMMA = re.compile(r"[-+]?[0-9.]+,(?:0[0-9]+|[0-9]+ *(?:;| [-+0-9]))")
_NUMERAL_REACH = 80  # characters past a token, since a numeral with commas spans several
_TIGHT_COMMA = re.compile(r"[0-9],[0-9]")


def parse_toml(text: str) -> dict[str, object]:
    try:
        return _parsed(text)
    except tomllib.TOMLDecodeError:
        text = mended(text)  # only now, so that valid TOML keeps its meaning
    try:
        return _parsed(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {_syntax_fault(str(error), text)}") from None


def _parsed(text: str) -> dict[str, object]:
    if _OVERLONG_KEY.search(text):
        raise InputError(f"a dotted key has more than {MAX_KEY_PARTS} parts.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise InputError("arrays or tables are nested too deeply.") from None
    except ValueError:  # Python's limit on the digits of an integer, which tomllib lets through
        raise InputError("an integer has too many digits.") from None


def _syntax_fault(message: str, text: str) -> str:
    """tomllib's message, with the text around the place that it names."""
    if len(message) > 200:  # it quotes keys in full
        message = f"{message[:150]}...{message[-50:]}"
    place = _LINE_NUMBER.search(message)
    if place is None:
        return f"{message}."
    line, column = map(int, place.groups())
    excerpt = text.split("\n", line)[line - 1][max(column - _EXCERPT_REACH, 0) : column + _EXCERPT_REACH]
    return f"{message}: {excerpt.strip()!r}."


def tokens(text: str) -> Iterator[tuple[int, re.Match[str]]]:
    """Each with its line."""
    line = 1
    for token in _TOKEN.finditer(text):
        yield line, token
        line += token[0].count("\n")


def mended(text: str) -> str:
    text = text.rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    pieces: list[str] = []
    brackets: list[str] = []  # those that are open within a value
    in_value = False
    for line, token in tokens(text):
        piece = token[0]
        if token["curly"]:
            piece = _straight(piece)
        elif token["bare"] and in_value:
            ahead = plain(text[token.start() : token.end() + _NUMERAL_REACH]).lstrip()
            _check_numeral(ahead, line, in_list=brackets[-1:] == ["["])
            piece = _value(plain(piece))
        elif token["bare"]:
            piece = ".".join(map(_key, plain(piece).split(".")))
        elif token["mark"]:
            in_value = _is_value_next(piece, in_value, brackets)
        pieces.append(piece)
    return "".join(pieces)


def _is_value_next(mark: str, in_value: bool, brackets: list[str]) -> bool:
    """Also keeps `brackets` up to date."""
    if mark in "[{" and in_value:
        brackets.append(mark)
    elif mark in "]}" and brackets:
        brackets.pop()
        return True
    return mark == "=" or brackets[-1:] == ["["]


def _straight(quoted: str) -> str:
    inner = quoted[1:-1]
    if quoted[0] in _SINGLE:
        inner = inner.replace("\\", "\\\\")  # between single quotes a backslash is only itself
    return '"' + re.sub(r'\\.|"', lambda found: r"\"" if found[0] == '"' else found[0], inner) + '"'


def _key(written: str) -> str:
    key = written.strip()
    return written if _BARE_KEY.fullmatch(key) or "\\" in key else written.replace(key, f'"{key}"')


def _value(written: str) -> str:
    word, number = written.strip().lower(), number_in(written)
    if word in ("true", "false"):
        return written.lower()
    return written if number is None else written.replace(written.strip(), repr(number))


def _check_numeral(ahead: str, line: int, in_list: bool) -> None:
    numeral = _NUMERAL.match(ahead)
    if numeral is None:
        return
    # In a list a comma is first of all a separator, and only the number of values can show otherwise.
    own = numeral[0].partition(",")[0] if in_list else numeral[0]
    if SEPARATED.search(own) or _LIST_WITH_COMMA.match(ahead):
        refuse_separator(numeral[0], line)


class Places:
    """Where a value stands in a study's text, since tomllib keeps no positions.

    Only a fault asks for a place, so a sound study pays nothing for this.
    """

    def __init__(self, text: str) -> None:
        self._text = text

    def line_of(self, text: str) -> int | None:
        """Of the first value that is this text in quotes."""
        strings = ((line, token[0]) for line, token in tokens(self._toml) if token["string"])
        likely = ((line, each) for line, each in strings if text in each or "\\" in each or "\n" in each)
        return next((line for line, each in likely if _read(each) == text), None)

    def tight_list(self, values: list[object]) -> tuple[str, int] | None:
        """These values as they were written, and their line, if a comma stands there between two digits."""
        for line, written in self._lists():
            if _TIGHT_COMMA.search(written) and _read(written) == values:
                return written, line
        return None

    @cached_property
    def _toml(self) -> str:
        with suppress(InputError):
            return mended(self._text)
        return self._text

    def _lists(self) -> Iterator[tuple[int, str]]:
        """Those with no other inside."""
        opening = None
        for line, token in tokens(self._toml):
            if token[0] == "[":
                opening = line, token.start()
            elif token[0] == "]" and opening:
                yield opening[0], self._toml[opening[1] : token.end()]
                opening = None


def _read(written: str) -> object:
    with suppress(InputError):
        return parse_toml(f"value = {written}")["value"]
    return None
