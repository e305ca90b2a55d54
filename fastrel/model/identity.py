"""A short identity for a whole problem, by which a checkpoint or a shard tells it from another."""

from weakref import WeakKeyDictionary

from fastrel.model.external.blackbox import BlackBox
from fastrel.model.external.solver import Solver
from fastrel.model.external.solver_calls import SolverCalls
from fastrel.model.fingerprint import digest, function_digest
from fastrel.model.problem import Problem, model_of
from fastrel.model.systems import System
from fastrel.variables.parametric import Parametric

# A function may change its own data, as by counting its calls, and is still the same function.
_known: WeakKeyDictionary[Problem, str] = WeakKeyDictionary()


def problem_digest(problem: Problem) -> str:
    """Of the problem as it was stated, and not as it is compiled, so that it lasts from release to release."""
    if problem not in _known:
        calls = (function.python for function in model_of(problem).functions)
        _known[problem] = digest(
            [
                _source(problem.limit_state),
                [(name, _variable(each)) for name, each in problem.variables.items()],
                sorted(problem.constants.items()),
                sorted((name, _source(each)) for name, each in problem.define.items()),
                problem.constraints,
                sorted(problem.correlation.items()),
                [each.identity() for each in calls if isinstance(each, SolverCalls)],
            ]
        )
    return _known[problem]


def _variable(variable: object) -> object:
    return (
        [type(variable).__name__, variable.parameters] if isinstance(variable, Parametric) else repr(variable)
    )


def _source(source: object) -> object:
    if isinstance(source, System):
        return [source.op, *map(_source, source.parts)]
    if isinstance(source, BlackBox):
        return function_digest(source.function) if source.revision is None else source.revision
    if isinstance(source, Solver):
        return "solver"
    return function_digest(source) if callable(source) else str(source)
