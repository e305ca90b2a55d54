"""The formula language. A formula is parsed here and never evaluated as Python.

The parser keeps its own stacks, so that no formula can exhaust the interpreter's.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, NoReturn

from fastrel.errors import InputError, printable, shown, suggestion
from fastrel.model import habits
from fastrel.model.graph import Graph
from fastrel.model.typography import FROM_SUPERSCRIPTS, plain

MAX_LENGTH = 2_000_000  # characters; with the next, it bounds the work that a mistaken input can ask for
MAX_NESTING = 1_000

CONSTANTS = {"pi": math.pi, "e": math.e}

_TRIGONOMETRIC = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_FUNCTIONS: dict[str, tuple[str, int]] = {  # name -> operation, and number of arguments (0: two or more)
    **{name: (name, 1) for name in ["abs", "sqrt", "exp", "log", "log10", *_TRIGONOMETRIC]},
    **{prefix + name: ("a" + name, 1) for prefix in ["a", "arc"] for name in _TRIGONOMETRIC},
    "ln": ("log", 1),
    "atan2": ("atan2", 2),
    "arctan2": ("atan2", 2),
    "where": ("where", 3),
    "min": ("min", 0),
    "max": ("max", 0),
}
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "**": "pow", "^": "pow"}
_COMPARISON, _SIGN, _POWER = 1, 4, 5
_PRECEDENCE = {
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], _COMPARISON),
    **dict.fromkeys(["+", "-"], 2),
    **dict.fromkeys(["*", "/"], 3),
    **dict.fromkeys(["**", "^"], _POWER),
}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<raised>[⁺⁻]?[⁰¹²³⁴-⁹]+)
      | (?P<sign>\*\*|[<>=!]=|[-+*/^<>(),≤≥≠⩽⩾])
      | (?P<name>[^\s\x00-@\[-^`{-\x7f][^\s\x00-/:-@\[-^`{-\x7f≤≥≠⩽⩾⁺⁻⁰¹²³⁴-⁹]*)(?P<call>\s*\()?
      | (?P<other>\S)""",
    re.VERBOSE,
)
_RELATIONS = {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
_TIGHT_COMMA = re.compile(r"(?<![\w.])[0-9]+,(?=[0-9]+(?![0-9.]))")
_PADDED = re.compile(r"0[0-9]")
_TWO_NUMBERS = re.compile(r"(?<=[(,])\s*+-?[0-9]++,(?=[0-9]++\s*+[,)])")
_PRODUCT = " A product needs a *."
_NO_SEPARATORS = "decimals take a point, and thousands no separator."


class _Step(NamedTuple):
    """One step of the formula in postfix order. It `takes` that many values off the stack."""

    kind: str  # number, name, call, sign, arithmetic, comparison, chain
    text: str
    position: int
    takes: int = 0


@dataclass
class _Open:
    """An operator that waits for its right side, or a bracket (precedence 0) that waits for its end."""

    step: _Step
    precedence: int
    commas: list[int] = field(default_factory=list)


class Formula:
    """A parsed formula. `place` says where it stands, for messages: "the limit state"."""

    def __init__(self, text: str, place: str) -> None:
        self.text, self.place = text, place
        if len(text) > MAX_LENGTH:
            size = f"{len(text):,} characters"
            raise InputError(f"The formula for {place} has {size}; the limit is {MAX_LENGTH:,}.")
        self._plain = plain(text)
        self._steps: list[_Step] = []
        self._open: list[_Open] = []
        self._parse()
        self.names = tuple(dict.fromkeys(step.text for step in self._steps if step.kind == "name"))

    @property
    def is_comparison(self) -> bool:
        """Whether it is a truth value: a comparison, or several joined by min (and) or max (or)."""
        truths: list[bool] = []
        for kind, text, _, count in self._steps:
            joins = (kind, text) in (("call", "min"), ("call", "max"), ("sign", "+"))
            start = len(truths) - count
            truths[start:] = [kind in ("comparison", "chain") or (joins and all(truths[start:]))]
        return truths[0]

    @property
    def relations(self) -> list[str]:
        """The signs of the outermost comparison: two for 0 <= x <= 1, and none if the formula is no comparison."""
        return [self._steps[index].text for index in self._outermost]

    def refuse_name(self, name: str, known: Mapping[str, object]) -> NoReturn:
        position = next(step.position for step in self._steps if step.kind == "name" and step.text == name)
        hint = f" The function is written {name}(...)." if name in _FUNCTIONS else suggestion(name, known)
        self._refuse(f"unknown name {shown(name)}.{hint}", position)

    def build(self, graph: Graph, nodes: Mapping[str, int]) -> int:
        """Add the formula to `graph`, given the node of each of its names."""
        return self._build(graph, nodes, self._steps)[0]

    def build_sides(self, graph: Graph, nodes: Mapping[str, int]) -> list[int]:
        """Add what stands before, between and after the `relations`."""
        skipped = set(self._outermost)
        return self._build(graph, nodes, (step for k, step in enumerate(self._steps) if k not in skipped))

    @cached_property
    def _outermost(self) -> list[int]:
        depths = accumulate(1 - step.takes for step in self._steps)
        found: list[int] = []
        for index in reversed([k for k, depth in enumerate(depths) if depth == 1]):
            kind = self._steps[index].kind
            if kind in ("comparison", "chain"):
                found.insert(0, index)
            if kind != "chain":
                break
        return found

    @staticmethod
    def _build(graph: Graph, nodes: Mapping[str, int], steps: Iterable[_Step]) -> list[int]:
        stack: list[int] = []
        compared: list[int] = []  # beside each value, the right side of the comparison that made it
        for kind, text, _, count in steps:
            args = stack[len(stack) - count :]
            if kind == "number":
                node = graph.constant(float(text))
            elif kind == "name":
                node = nodes[text]
            elif kind == "sign":
                node = graph.apply("neg", *args) if text == "-" else args[0]
            elif kind == "arithmetic":
                node = graph.apply(_ARITHMETIC[text], *args)
            elif kind == "comparison":
                node = _compare(graph, text, *args)
            elif kind == "chain":  # a < b < c
                node = graph.apply("min", args[0], _compare(graph, text, compared[-2], args[1]))
            else:
                node = _call(graph, text, args)
            stack[len(stack) - count :] = [node]
            compared[len(compared) - count :] = args[-1:] or [node]
        return stack

    def _parse(self) -> None:
        after_value = False
        for token in _TOKEN.finditer(self._plain):
            text, position = token["name"] or _RELATIONS.get(token[0], token[0]), token.start()
            if token["other"]:
                self._refuse(f"{shown(text)} has no meaning in a formula.", position)
            if token["name"] and not text.isidentifier():
                bad = next(i for i in range(len(text)) if not ("_" * bool(i) + text[i]).isidentifier())
                self._refuse(f"{shown(text[bad])} has no meaning in a formula.", position + bad)
            if token["raised"] and after_value:
                self._raise_to(text.translate(FROM_SUPERSCRIPTS), position)
            elif after_value:
                after_value = self._read_operator(text, position)
            else:
                after_value = self._read_value(token, text, position)
        if not after_value:
            self._refuse("a value is missing at the end." if self._open else "it is empty.", len(self.text))
        self._close(_COMPARISON)
        if self._open:
            self._refuse("this bracket is never closed.", self.text.index("(", self._open[-1].step.position))

    def _read_value(self, token: re.Match[str], text: str, position: int) -> bool:
        """Take a token where a value must start, and say whether the value is complete."""
        if token["call"]:
            if text.lower() == "log" != text:
                reason = f"{text} has base 10 in a spreadsheet, and e elsewhere. Write log10 or ln."
                self._refuse(reason, position)
            if text.lower() not in _FUNCTIONS:
                hint = habits.for_function(text) or suggestion(text, _FUNCTIONS) or _PRODUCT
                self._refuse(f"unknown function {shown(text)}.{hint}", position)
            self._push(_Step("call", text.lower(), position), 0)
        elif text == "(":
            self._push(_Step("bracket", text, position), 0)
        elif text in ("+", "-"):
            self._push(_Step("sign", text, position, 1), _SIGN)
        elif token["sign"] or token["raised"]:
            self._refuse(f"a value is missing before {shown(text)}.", position)
        elif token["number"] and math.isinf(float(text)):
            self._refuse(f"{shown(text)} is too large for double precision.", position)
        else:
            self._steps.append(_Step("name" if token["name"] else "number", text, position))
            return True
        return False

    def _raise_to(self, exponent: str, position: int) -> None:
        """A superscript belongs to the value just before it, whatever operators are waiting."""
        if math.isinf(float(exponent)):
            self._refuse("this power is too large for double precision.", position)
        self._steps += [_Step("number", exponent, position), _Step("arithmetic", "^", position, 2)]

    def _read_operator(self, text: str, position: int) -> bool:
        """Take a token that follows a value, and say whether a value ends here too."""
        if text in (",", ")"):
            self._end_argument(text, position)
            return text == ")"
        precedence = _PRECEDENCE.get(text)
        if precedence is None:
            hint = " Thousands take no separator." * bool(re.fullmatch(r"\.?[0-9]{3}(\.[0-9]*)?", text))
            hint += habits.for_word(text)
            self._refuse(f"an operator such as * is missing before {shown(text)}.{hint}", position)
        self._close(precedence + 1)
        kind = "arithmetic"
        if precedence == _COMPARISON:
            kind = "chain" if self._open and self._open[-1].precedence == _COMPARISON else "comparison"
        if precedence != _POWER:  # powers group from the right
            self._close(precedence)
        self._push(_Step(kind, text, position, 2), precedence)
        return False

    def _end_argument(self, text: str, position: int) -> None:
        self._close(_COMPARISON)
        bracket = self._open[-1] if self._open else None
        if text == ",":
            if bracket is None or bracket.step.kind != "call":
                self._refuse(f"a comma only separates a function's arguments; {_NO_SEPARATORS}", position)
            bracket.commas.append(position)
            return
        if bracket is None:
            self._refuse("this bracket was never opened.", position)
        step, given = self._open.pop().step, len(bracket.commas) + 1
        if step.kind == "call":
            wanted = _FUNCTIONS[step.text][1]
            self._check_commas(bracket.commas, wanted)
            if given != (wanted or max(given, 2)):
                takes = "1 argument" if wanted == 1 else f"{wanted or 'two or more'} arguments"
                self._refuse(f"{step.text} takes {takes}, got {given}.", step.position)
            self._steps.append(step._replace(takes=given))

    def _check_commas(self, commas: list[int], wanted: int) -> None:
        """min and max take any number of arguments, so min(x, 1,5) would pass for min(x, 1, 5)."""
        is_spaced = any(self._plain[comma + 1].isspace() for comma in commas)
        is_crowded = len(commas) >= (wanted or 2)
        tight, between_numbers = self._doubtful_commas
        for comma in (comma for comma in commas if comma in tight):
            is_odd = wanted or is_spaced or comma in between_numbers
            if (is_crowded and is_odd) or _PADDED.match(self._plain, comma + 1):
                advice = f"{_NO_SEPARATORS} Between arguments, put a space after it."
                self._refuse(f"this may be a decimal comma; {advice}", comma)

    @cached_property
    def _doubtful_commas(self) -> list[set[int]]:
        patterns = _TIGHT_COMMA, _TWO_NUMBERS
        return [{found.end() - 1 for found in each.finditer(self._plain)} for each in patterns]

    def _push(self, step: _Step, precedence: int) -> None:
        self._open.append(_Open(step, precedence))
        if len(self._open) > MAX_NESTING:
            self._refuse(f"more than {MAX_NESTING:,} brackets and operators are open at once.", step.position)

    def _close(self, precedence: int) -> None:
        """Finish the waiting operators that bind at least this tightly."""
        while self._open and self._open[-1].precedence >= precedence:
            self._steps.append(self._open.pop().step)

    def _refuse(self, reason: str, position: int) -> NoReturn:
        if habit := habits.habit_at(self._plain, position, is_condition=self.place.startswith("constraint")):
            reason = reason.removesuffix(_PRODUCT) + printable(habit)
        start, end = max(0, position - 40), position + 30
        before = "..." * (start > 0) + _one_line(self.text[start:position])
        after = _one_line(self.text[position:end]) + "..." * (end < len(self.text))
        raise InputError(
            f"In the formula for {self.place}, at character {position + 1}: {reason}\n"
            f"    {before}{after}\n    {' ' * len(before)}^"
        )


def _one_line(text: str) -> str:
    return printable(re.sub(r"\s", " ", text))


def _compare(graph: Graph, sign: str, a: int, b: int) -> int:
    if sign == "!=":
        return graph.apply("sub", graph.constant(1), graph.apply("equal", a, b))
    op = "equal" if sign == "==" else "less_equal" if sign.endswith("=") else "less"
    return graph.apply(op, b, a) if sign.startswith(">") else graph.apply(op, a, b)


def _call(graph: Graph, name: str, args: list[int]) -> int:
    op, count = _FUNCTIONS[name]
    return graph.apply(op, *args) if count else graph.join(op, args)
