"""Matching a Python function's parameters to the names of a problem, and calling it from Python."""

import inspect
import math
import numbers
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, ModelError, named_values, printable, shown, suggestion
from fastrel.kernels.tape import Occasion

DOMAIN_ERRORS = (ValueError, ArithmeticError)


class Binding:
    """A function with its constants filled in. What remains are its `names`, which vary from call to call."""

    def __init__(
        self,
        function: Callable[..., Any],
        place: str,
        variables: Collection[str],
        definitions: Collection[str],
        constants: Mapping[str, float],
    ) -> None:
        self.function, self.place = function, place
        known = {*variables, *definitions, *constants}
        arguments = _match(function, place, variables, known)
        self.names = tuple(name for name, _ in arguments if name not in constants)
        self.constants = {name: constants[name] for name, _ in arguments if name in constants}
        self.slots = [(keyword, constants.get(name)) for name, keyword in arguments]
        """For each argument, its keyword if it needs one, and its value if it is a constant."""
        self._direct = all(slot == (None, None) for slot in self.slots)

    def __call__(self, values: Iterable[Any]) -> Any:
        if self._direct:
            return self.function(*values)
        remaining = iter(values)
        filled = [(keyword, next(remaining) if value is None else value) for keyword, value in self.slots]
        keywords = {keyword: value for keyword, value in filled if keyword}
        return self.function(*(value for keyword, value in filled if keyword is None), **keywords)

    def on_floats(self, points: Floats, occasion: Occasion) -> Floats:
        """One call for each column of `points`, with Python's floats."""
        return self._one_by_one(points.T.tolist(), occasion)

    def on_numpy_scalars(self, points: Floats, occasion: Occasion) -> Floats:
        """The same with NumPy's, whose arithmetic is that of the compiled backends: 1/0 is infinite."""
        with np.errstate(all="ignore"):
            return self._one_by_one(points.T, occasion)

    def on_arrays(self, points: Floats, occasion: Occasion) -> Floats:
        """One call for all the columns."""
        count = points.shape[1]
        try:
            with np.errstate(all="ignore"):
                result = self(points)
            values = np.asarray(np.ma.filled(result, np.nan) if np.ma.is_masked(result) else result)
        except Exception as error:
            forgivable = occasion.forgiving and isinstance(error, DOMAIN_ERRORS)
            if forgivable and count == 1:
                return np.array([np.nan])
            where = f"at {named_values(self.names, points[:, 0])}" if count == 1 else f"on {count:,} points"
            hint = " This method tries far points too; return NaN for those that have no value." * forgivable
            raise ModelError(f"{self._raised(error)} {where}.{hint}") from error
        if values.shape not in ((count,), (count, 1)) or values.dtype.kind not in "fiuc":
            raise ModelError(
                f"The function for {self.place} returned an array of shape {values.shape} and type "
                f"{values.dtype} for {count:,} points. It must return one number g for each; failure is g < 0."
            )
        return np.where(values.imag == 0, values.real, np.nan).reshape(count)

    def _one_by_one(self, points: Any, occasion: Occasion) -> Floats:
        values = []
        for point in points:
            try:
                value = self(point)
            except Exception as error:
                if not (occasion.forgiving and isinstance(error, DOMAIN_ERRORS)):
                    where = named_values(self.names, point)
                    raise ModelError(f"{self._raised(error)} at {where}.") from error
                value = math.nan
            values.append(value if isinstance(value, float) else self._number(value, point))
            if occasion.cancelled.is_set():
                break
        return np.array(values)

    def _number(self, value: Any, point: Sequence[float]) -> float:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = math.nan if np.ma.is_masked(value) else value.item()
        if isinstance(value, numbers.Complex | Decimal) and not isinstance(value, bool):
            return float(value.real) if value.imag == 0 else math.nan  # Python's (-1.0)**0.5 is complex
        raise ModelError(
            f"The function for {self.place} returned {shown(value)} at {named_values(self.names, point)}. "
            "It must return one number g; failure is g < 0."
        )

    def _raised(self, error: Exception) -> str:
        return f"The function for {self.place} raised {type(error).__name__} ({printable(str(error))[:2000]})"


def _match(
    function: Callable[..., Any], place: str, variables: Collection[str], known: Collection[str]
) -> list[tuple[str, str | None]]:
    """The name of each argument to pass, and its keyword if it cannot go by position."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        raise InputError(
            f"The function for {place} does not name its arguments. Wrap it: lambda r, s: f(r, s)."
        ) from None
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
            raise InputError(
                f"The function for {place} has an argument {shown(name)}, but arguments are matched by name, "
                f"and no variable, constant or definition has that one.{suggestion(name, sorted(known))}"
            )
        else:
            by_keyword = True
    return arguments


def _is_starred(parameter: inspect.Parameter) -> bool:
    return parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
