"""Where a problem's graph, logs or checkpoint may no longer say what its functions would."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from fastrel.arrays import Floats
from fastrel.errors import Notice
from fastrel.kernels.tape import Function
from fastrel.model.external.recheck import recheck
from fastrel.model.translation import AS_IT_WAS

if TYPE_CHECKING:
    from fastrel.model.problem import Problem


def refuse_stale_work(
    problem: "Problem", checkpoint: Any, afresh: Callable[[Function, Floats], Floats]
) -> None:
    """Raise an InputError if the problem's logs, or the checkpoint, are of its model before a change."""
    recheck(problem._model.functions, problem._translations, checkpoint, afresh)


def changes_in(problem: "Problem", outcome: str = AS_IT_WAS) -> list[Notice]:
    """A warning for each function that was frozen, and has changed since."""
    return [notice for each in problem._translations for notice in each.changes(outcome)]


def raise_traced_error(problem: "Problem", point: Mapping[str, float]) -> None:
    """Raise the exception of a traced function, at a point where g is NaN, if it has one there."""
    for each in problem._translations:
        each.raise_error(problem._model, point)
