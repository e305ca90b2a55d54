"""A limit state and its uncertain inputs."""

import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import islice
from types import MappingProxyType
from typing import Any, Self

from fastrel import checks
from fastrel.errors import InputError, printable, shown
from fastrel.model.build import Builder
from fastrel.model.changes import evaluated, replaced
from fastrel.model.definitions import DefinitionKey, names_in
from fastrel.model.external.blackbox import BlackBox
from fastrel.model.external.nodes import solver_of
from fastrel.model.external.solver import Solver
from fastrel.model.fingerprint import digest, function_digest
from fastrel.model.model import Model
from fastrel.model.systems import LimitState, System
from fastrel.variables import Fuzzy, Imprecise, Interval, Variable, as_distribution
from fastrel.variables.correlation import correlated_pairs
from fastrel.variables.joint import Joint
from fastrel.variables.parametric import Parametric

MAX_VARIABLES = 100_000  # bounds the work that a mistaken input can ask for
_MOST_LISTED = 40  # of each kind of line in a repr


class Problem:
    """A structure that fails when its limit state g is below zero. It is checked when made, and immutable.

    Its failure probability is pf = P(g(X) < 0), over the random variables X.

    Parameters
    ----------
    limit_state
        A formula, a Python function, a `BlackBox`, a `Solver`, or a `Series` or `Parallel` of those.
        A function's arguments are matched by name to the variables, constants and definitions.
    variables
        Each input by name: one of fastrel's distributions, a continuous one of `scipy.stats`, or an epistemic
        `Interval`. A parameter of fastrel's distributions may be epistemic too: an `Interval` or a fuzzy number.
    constants
        Named numbers. A variable of the same name hides one.
    define
        Named formulas, functions or solvers, which the limit state and other definitions can use. A tuple of
        names takes several outputs from one call or run: `{("stress", "sag"): model}`.
    constraints
        Formulas that tie interval variables together, with <=, >= or ==: `["p1 + p2 <= 7.5"]`.
    correlation
        Pearson's coefficients between the variables themselves: `[("r", "s", 0.3)]`, `{("r", "s"): 0.3}`, or a
        whole matrix in the order of the variables. The joint distribution is Nataf's, a Gaussian copula.

    References
    ----------
    Liu, P.-L. and Der Kiureghian, A. (1986). Multivariate distribution models with prescribed marginals and
    covariances. Probabilistic Engineering Mechanics 1(2), 105-112.

    Examples
    --------
    >>> import fastrel as fr
    >>> problem = fr.Problem("r - s", {"r": fr.Normal(mean=30, std=3), "s": fr.Normal(mean=15, std=4)})
    >>> round(fr.form(problem).beta, 3)
    3.0
    """

    def __init__(
        self,
        limit_state: LimitState,
        variables: Mapping[str, Any],
        *,
        constants: Mapping[str, float] | None = None,
        define: Mapping[Any, Any] | None = None,
        constraints: Sequence[str] = (),
        correlation: Any = None,
    ) -> None:
        self._limit_state = limit_state
        self._variables = {name: _variable(name, v) for name, v in _named(variables, "variables").items()}
        if not self._variables:
            raise InputError("A problem needs at least one variable.")
        self._constants = {name: _constant(name, v) for name, v in _named(constants, "constants").items()}
        self._define = _definitions(define)
        for name in (name for key in self._define for name in names_in(key)):
            if name in self._variables or name in self._constants:
                kind = "variable" if name in self._variables else "constant"
                raise InputError(f"{shown(name)} is both a {kind} and a definition. Rename one of them.")
        self._correlation = correlated_pairs(correlation, list(self._variables))
        self._constraints = _constraints(constraints)
        marginals = {
            name: dist.nominal if isinstance(dist, Imprecise) else dist
            for name, dist in self._variables.items()
            if not isinstance(dist, Interval)
        }
        for name in (name for pair in self._correlation for name in pair if name not in marginals):
            raise InputError(f"{shown(name)} is an interval, and so has no correlation. Use a constraint.")
        builder = Builder(self._variables, Joint(marginals, self._correlation), self._constants, self._define)
        self._model = builder.build(limit_state, self._constraints)
        self._readers, self._translations = builder.readers, builder.translations

    @property
    def limit_state(self) -> LimitState:
        return self._limit_state

    @property
    def variables(self) -> Mapping[str, Variable]:
        return MappingProxyType(self._variables)

    @property
    def constants(self) -> Mapping[str, float]:
        return MappingProxyType(self._constants)

    @property
    def define(self) -> Mapping[Any, Any]:
        """With the keys as they were stated: a name, or a tuple of them."""
        return MappingProxyType(self._define)

    @property
    def constraints(self) -> tuple[str, ...]:
        return self._constraints

    @property
    def correlation(self) -> Mapping[tuple[str, str], float]:
        """The coefficient of each correlated pair."""
        return MappingProxyType(self._correlation)

    @property
    def backend(self) -> str:
        """What evaluates g: "cython", "numba" or "python". For a system, the slowest among its parts."""
        return self._model.backend

    def evaluate(self, /, **values: Any) -> Any:
        """g at the given values of variables and constants: a float, or an array if they are. Arrays broadcast.

        The other variables are at their means, with intervals and epistemic parameters at their midpoints.

        Examples
        --------
        >>> import fastrel as fr
        >>> problem = fr.Problem("r - s", {"r": fr.Normal(mean=30, std=3), "s": fr.Normal(mean=15, std=4)})
        >>> problem.evaluate(), problem.evaluate(s=[20, 40]).tolist()
        (15.0, [10.0, -10.0])
        """
        return evaluated(self, values)

    def replace(self, /, **changes: Any) -> Self:
        """A new problem with other constants or variables, and all else as in this one.

        A number makes its name a constant, and a distribution or an interval makes it a variable.

        Examples
        --------
        >>> import fastrel as fr
        >>> problem = fr.Problem("r - s", {"r": fr.Normal(mean=30, std=3)}, constants={"s": 15})
        >>> [round(fr.form(problem.replace(s=s)).beta, 3) for s in (18, fr.Normal(mean=15, std=4))]
        [4.0, 3.0]
        """
        return replaced(self, changes)

    @cached_property
    def _digest(self) -> str:
        """Taken once, since a function may change its own data, as by counting its calls, and be the same."""
        solvers = filter(None, map(solver_of, self._model.functions))
        parts = [
            _identity(self.limit_state),
            [(name, _variable_identity(each)) for name, each in self.variables.items()],
            sorted(self.constants.items()),
            [(key, _identity(self.define[key])) for key in sorted(self.define, key=names_in)],
            self.constraints,
            sorted(self.correlation.items()),
            [each.identity() for each in solvers],
        ]
        return digest(parts)

    def __repr__(self) -> str:
        lines = [f"Problem: failure when {shown(self._limit_state, 200)} < 0 ({self.backend} backend)"]
        lines += [f"  {name}: {dist!r}" for name, dist in islice(self._variables.items(), _MOST_LISTED)]
        if len(self._variables) > _MOST_LISTED:
            lines.append(f"  and {len(self._variables) - _MOST_LISTED:,} more variables")
        pairs = islice(self._correlation.items(), _MOST_LISTED)
        lines += [f"  correlation of {a} and {b}: {rho:g}" for (a, b), rho in pairs]
        lines += [f"  subject to {shown(text, 200)}" for text in self._constraints[:_MOST_LISTED]]
        lines += [f"  {remark}" for remark in backend_remarks(self)[:_MOST_LISTED]]
        return printable("\n".join(lines))

    def __getstate__(self) -> dict[str, Any]:
        # Compiled code is tied to its process, so a copy is built afresh.
        names = ("limit_state", "variables", "constants", "define", "constraints", "correlation")
        return {name: getattr(self, f"_{name}") for name in names}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Problem.__init__(self, **state)


