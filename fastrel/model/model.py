"""A problem as the methods see it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

from fastrel.kernels.tape import Function
from fastrel.model.external.nodes import solvers_in
from fastrel.model.external.solver_calls import SolverCalls
from fastrel.model.graph import Graph
from fastrel.model.modes import FailureModes, Mode
from fastrel.variables import Imprecise, Interval
from fastrel.variables.joint import Joint
from fastrel.variables.transform import Transform

Value = TypeVar("Value")


class Constraint(NamedTuple):
    """It holds where `node` is zero, or if it is no equality, at most zero."""

    text: str
    node: int
    is_equality: bool


class Part(NamedTuple):
    """One limit state of a system."""

    label: str
    node: int


@dataclass(frozen=True)
class Group:
    """A series ("min") or a parallel ("max") system. One within another has a `label` if it was given a name."""

    op: str
    members: tuple["Group | Part", ...]
    label: str = ""


def parts_of(system: Group | Part) -> Iterator[Part]:
    if isinstance(system, Part):
        yield system
    else:
        for member in system.members:
            yield from parts_of(member)


def members_in(system: Group | Part, op: str) -> list[str]:
    """The labels of the parts whose failure is the system's ("min"), or that its failure needs ("max")."""
    if isinstance(system, Part) or (system.op != op and len(system.members) > 1):
        return []
    inner = ([each.label] if isinstance(each, Part) else members_in(each, op) for each in system.members)
    return [label for labels in inner for label in labels]


def fold(
    system: Group | Part, value: Callable[[Part], Value], join: Callable[[str, Sequence[Value]], Value]
) -> Value:
    """Work up from the parts: `join` gets a group's `op` and the values of its members."""
    if isinstance(system, Part):
        return value(system)
    return join(system.op, [fold(member, value, join) for member in system.members])


@dataclass(frozen=True)
class Model:
    """The graph of g. Its input `row` is the variable `names[row]`; variables that nothing takes have none."""

    graph: Graph
    root: int
    names: tuple[str, ...]
    joint: Joint
    """The distribution of all the problem's random variables."""
    system: Group | Part
    intervals: Mapping[str, Interval] = field(default_factory=dict)
    """All the problem's interval variables."""
    constraints: tuple[Constraint, ...] = ()
    imprecise: Mapping[str, Imprecise] = field(default_factory=dict)
    """The random variables with epistemic parameters. `joint` has them at their midpoints."""
    step: float = 0.0
    """The difference step in standard normal space, if the user chose one."""
    branches: Group | None = None
    """If g is no system but a min or a max, the same as a system of its arguments."""

    @property
    def layout(self) -> Group | Part:
        """The parts that results name."""
        return self.branches or self.system

    @cached_property
    def named_parts(self) -> dict[str, int]:
        """The node of each part of the `layout`, and of each named system within it. None if g is all one part."""
        named: dict[str, int] = {}

        def add(member: Group | Part) -> int:
            is_part = isinstance(member, Part)
            node = (
                member.node
                if isinstance(member, Part)
                else self.graph.join(member.op, map(add, member.members))
            )
            if is_part or member.label:
                named[member.label] = node
            return node

        if isinstance(self.layout, Group):
            add(self.layout)
        return named

    @cached_property
    def transform(self) -> Transform:
        """Between standard normal space and the variables `names`."""
        return Transform(self.joint, self.names)

    @cached_property
    def _failure_modes(self) -> FailureModes:
        return FailureModes(self.graph.copy(), [self.root])

    @property
    def modes(self) -> list[Mode]:
        """Its ways to fail: at least one. Ask `Run.modes` for them, which warns if they are not all."""
        return self._failure_modes.of_roots[0]

    @property
    def has_all_modes(self) -> bool:
        return self._failure_modes.is_complete

    def in_mode(self, mode: Mode) -> "Model":
        """The model with one mode for its g, and all the variables still."""
        root = self._failure_modes.node(mode)
        return replace(
            self, graph=self._failure_modes.graph, root=root, system=Part("g", root), branches=None
        )

    def names_in(self, mode: Mode) -> tuple[str, ...]:
        """The variables that a mode depends on."""
        return tuple(self.names[row] for row in self._failure_modes.rows(mode))

    @cached_property
    def backend(self) -> str:
        roots = [self.root, *(constraint.node for constraint in self.constraints)]
        native = {node.item.is_compiled for node in self.graph.calls(roots)}
        return "python" if False in native else "numba" if native else "cython"

    @cached_property
    def solvers(self) -> list[tuple[SolverCalls, tuple[int, ...]]]:
        """Each solver that g uses, with the nodes of its inputs."""
        return solvers_in(self.graph, [self.root])

    @cached_property
    def functions(self) -> tuple[Function, ...]:
        """Those that the graph calls out to."""
        return tuple(dict.fromkeys(node.item for node in self.graph.nodes if node.op == "call"))

    @property
    def parameter_keys(self) -> list[str]:
        """Of every parameter of every random variable, like "r.mean"."""
        return [f"{name}.{key}" for name, dist in self.joint.marginals.items() for key in dist.parameters]

    @property
    def random_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.intervals)

    @property
    def interval_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name in self.intervals)

    def at(self, values: Mapping[str, float]) -> "Model":
        """The model with either all its interval variables or all its random ones held at `values`."""
        graph, names = Graph(), tuple(name for name in self.names if name not in values)
        inputs = {name: graph.input(row) for row, name in enumerate(names)}
        inputs |= {name: graph.constant(values[name]) for name in self.names if name in values}
        intervals = {name: each for name, each in self.intervals.items() if name in names}
        root, constraints = self.add_to(graph, inputs)
        model = replace(self, graph=graph, root=root, names=names, system=Part("g", root), branches=None)
        return replace(model, intervals=intervals, constraints=constraints if intervals else ())

    def of_node(self, graph: Graph, root: int) -> "Model":
        """The model of a node of `graph`, which extends its own, with just the random variables that it takes."""
        rows = graph.rows_read([root]) or [0]
        own = Graph()
        inputs = {row: own.input(k) for k, row in enumerate(rows)}
        (root,) = own.adopt(graph, [root], inputs.__getitem__)
        return Model(
            own, root, tuple(self.names[row] for row in rows), self.joint, Part("g", root), step=self.step
        )

    def add_to(self, graph: Graph, inputs: Mapping[str, int]) -> tuple[int, tuple[Constraint, ...]]:
        """Copy g and the constraints into another graph, given the node of each variable there."""
        roots = [self.root, *(constraint.node for constraint in self.constraints)]
        root, *nodes = graph.adopt(self.graph, roots, lambda row: inputs[self.names[row]])
        moved = zip(self.constraints, nodes, strict=True)
        return root, tuple(each._replace(node=node) for each, node in moved)
