"""Calling a plain function at a few points when its problem is made, to learn what it takes and gives."""

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, ModelError, ReturnError, named_values
from fastrel.kernels._tape import Flag
from fastrel.kernels.tape import Occasion, Tape
from fastrel.model.binding import Binding
from fastrel.model.external.callee import Call
from fastrel.model.mixing import refuse_mixing
from fastrel.model.tracing.libraries import shared_generators

_ROUNDING = 1e-10  # relative; backends round differently, and g is often a small difference of large terms
_SINGLE_PRECISION = 1e-3  # a float32 constant lowers the precision of a float, but not of a NumPy scalar


class Probes:
    """The function's `values` at the `points`, with a column for each. They are NaN where it has none."""

    def __init__(self, binding: Binding, points: Floats) -> None:
        self._binding, self.points = binding, points
        self._errors: list[ModelError] = []
        states = shared_generators()
        self.values = self._of(binding.on_numpy_scalars, points)
        self.takes_arrays = False
        """Whether it takes only arrays of points."""
        if np.isnan(self.values).all():
            errors, self._errors = self._errors, []
            self.values = self._of(binding.on_arrays, points)
            self.takes_arrays = not np.isnan(self.values).all()
            if not self.takes_arrays and len(errors) == points.shape[1]:
                self._refuse(errors)
        self.has_drawn = states != shared_generators()

    def disagreement(self, tape: Tape) -> str:
        """Where the tape does not give the function's values, if there is such a point."""
        actual, finite = self._of(lambda point, _: tape(point), self.points), np.isfinite(self.values)
        if not finite.any():
            return "it has no value at the points where it was tried"
        sizes = [
            np.median(np.abs(row[kept])) if kept.any() else 0
            for row, kept in zip(self.values, finite, strict=True)
        ]
        slack = _ROUNDING * np.array(sizes)[:, None]
        for row, k in np.argwhere(
            ~np.isclose(actual, self.values, rtol=_ROUNDING, atol=slack, equal_nan=True)
        ):
            where = named_values(self._binding.names, self.points[:, k], most=6)
            return f"that would give {actual[row, k]:.12g}, where Python gives {self.values[row, k]:.12g}, at {where}"
        return ""

    def refuse_mixing(self) -> None:
        points = self.points[:, ~np.isnan(self.values).any(axis=0)]
        try:
            values = self._binding.on_arrays(points, Occasion(Flag()))
        except ModelError:  # which proves nothing
            return
        refuse_mixing(self._binding, points, values)

    def refuse_two_meanings(self) -> None:
        """True + True is 2 in Python and True in NumPy, and only the author knows which was meant."""
        binding, finite = self._binding, np.isfinite(self.values).all(axis=0)
        if not finite.any():
            return
        points, expected = self.points[:, finite], self.values[:, finite]
        plain = self._of(binding.on_floats, points)
        differing = np.abs(plain - expected) > _SINGLE_PRECISION * np.abs(expected).max(axis=1, keepdims=True)
        for row, k in np.argwhere(differing)[:1]:
            again = [
                self._of(call, points[:, [k]])[row, 0]
                for call in (binding.on_floats, binding.on_numpy_scalars)
            ]
            if again == [plain[row, k], expected[row, k]]:  # or else it is just noisy
                raise InputError(
                    f"The function for {binding.place} gives {plain[row, k]:g} with Python's floats but "
                    f"{expected[row, k]:g} with NumPy's, at {named_values(binding.names, points[:, k])}. They differ "
                    "in + and ~ on comparisons: write 1*(a > b) to count, | for 'or' and np.logical_not for 'not'."
                )

    def _of(self, call: Call, points: Floats) -> Floats:
        """One point at a time."""
        values = np.full((len(self._binding.outputs) or 1, points.shape[1]), np.nan)
        for k in range(points.shape[1]):
            try:
                values[:, k] = np.ravel(call(points[:, [k]], Occasion(Flag())))
            except ModelError as error:
                self._errors.append(error)
        return values

    def _refuse(self, errors: list[ModelError]) -> None:
        """It failed at every point. An exception is left to the run, since the function may not be ready yet."""
        if self._binding.arguments.is_packed:
            tried = "It was also tried with all the variables in that one, as a vector and as the rows of a matrix."
            raise InputError(f"{self._binding.arguments.unknown_hint} {tried} {errors[0]}") from errors[
                0
            ].__cause__
        for error in (error for error in errors if error.__cause__ is None):
            raise ReturnError(str(error)) from None
