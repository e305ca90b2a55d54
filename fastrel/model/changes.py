"""A problem with other constants or variables, and its g at given values."""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, issue, shown, suggestion
from fastrel.kernels._tape import Flag
from fastrel.kernels.tape import Function, Occasion
from fastrel.model.assemble import tape_of
from fastrel.model.binding import Binding
from fastrel.model.definitions import names_in
from fastrel.model.staleness import changes_in, raise_traced_error, refuse_stale_work
from fastrel.model.translation import AS_IT_IS
from fastrel.variables import Imprecise, Interval, Variable

if TYPE_CHECKING:
    from fastrel.model.problem import Problem

AnyProblem = TypeVar("AnyProblem", bound="Problem")


def replaced(problem: AnyProblem, changes: Mapping[str, Any]) -> AnyProblem:
    _check_names(problem, changes)
    issue(changes_in(problem, AS_IT_IS))
    fixed = {name: value for name, value in changes.items() if _is_number(value)}
    for name in (name for pair in problem.correlation for name in pair if name in fixed):
        raise InputError(
            f"{shown(name)} is correlated, so a fixed value would change the other variables too. "
            "State a new Problem, with the distributions that they then have."
        )
    variables = {name: each for name, each in {**problem.variables, **changes}.items() if name not in fixed}
    freed = changes.keys() - fixed.keys()
    constants = {name: each for name, each in {**problem.constants, **fixed}.items() if name not in freed}
    new = object.__new__(type(problem))
    new.__setstate__(problem.__getstate__() | {"variables": variables, "constants": constants})
    for before, after in zip(problem._readers, new._readers, strict=True):
        if isinstance(before, Binding) and isinstance(after, Binding) and _given(before) != _given(after):
            raise InputError(
                f"The function for {before.place} takes the variables without naming them, so it would be given "
                "others than before. Keep each variable a variable, and each constant a constant."
            )
    return new


def evaluated(problem: "Problem", values: Mapping[str, Any]) -> Any:
    """A float, or an array of the shape to which the values broadcast."""
    _check_names(problem, values)
    arrays = {name: _array(name, value) for name, value in values.items()}
    try:
        shape = np.broadcast_shapes(*(each.shape for each in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in arrays.items() if each.ndim)
        raise InputError(f"The shapes of the values do not broadcast together: {shapes}.") from None
    columns = {name: np.broadcast_to(each, shape).ravel() for name, each in arrays.items()}
    g = _at_points(problem, columns, math.prod(shape))
    return g.reshape(shape) if shape else g.item()


def nominal_value(variable: Variable) -> float:
    """Its mean, with whatever is epistemic at its midpoint."""
    if isinstance(variable, Interval):
        return variable.midpoint
    return (variable.nominal if isinstance(variable, Imprecise) else variable).mean


def _at_points(problem: "Problem", columns: Mapping[str, Any], count: int) -> Floats:
    g, model = np.empty(count), problem._model
    # A constant is folded into the graph, so each of its values needs a problem of its own.
    if constants := [name for name in columns if name not in problem.variables]:
        rows = zip(*(columns[name].tolist() for name in constants), strict=True)
        groups: dict[tuple[float, ...], list[int]] = {}
        for point, row in enumerate(rows):
            groups.setdefault(row, []).append(point)
        for row, points in groups.items():
            rest = {name: each[points] for name, each in columns.items() if name not in constants}
            g[points] = _at_points(
                replaced(problem, dict(zip(constants, row, strict=True))), rest, len(points)
            )
        return g
    x = np.empty((len(model.names), count))
    for k, name in enumerate(model.names):
        x[k] = columns[name] if name in columns else _mean(name, problem.variables[name])
    issue(changes_in(problem))
    refuse_stale_work(problem, None, _afresh)
    g = tape_of(model.graph, [model.root])(x)[0] if count else g
    for k in np.flatnonzero(np.isnan(g))[:1]:
        raise_traced_error(problem, dict(zip(model.names, x[:, k], strict=True)))
    return g


def _afresh(function: Function, points: Floats) -> Floats:
    return np.reshape(function.python(points, Occasion(Flag(), is_check=True)), (function.outputs, -1))


def _mean(name: str, variable: Variable) -> float:
    if not math.isfinite(mean := nominal_value(variable)):
        raise InputError(f"The variable {shown(name)} has no finite mean. Give it a value.")
    return mean


def _check_names(problem: "Problem", names: Iterable[str]) -> None:
    known = {**problem.variables, **problem.constants}
    for name in (name for name in names if name not in known):
        if any(name in names_in(key) for key in problem.define):
            raise InputError(f"{shown(name)} is a definition, and follows from the variables and constants.")
        raise InputError(f"The problem has no variable or constant {shown(name)}.{suggestion(name, known)}")


def _array(name: str, value: object) -> Any:
    """Whole numbers stay so, since a function may count with a constant."""
    try:
        array = np.asarray(float(value) if isinstance(value, Decimal) else value)
    except ValueError:
        raise InputError(f"The rows of the values for {shown(name)} differ in length.") from None
    if array.dtype.kind not in "fiu" or np.ma.is_masked(value):
        raise InputError(f"{shown(name)} must be a number or an array of numbers, got {shown(value)}.")
    return array


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) or (isinstance(value, np.ndarray) and not value.ndim)


def _given(binding: Binding) -> set[str]:
    return {*binding.names, *binding.constants}
