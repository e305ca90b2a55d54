"""A Kriging model of a table of results, which can stand as a limit state."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastrel import checks
from fastrel.algorithms.kriging.calls import MAX_INPUTS
from fastrel.algorithms.kriging.likelihood import best_fit
from fastrel.algorithms.kriging.process import Process
from fastrel.arrays import Floats
from fastrel.errors import InputError, shown
from fastrel.model.symbol import Symbol

_MOST_VALUES = 2**27  # inputs times points squared: a gibibyte


class Kriging:
    """A Gaussian process with a constant trend, fitted to known values of g by maximum likelihood.

    Calling it gives its mean, so it can be a limit state, a component or a definition of a `Problem`, and every
    method runs on it as compiled code. Those methods know nothing of its error; `predict` gives that.

    Parameters
    ----------
    points
        The values of each input, by name.
    values
        g at each point.

    Examples
    --------
    >>> import numpy as np
    >>> import fastrel as fr
    >>> x = np.linspace(-4, 4, 9)
    >>> model = fr.Kriging({"x": x}, 3 - x)
    >>> print(f"{fr.form(fr.Problem(model, {'x': fr.Normal(mean=0, std=1)})).beta:.2f}")
    3.00
    """

    def __init__(self, points: Mapping[str, Any], values: Any) -> None:
        if not isinstance(points, Mapping) or not 0 < len(points) <= MAX_INPUTS:
            raise InputError(f"points must map 1 to {MAX_INPUTS} names to their values, got {shown(points)}.")
        try:
            kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
            self.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in points])
        except (TypeError, ValueError) as error:
            raise InputError(f"The keys of points must be names: {error}.") from None
        y = checks.array(values, "values", 1)
        rows = [checks.array(row, f"The points of {shown(name)}", 1) for name, row in points.items()]
        if len(y) < 3 or any(len(row) != len(y) for row in rows):
            raise InputError("Kriging needs at least 3 values, and as many points of each input as values.")
        x = np.array(rows)
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise InputError("The points and the values must be finite. Leave out those that are not.")
        if x.size * len(y) > _MOST_VALUES:
            raise InputError(f"{len(y):,} points are too many for Kriging on {len(x)} inputs.")
        self._radii = np.where(np.ptp(x, axis=1), np.ptp(x, axis=1) / 2, 1.0)
        self._centres = x.min(axis=1) + np.ptp(x, axis=1) / 2
        scaled, self._size = self._scaled(x), len(y)
        self._process = Process(scaled, y, best_fit(scaled, y, None).kernel)

    @property
    def noise(self) -> float:
        """The standard deviation of the noise that it found in the values. With none, it passes through them."""
        return self._process.noise

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        """The mean, for numbers or for arrays that broadcast."""
        inputs = self.__signature__.bind(*args, **kwargs).args
        if symbols := [each for each in inputs if isinstance(each, Symbol)]:  # a Problem is tracing it
            recorder = symbols[0].recorder
            scaled = zip(inputs, self._centres.tolist(), self._radii.tolist(), strict=True)
            nodes = [recorder.node((x - centre) / radius) for x, centre, radius in scaled]
            return Symbol(recorder, self._process.add_to(recorder.graph, nodes))
        points, shape = self._columns(inputs)
        return self._process.mean(points).reshape(shape)[()]

    def predict(self, /, *args: Any, **kwargs: Any) -> tuple[Floats, Floats]:
        """The mean, and the standard deviation of its error."""
        points, shape = self._columns(self.__signature__.bind(*args, **kwargs).args)
        mean, std = self._process.predict(points)
        return mean.reshape(shape)[()], np.where(np.isnan(mean), np.nan, std).reshape(shape)[()]

    def __repr__(self) -> str:
        return f"Kriging({', '.join(self.__signature__.parameters)}; {self._size:,} points)"

    def _columns(self, inputs: tuple[Any, ...]) -> tuple[Floats, tuple[int, ...]]:
        arrays = np.array(np.broadcast_arrays(*inputs), dtype=np.float64)
        return self._scaled(arrays.reshape(len(arrays), -1)), arrays.shape[1:]

    def _scaled(self, points: Floats) -> Floats:
        return np.asarray((points - self._centres[:, None]) / self._radii[:, None])