def model_of(problem: Problem) -> Model:
    """The graph behind a problem, for the methods; also their check that they were given a problem."""
    if not isinstance(problem, Problem):
        hint = " Pass its .problem." if hasattr(problem, "problem") else ""
        raise InputError(f"Expected a Problem, got {shown(problem)}.{hint}")
    return problem._model


def backend_remarks(problem: Problem) -> list[str]:
    """A sentence for each plain function that is not on the fastest backend, which says why."""
    return [each.remark for each in problem._translations if each.remark]


def problem_digest(problem: Problem) -> str:
    """By which a checkpoint or a shard tells it from another.

    It is of the problem as it was stated, and not as it is compiled, so that it lasts from release to release.
    """
    model_of(problem)
    return problem._digest


def _variable_identity(stated: Variable) -> object:
    return [type(stated).__name__, stated.parameters] if isinstance(stated, Parametric) else repr(stated)


def _identity(source: object) -> object:
    if isinstance(source, System):
        return [source.op, *map(_identity, source.parts)]
    if isinstance(source, BlackBox):
        return function_digest(source.function) if source.revision is None else source.revision
    if isinstance(source, Solver):
        return "solver"
    return function_digest(source) if callable(source) else str(source)


def _named(mapping: object, kind: str) -> dict[str, Any]:
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping):
        raise InputError(f"The {kind} must be a mapping from their names, got {shown(mapping)}.")
    if len(mapping) > MAX_VARIABLES:
        raise InputError(f"There are {len(mapping):,} {kind}; the limit is {MAX_VARIABLES:,}.")
    for name in mapping:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(
                f"{shown(name)} among the {kind} is not a name. A name has letters, digits and underscores, "
                "and does not start with a digit."
            )
    return dict(mapping)


def _definitions(stated: object) -> dict[DefinitionKey, Any]:
    define: dict[Any, Any] = dict(stated) if isinstance(stated, Mapping) else _named(stated, "definitions")
    if () in define:
        raise InputError("An empty tuple among the definitions names no output.")
    counts = Counter(name for key in define for name in names_in(key))
    for name in _named(counts, "definitions"):
        if counts[name] > 1:
            raise InputError(f"{shown(name)} is defined twice. Rename one of them.")
    return define


def _constraints(stated: object) -> tuple[str, ...]:
    texts = [stated] if isinstance(stated, str) else () if stated is None else stated
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(
            f'The constraints must be a list of formulas such as ["a + b <= 7.5"], got {shown(stated)}. '
            "A function can be given a name among the definitions, and be used by that name."
        )
    return tuple(texts)


def _variable(name: str, stated: object) -> Variable:
    try:
        return stated if isinstance(stated, Interval | Imprecise) else as_distribution(stated)
    except InputError as error:
        hint = " A fixed value goes in the constants." if isinstance(stated, numbers.Real) else ""
        if isinstance(stated, Fuzzy):
            hint = " A fuzzy number is a parameter of a distribution, as in Normal(mean=Triangular(1, 2, 3), std=1)."
        if isinstance(stated, list | tuple):
            hint = " A range is written Interval(lower, upper)."
        raise InputError(f"Variable {shown(name)}: {error}{hint}") from None


def _constant(name: str, value: object) -> float:
    number = checks.finite(value, f"The constant {shown(name)}")
    # A whole number stays one, so that a function can count or index with it.
    return int(value) if isinstance(value, numbers.Integral) and abs(number) < 2**53 else number
