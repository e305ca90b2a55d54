"""From a graph to a tape: fuse frequent patterns, order the work, and share out the registers."""

import math
from collections import Counter
from collections.abc import Sequence

from fastrel.kernels.tape import Function, Instruction, Lookup, Tape
from fastrel.model.graph import Graph, Node, depth_first
from fastrel.variables import Distribution
from fastrel.variables.table import tabulate

# (outer operation, position of the inner one, inner operation) -> one instruction, which saves a trip
# through memory. It takes the inner operands and then the other outer one.
_FUSIONS = {
    ("add", 0, "mul"): "mul_add",
    ("add", 1, "mul"): "mul_add",
    ("sub", 0, "mul"): "mul_sub",
    ("sub", 1, "mul"): "sub_mul",
    ("mul", 0, "mul"): "mul_mul",
    ("mul", 1, "mul"): "mul_mul",
    ("add", 0, "add"): "add_add",
    ("add", 1, "add"): "add_add",
}
_IN_PLACE = {"neg", "abs", "sqrt", "add", "sub", "mul", "div", "min", "max", "where", "copy"}
_IN_PLACE.update(_FUSIONS.values())
_REGISTERS_ONLY = {"call", "table", "output", "count", "weigh"}


def assemble(graph: Graph, sinks: Sequence[Node]) -> Tape:
    """The tape that feeds `sinks`: nodes outside the graph, such as "output" and "count"."""
    roots = [arg for sink in sinks for arg in sink.args]
    nodes = {index: graph.nodes[index] for index in graph.needed_by(roots)}
    nodes |= enumerate(sinks, start=len(graph.nodes))
    _fuse(graph, nodes)
    # The deepest argument first, so that a long sum holds few values at a time.
    depth: dict[int, int] = {}
    for index, node in nodes.items():
        depth[index] = 1 + max((depth[arg] for arg in node.args), default=0)
    order = depth_first(nodes, range(len(graph.nodes), len(graph.nodes) + len(sinks)), depth.__getitem__)
    return _Emitter(nodes, [index for index in order if nodes[index].op != "constant"]).tape()


def tape_of(graph: Graph, nodes: Sequence[int]) -> Tape:
    """A tape that gives the value of each node, as a row."""
    return assemble(graph, outputs(nodes))


def tape_of_function(function: Function) -> Tape:
    """A tape that only calls it."""
    graph = Graph()
    return tape_of(graph, graph.call(function, map(graph.input, range(function.arity))))


def outputs(nodes: Sequence[int]) -> list[Node]:
    return [Node("output", (node,), row) for row, node in enumerate(nodes)]


def _fuse(graph: Graph, nodes: dict[int, Node]) -> None:
    """Rewrite `nodes` in place. Each result keeps every bit: the same roundings happen in the same order."""
    uses = Counter(arg for node in nodes.values() for arg in node.args)
    for index, (op, args, _) in nodes.items():
        for position, inner in enumerate(args if op in ("add", "mul") else ()):
            draw, other = nodes[inner], args[1 - position]
            if uses[inner] == 1 and draw.op.startswith("draw_") and graph.value(other) is not None:
                scale, offset = draw.args
                if op == "add" and graph.value(offset) == 0:
                    nodes[index] = draw._replace(args=(scale, other))
                elif (graph.value(scale), graph.value(offset)) == (1, 0):
                    nodes[index] = draw._replace(args=(other, offset))
    for index, (op, args, _) in nodes.items():
        for position, inner in enumerate(args):
            fused = _FUSIONS.get((op, position, nodes[inner].op))
            if fused and uses[inner] == 1:
                nodes[index] = Node(fused, (*nodes[inner].args, args[1 - position]))
                break


class _Emitter:
    def __init__(self, nodes: dict[int, Node], order: Sequence[int]) -> None:
        self.nodes, self.order = nodes, [index for index in order if nodes[index].op != "result"]
        self.results = {nodes[index]: index for index in order if nodes[index].op == "result"}
        self.uses_left = Counter(arg for index in order for arg in nodes[index].args)
        self.code: list[Instruction] = []
        self.constants: list[float] = []
        self.functions: list[Function] = []
        self.tables: list[Lookup] = []
        self.table_of: dict[tuple[Distribution, int], int] = {}
        self.place: dict[int, int] = {}
        self.free: list[int] = []
        self.registers = 0

    def tape(self) -> Tape:
        for index in self.order:
            self._emit(index)
        return Tape(self.code, self.constants, self.tables, self.functions)

    def _emit(self, index: int) -> None:
        op, args, item = self.nodes[index]
        operands = [self._operand(arg) for arg in args]
        self.uses_left.subtract(args)
        spent = [self.place[arg] for arg in set(args) if not self.uses_left[arg] and self.place[arg] >= 0]
        for position, operand in enumerate(operands):
            if operand < 0 and op in _REGISTERS_ONLY:
                operands[position] = self._register()
                spent.append(operands[position])
                self.code.append(Instruction("copy", operands[position], (operand,)))
        if op == "call" and item.outputs > 1:
            self._emit_several(index, item, operands)
            self.free += spent
            return
        if op in ("call", "mixture"):
            self._line_up(operands)
            operands = []
        if op == "call":
            item = self._function(item)
        elif op == "table":
            item = self._table(*item)

        if op in _IN_PLACE:
            self.free += spent
            spent = []
        self.place[index] = self._register() if self.uses_left[index] else 0  # a sink writes no register
        self.free += spent
        self.code.append(Instruction(op, self.place[index], tuple(operands), item or 0))

    def _emit_several(self, call: int, function: Function, operands: Sequence[int]) -> None:
        """The function writes each output straight into a register. Those that nothing reads are free again."""
        registers = [self._register() for _ in range(function.outputs)]
        self._line_up([*operands, *registers])
        self.code.append(Instruction("call", registers[0], (), self._function(function)))
        for k, register in enumerate(registers):
            self.code.append(Instruction("result", register, (), k))
            if (result := self.results.get(Node("result", (call,), k))) is None:
                self.free.append(register)
            else:
                self.place[result] = register

    def _line_up(self, operands: Sequence[int]) -> None:
        self.code += [Instruction("argument", 0, (operand,), k) for k, operand in enumerate(operands)]

    def _operand(self, index: int) -> int:
        if index not in self.place:
            self.place[index] = ~len(self.constants)
            self.constants.append(self.nodes[index].item)
        return self.place[index]

    def _register(self) -> int:
        if self.free:
            return self.free.pop()
        self.registers += 1
        return self.registers - 1

    def _function(self, function: Function) -> int:
        self.functions.append(function)
        return len(self.functions) - 1

    def _table(self, dist: Distribution, order: int) -> int:
        """The map from a standard normal to `dist`, or its first or second derivative."""
        if (dist, order) not in self.table_of:
            self.table_of[dist, order] = len(self.tables)
            table = tabulate(dist).derivative(order)
            method = (dist.from_standard, dist.slope, dist.bend)[order]
            exact = self._function(Function(lambda u, _: method(u[0]), arity=1))
            limits = (-math.inf, math.inf) if order else dist.support
            self.tables.append(Lookup(table.breaks, table.coefficients, limits, exact))
        return self.table_of[dist, order]
