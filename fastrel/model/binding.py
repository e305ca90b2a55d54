"""Calling a user's function from Python, and reading what it returns."""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import ModelError, named_values, printable, shown
from fastrel.kernels.tape import Occasion
from fastrel.model.arguments import Arguments

DOMAIN_ERRORS = (ValueError, ArithmeticError)
ARRAY_BATCH = 2**14  # points a call, which spreads the overhead of NumPy's operations
SCALAR_BATCH = 2**10  # fewer, since each point is a call of its own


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
        self.arguments = Arguments(function, place, variables, definitions, constants)
        self.names, self.constants = self.arguments.names, self.arguments.constants

    def __call__(self, values: Iterable[Any]) -> Any:
        return self.arguments.call(self.function, values)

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
