"""Matching a Python function's parameters to the names of a problem."""

import inspect
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from fastrel.errors import InputError, shown, suggestion


class Arguments:
    """What a function is given. Its constants are filled in, and its `names` vary from call to call."""

    def __init__(
        self,
        function: Callable[..., Any],
        place: str,
        variables: Collection[str],
        definitions: Collection[str],
        constants: Mapping[str, float],
    ) -> None:
        try:
            parameters = inspect.signature(function).parameters
        except (TypeError, ValueError):
            raise InputError(
                f"The function for {place} does not name its arguments. Wrap it: lambda r, s: f(r, s)."
            ) from None
        known = {*variables, *definitions, *constants}
        self.packed_name = _packed_name(parameters, variables, definitions, known)
        """That of a parameter which names nothing, and gets all the variables in one array."""
        self.is_packed = bool(self.packed_name)
        self.unknown_hint = _unknown(self.packed_name, place, known) if self.is_packed else ""
        """What to say if that was a slip."""
        arguments = _match(parameters, place, variables, known | {self.packed_name})
        self.names = tuple(name for name, _ in arguments if name not in constants)
        self.names = tuple(variables) if self.is_packed else self.names
        self.constants = {name: constants[name] for name, _ in arguments if name in constants}
        self.slots = [(keyword, constants.get(name)) for name, keyword in arguments]
        """For each argument, its keyword if it needs one, and its value if it is a constant."""
        given = {unicodedata.normalize("NFKC", name) for name, _ in arguments}
        self.defaults = {
            keyword: each.default
            for keyword, each in parameters.items()
            if each.default is not each.empty and keyword not in given
        }
        """The parameters that are left at their defaults."""
        self._direct = all(slot == (None, None) for slot in self.slots)

    def call(self, function: Callable[..., Any], values: Iterable[Any]) -> Any:
        """`values` has a number, or an array with one for each point, for each of the `names`."""
        if self.is_packed:
            values = [np.array(np.asanyarray(values).T, order="C", subok=True)]
        if self._direct:
            return function(*values)
        remaining = iter(values)
        filled = [(keyword, next(remaining) if value is None else value) for keyword, value in self.slots]
        keywords = {keyword: value for keyword, value in filled if keyword}
        return function(*(value for keyword, value in filled if keyword is None), **keywords)


def _match(
    parameters: Mapping[str, inspect.Parameter],
    place: str,
    variables: Collection[str],
    known: Collection[str],
) -> list[tuple[str, str | None]]:
    """The name of each argument to pass, and its keyword if it cannot go by position."""
    # Python normalises the names of parameters, so that a micro sign becomes a Greek mu.
    spellings = {unicodedata.normalize("NFKC", name): name for name in known} | {name: name for name in known}
    named = {spellings.get(keyword) for keyword, each in parameters.items() if not _is_starred(each)}
    unnamed = [name for name in variables if name not in named]
    arguments: list[tuple[str, str | None]] = []
    by_keyword = False
    for keyword, parameter in parameters.items():
        name = spellings.get(keyword, keyword)
        by_keyword |= parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        if _is_starred(parameter):
            if by_keyword == (parameter.kind is parameter.VAR_KEYWORD):
                arguments += [(variable, variable if by_keyword else None) for variable in unnamed]
                unnamed = []
        elif name in known and not (by_keyword and parameter.kind is parameter.POSITIONAL_ONLY):
            arguments.append((name, keyword if by_keyword else None))
        elif parameter.default is parameter.empty or name in known:
            raise InputError(_unknown(name, place, known))
        else:
            by_keyword = True
    return arguments


def _is_starred(parameter: inspect.Parameter) -> bool:
    return parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)


def _packed_name(
    parameters: Mapping[str, inspect.Parameter],
    variables: Collection[str],
    definitions: Collection[str],
    known: Collection[str],
) -> str:
    """The x of g(x). Other parameters may be constants, or have defaults."""
    varying = {unicodedata.normalize("NFKC", name) for name in (*variables, *definitions)}
    spelled = {unicodedata.normalize("NFKC", name) for name in known}
    unknown = [key for key, each in parameters.items() if each.default is each.empty and key not in spelled]
    if len(unknown) != 1 or any(key in varying or _is_starred(each) for key, each in parameters.items()):
        return ""
    # An array of one passes for a number, so there a slip for some other name would go unnoticed.
    is_doubtful = len(variables) == 1 < len(known) or unknown[0].casefold() in map(str.casefold, spelled)
    return "" if is_doubtful and unknown[0] not in ("x", "X") else unknown[0]


def _unknown(name: str, place: str, known: Collection[str]) -> str:
    return (
        f"The function for {place} has an argument {shown(name)}, but arguments are matched by name, "
        f"and no variable, constant or definition has that one.{suggestion(name, sorted(known))}"
    )
