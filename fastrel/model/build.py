"""From what the user wrote (formulas, functions, definitions and systems) to one graph."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, count

import numpy as np

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.errors import InputError, listed, shown
from fastrel.model.assemble import tape_of
from fastrel.model.backends import add_function
from fastrel.model.binding import Binding
from fastrel.model.definitions import DefinitionKey, Term, in_order, names_in, refuse_comparison
from fastrel.model.external.blackbox import BlackBox
from fastrel.model.external.nodes import add_black_box, add_solver
from fastrel.model.external.solver import Solver
from fastrel.model.external.solver_calls import SolverCalls
from fastrel.model.formula import CONSTANTS, Formula
from fastrel.model.graph import Graph
from fastrel.model.model import Constraint, Group, Model, Part, fold
from fastrel.model.switches import tree
from fastrel.model.systems import LimitState, System
from fastrel.model.translation import Translation
from fastrel.variables import Distribution, Imprecise, Interval, Normal, Variable
from fastrel.variables.joint import Joint

_PROBES = 16  # points at which a faster backend must match the function; each costs the user a call
_SPREAD_SAMPLES = 256  # for a definition's standard deviation, to about 5 %
_DEEPEST_BRANCH = 2  # min and max within each other; a deeper one is taken whole, as one branch
_LONGEST_LABEL = 40  # characters, to fit a table's column


class Builder:
    """Reads and checks everything first, so that no function runs for a problem that is refused anyway."""

    def __init__(
        self,
        variables: Mapping[str, Variable],
        joint: Joint,
        constants: Mapping[str, float],
        define: Mapping[DefinitionKey, object],
    ) -> None:
        self._joint, self._variables, self._stated = joint, variables, define
        self._define = {name: key for key in define for name in names_in(key)}
        hidden = {*variables, *self._define}
        self._constants = {name: v for name, v in {**CONSTANTS, **constants}.items() if name not in hidden}
        self._known = {**variables, **self._define, **self._constants}
        # A function's argument `e=0.2` keeps its default: only a formula knows the built-in constants.
        self._passed = {name: value for name, value in self._constants.items() if name in constants}
        self._terms: dict[object, Term] = {}
        self._graph = Graph()
        self._nodes: dict[str, int] = {}
        self._built: dict[Term, list[int]] = {}
        self._parts: dict[tuple[Term, str], Part] = {}
        self._labels: set[str] = set()
        self._marginals: dict[str, Distribution | None] = {**dict.fromkeys(variables), **joint.marginals}
        self.translations: list[Translation] = []

    @property
    def readers(self) -> list[Formula | Binding | SolverCalls]:
        """Of the limit state's parts and the definitions, whether they are used or not."""
        return [term.reader for term in self._terms.values()]

    def build(self, limit_state: LimitState, constraints: Sequence[str]) -> Model:
        terms = {key: self._read_definition(key, source) for key, source in self._stated.items()}
        definitions = {name: terms[key] for name, key in self._define.items()}
        order = in_order(definitions)
        leaves = list(self._read_system(limit_state, "the limit state"))

        def reached(names: Iterable[str]) -> set[str]:
            found = set(names)
            for name in reversed(order):
                if name in found:
                    found.update(definitions[name].reader.names)
            return found

        taken = reached(name for term in leaves for name in term.reader.names)
        conditions = [self._formula(text, f"constraint {k}") for k, text in enumerate(constraints, start=1)]
        for condition in conditions:
            taken |= self._checked_constraint(condition, reached(condition.names))
        # A constant g is given one variable to ignore, so that no method meets a space of no dimensions.
        self._names = tuple([name for name in self._variables if name in taken] or list(self._variables)[:1])

        self._nodes |= {name: self._graph.constant(value) for name, value in self._constants.items()}
        self._nodes |= {name: self._graph.input(row) for row, name in enumerate(self._names)}
        for name in order:
            if name in taken:
                term = definitions[name]
                self._nodes[name] = self._add_term(term)[term.outputs.index(name) if term.outputs else 0]
        for term in leaves:
            refuse_comparison(term, definitions)
        system = self._add(limit_state)
        root = fold(system, lambda part: part.node, self._graph.join)
        intervals = {name: each for name, each in self._variables.items() if isinstance(each, Interval)}
        imprecise = {name: each for name, each in self._variables.items() if isinstance(each, Imprecise)}
        limits = tuple(each for condition in conditions for each in self._add_constraint(condition))
        model = Model(self._graph, root, self._names, self._joint, system, intervals, limits, imprecise)
        return replace(model, branches=self._branches(root)) if isinstance(system, Part) else model

    def _branches(self, root: int) -> Group | None:
        """An argument goes by the name of its definition, or else by its number."""
        graph, numbers = self._graph, count(1)
        names = {self._nodes[name]: name for name in reversed(list(self._define)) if name in self._nodes}

        def member(node: int, depth: int) -> Group | Part:
            op = graph.nodes[node].op
            if op not in ("min", "max") or depth > _DEEPEST_BRANCH or (depth and node in names):
                number = next(numbers)
                return Part(names.get(node, f"branch {number}"), node)
            leaves = tree(graph, node, (op,), lambda inner: inner not in names)[1]
            return Group(op, tuple(member(leaf, depth + 1) for leaf in leaves))

        return found if isinstance(found := member(root, 0), Group) else None

    def _checked_constraint(self, formula: Formula, names: set[str]) -> set[str]:
        subject = f"The formula for {formula.place}"
        if not formula.relations or not {"<=", ">=", "=="}.issuperset(formula.relations):
            raise InputError(f"{subject}, {shown(formula.text)}, must compare two sides with <=, >= or ==.")
        for name, variable in self._variables.items():
            if name in names and not isinstance(variable, Interval):
                raise InputError(
                    f"{subject} depends on the random variable {shown(name)}. Constraints tie interval "
                    "variables; tie random ones with a correlation, or define one by the others."
                )
        if names.isdisjoint(self._variables):
            raise InputError(f"{subject}, {shown(formula.text)}, has no variable in it.")
        return names

    def _add_constraint(self, formula: Formula) -> list[Constraint]:
        sides = formula.build_sides(self._graph, self._nodes)
        found = []
        for sign, a, b in zip(formula.relations, sides, sides[1:], strict=False):
            excess = self._graph.apply("sub", b, a) if sign == ">=" else self._graph.apply("sub", a, b)
            found.append(Constraint(formula.text, excess, sign == "=="))
        return found

    def _read_definition(self, key: DefinitionKey, source: object) -> Term:
        if isinstance(source, Solver):
            term = self._read(source, shown(key))
            if (term.outputs or isinstance(key, tuple)) and not set(names_in(key)) <= set(term.outputs):
                has = f"patterns for {listed(term.outputs, 16)}" if term.outputs else "one output"
                raise InputError(
                    f"The solver for {shown(key)} has {has}. Give `pattern` as a dict, with each name as a key."
                )
            return term
        is_function = isinstance(source, BlackBox) or callable(source)
        if isinstance(key, tuple):
            if not is_function:
                raise InputError(
                    f"The outputs {shown(key)} need a function, a BlackBox or a Solver, got {shown(source)}. "
                    "Define each formula or number by itself."
                )
            return self._read(source, shown(key), key)
        if not (is_function or isinstance(source, str)):
            source = repr(checks.finite(source, f"The definition {shown(key)}, if it is not a formula,"))
        return self._read(source, shown(key))

    def _read_system(self, source: object, place: str) -> Iterator[Term]:
        if not isinstance(source, System):
            term = self._read(source, place)
            if term.outputs:
                raise InputError(
                    f"The solver for {place} names its outputs. Pass define={{{shown(term.outputs)}: solver}}, "
                    "and state the limit state as a formula of them."
                )
            yield term
            return
        prefix = "part " if place == "the limit state" else place.removesuffix(" of the system") + "."
        for number, (name, part) in enumerate(source.named_parts, start=1):
            yield from self._read_system(part, f"{prefix}{shown(name) if name else number} of the system")

    def _read(self, source: object, place: str, outputs: tuple[str, ...] = ()) -> Term:
        """A function that is used twice is read, and so called, once."""
        key = source if isinstance(source, str) else (id(source), outputs)
        if key not in self._terms:
            self._terms[key] = Term(source, self._reader(source, place, outputs))
        return self._terms[key]

    def _formula(self, text: str, place: str) -> Formula:
        formula = Formula(text, place)
        for name in formula.names:
            if name not in self._known:
                formula.refuse_name(name, self._known)
        return formula

    def _reader(
        self, source: object, place: str, outputs: tuple[str, ...]
    ) -> Formula | Binding | SolverCalls:
        if isinstance(source, str):
            return self._formula(source, place)
        if isinstance(source, Solver):
            known = {*self._variables, *self._define, *self._passed}
            return SolverCalls(source, place, known, self._passed, self._marginal)
        function = source.function if isinstance(source, BlackBox) else source
        if not callable(function):
            raise InputError(
                f"Expected a formula, a function, a BlackBox, a Solver, a Series or a Parallel for {place}, "
                f"got {shown(source)}."
            )
        return Binding(function, place, self._variables, self._define, self._passed, outputs, self._marginal)

    def _add(self, source: object, name: str = "", within: str = "", place: str = "") -> Group | Part:
        """`within` is the label of the nearest named system about it, and `place` its position there."""
        if isinstance(source, System):
            label = self._distinct(name, within) if name else ""
            members = tuple(
                self._add(part, own, label or within, f"{label or place}.{number}" if label or place else "")
                for number, (own, part) in enumerate(source.named_parts, start=1)
            )
            return Group(source.op, members, label)
        part = self._read(source, "")  # as it was read before
        if (part, name) not in self._parts:
            label = self._distinct(name, within) if name else self._label(part, place)
            self._parts[part, name] = Part(label, self._add_term(part)[0])
        return self._parts[part, name]

    def _distinct(self, name: str, within: str) -> str:
        others = (f"{name} ({number})" for number in count(2))
        choices = chain([name, f"{within}.{name}" if within else name], others)
        self._labels.add(label := next(each for each in choices if each not in self._labels))
        return label

    def _label(self, term: Term, place: str) -> str:
        """A short formula or a function's name if that is distinct, and otherwise the part's place."""
        reader = term.reader
        label = " ".join(reader.text.split()) if isinstance(reader, Formula) else ""
        if isinstance(reader, Binding):
            label = getattr(reader.function, "__name__", "")
        fits = 0 < len(label) <= _LONGEST_LABEL or label in self._define
        if not fits or label == "<lambda>" or label in self._labels:
            label = place or reader.place.removesuffix(" of the system")
        return self._distinct(label, "")

    def _add_term(self, term: Term) -> list[int]:
        if term not in self._built:
            self._built[term] = self._new_nodes(term.source, term.reader)
        return self._built[term]

    def _new_nodes(self, source: object, reader: Formula | Binding | SolverCalls) -> list[int]:
        if isinstance(reader, Formula):
            return [reader.build(self._graph, self._nodes)]
        args = [self._nodes[name] for name in reader.names]
        if isinstance(reader, SolverCalls):
            return add_solver(self._graph, reader, args)
        if not isinstance(source, BlackBox) and not all(
            call.item.is_compiled for call in self._graph.calls(args)
        ):
            source = BlackBox(reader.function)  # its probes would call the black box that feeds it
        if isinstance(source, BlackBox):
            return add_black_box(self._graph, source, reader, args)
        probes = tape_of(self._graph, args)(self._probes) if args else np.empty((0, _PROBES))
        self.translations.append(add_function(self._graph, reader, args, probes))
        return self.translations[-1].nodes

    @cached_property
    def _probes(self) -> Floats:
        """Fixed points, from the middle of the distributions to as far out as failures usually are."""
        spread = np.append(np.linspace(0.3, 2.5, _PROBES - 4), [0.5] * 4)
        u = np.random.default_rng(0).standard_normal((len(self._names), _PROBES)) * spread
        u[:, -4:] += [-4, 4, -4, 4] * np.where(np.arange(len(u))[:, None] % 2, [1, 1, -1, -1], 1)
        return self._points(u)

    def _marginal(self, name: str) -> Distribution | None:
        """For a definition, a normal one of its mean and spread, unless finding those would take calls."""
        if name not in self._marginals:
            self._marginals[name] = None if self._graph.calls([self._nodes[name]]) else self._fitted(name)
        return self._marginals[name]

    def _fitted(self, name: str) -> Normal | None:
        u = np.random.default_rng(0).standard_normal((len(self._names), _SPREAD_SAMPLES))
        values = tape_of(self._graph, [self._nodes[name]])(self._points(u))
        finite = values[np.isfinite(values)]
        std = finite.std() if finite.size else 0
        return Normal(mean=finite.mean(), std=std) if 0 < std < np.inf else None

    def _points(self, u: Floats) -> Floats:
        x = [_placed(self._variables[name], row) for name, row in zip(self._names, u, strict=True)]
        return np.array(x).reshape(u.shape)


def _placed(variable: Variable, u: Floats) -> Floats:
    if isinstance(variable, Interval):
        return np.clip(variable.midpoint + variable.radius * u / 2, variable.lower, variable.upper)
    return (variable.nominal if isinstance(variable, Imprecise) else variable).from_standard(u)
