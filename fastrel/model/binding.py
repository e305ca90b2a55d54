"""Calling a user's function from Python, at one point or at many, and what becomes of its errors."""

import math
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fastrel.arrays import Floats, Ints
from fastrel.errors import ModelError, listed, named_values, printable
from fastrel.kernels.tape import Occasion
from fastrel.model.arguments import Arguments
from fastrel.model.remoteness import FAR, Remoteness
from fastrel.model.returns import Misshapen, items_of, number_of, rows_of
from fastrel.variables import Distribution

ARRAY_BATCH = 2**14  # points a call, which spreads the overhead of NumPy's operations
SCALAR_BATCH = 2**10  # fewer, since each point is a call of its own
DOMAIN_ERRORS = (ValueError, ArithmeticError)


class Call(NamedTuple):
    """A call that ended well: the `columns` of its points, and their `values` in a row for each output."""

    columns: Ints
    values: Floats


class Binding:
    """A function with its constants filled in. What remains are its `names`, which vary from call to call.

    If it has named `outputs`, its values at points have a row for each. Otherwise they are a vector.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        place: str,
        variables: Collection[str],
        definitions: Collection[str],
        constants: Mapping[str, float],
        outputs: tuple[str, ...] = (),
        marginal: Callable[[str], Distribution | None] = lambda _: None,
    ) -> None:
        self.function, self.place, self.outputs = function, place, outputs
        self.arguments = Arguments(function, place, variables, definitions, constants)
        self.names, self.constants = self.arguments.names, self.arguments.constants
        self._remoteness = Remoteness(self.names, marginal)

    def __call__(self, values: Iterable[Any]) -> Any:
        return self.arguments.call(self.function, values)

    def unpacked(self, result: Any) -> list[Any]:
        """What a call at one point returned, as an item for each output. They need not be numbers."""
        try:
            return items_of(result, self.outputs)
        except Misshapen as fault:
            raise ModelError(f"The function for {self.place} returned {fault}. {self._rule()}") from None

    def on_floats(self, points: Floats, occasion: Occasion) -> Floats:
        """One call for each column of `points`, with Python's floats."""
        return self._one_by_one(points.T.tolist(), occasion)

    def on_numpy_scalars(self, points: Floats, occasion: Occasion) -> Floats:
        """The same with NumPy's, whose arithmetic is that of the compiled backends: 1/0 is infinite."""
        with np.errstate(all="ignore"):
            return self._one_by_one(points.T, occasion)

    def on_arrays(self, points: Floats, occasion: Occasion) -> Floats:
        """One call for all the columns, unless it raises."""
        return self.gathered(self.array_calls(points, occasion), points.shape[1])

    def at_point(self, point: Sequence[float], occasion: Occasion) -> float | list[float] | None:
        """None for an error that is forgiven."""
        try:
            result = self(point)
        except Exception as error:
            if _is_forgiven(error, occasion, lambda: self._remoteness.is_far(point)):
                return None
            where = named_values(self.names, point)
            raise ModelError(f"The function for {self.place} {_raised(error)} at {where}.") from error
        if isinstance(result, float) and not self.outputs:
            return result
        try:
            values = list(map(number_of, items_of(result, self.outputs)))
        except Misshapen as fault:
            where = named_values(self.names, point)
            raise ModelError(
                f"The function for {self.place} returned {fault} at {where}. {self._rule()}"
            ) from None
        return values if self.outputs else values[0]

    def array_calls(self, points: Floats, occasion: Occasion) -> Iterator[Call]:
        """A batch that raises is halved until the points at fault are alone. Those that are forgiven are left out.

        So is one whose table of outputs would be square, since nothing would tell its rows from its columns.
        """
        subject = f"The vectorized function for {self.place}"
        distances = cache(lambda: self._remoteness(points))

        def calls(columns: Ints) -> Generator[Call, None, bool]:
            """Returns whether they all had a value."""
            count, is_whole = len(columns), len(columns) == points.shape[1]
            if occasion.cancelled.is_set():
                return False
            if count == len(self.outputs) > 1:
                return (yield from halves(columns))
            batch = points.copy() if is_whole else points.take(columns, axis=1)  # the function may change it
            try:
                with np.errstate(all="ignore"):
                    result = self(batch)
            except Exception as error:
                if count == 1 and _is_forgiven(error, occasion, lambda: distances()[columns[0]] > FAR):
                    return False
                if count == 1:
                    where = named_values(self.names, points[:, columns[0]])
                    raise ModelError(f"{subject} {_raised(error)} at {where}.") from error
                fault = error
            else:
                yield Call(columns, self._rows(result, count))
                return True
            if is_whole:  # far points are the likely faults, and together they take fewer calls
                columns = np.argsort(distances(), kind="stable")
            if (yield from halves(columns)):
                raise ModelError(
                    f"{subject} {_raised(fault)} on {count:,} points, but not on fewer of them at a time. "
                    "If it takes one point at a time, leave out vectorized=True."
                ) from fault
            return False

        def halves(columns: Ints) -> Generator[Call, None, bool]:
            middle = len(columns) // 2
            return all([(yield from calls(columns[:middle])), (yield from calls(columns[middle:]))])

        yield from calls(np.arange(points.shape[1]))

    def gathered(self, calls: Iterable[Call], count: int) -> Floats:
        """The values at `count` points, with NaN at those that no call gave."""
        values = np.full((len(self.outputs) or 1, count), np.nan)
        for columns, found in calls:
            if len(columns) == count:
                values = found
            else:
                values[:, columns] = found
        return values if self.outputs else values[0]

    def _one_by_one(self, points: Any, occasion: Occasion) -> Floats:
        values, undefined = [], [math.nan] * len(self.outputs) or math.nan
        for point in points:
            value = self.at_point(point, occasion)
            values.append(undefined if value is None else value)
            if occasion.cancelled.is_set():
                break
        return np.array(values).T

    def _rows(self, result: Any, count: int) -> Floats:
        try:
            return rows_of(result, self.outputs, count)
        except Misshapen as fault:
            raise ModelError(
                f"The vectorized function for {self.place} returned {fault} for {count:,} points. "
                f"{self._rule(' at each point')}"
            ) from None

    def _rule(self, where: str = "") -> str:
        if self.outputs:
            return (
                f"It must return one number for each of {listed(self.outputs)}{where}, in order or as a dict."
            )
        return f"It must return one number g{where}; failure is g < 0."


def _is_forgiven(error: Exception, occasion: Occasion, is_far: Callable[[], bool]) -> bool:
    """Only a domain error says that the point is at fault. Far out, a table or an iteration may raise anything."""
    return occasion.forgiving and (isinstance(error, DOMAIN_ERRORS) or is_far())


def _raised(error: Exception) -> str:
    return f"raised {type(error).__name__} ({printable(str(error))[:2000]})"
