"""Joining the values of two branches, so that what they have in common is worked out once."""

from typing import NamedTuple

from fastrel.model.graph import COMPARISONS, UFUNCS, Graph

_DEEPEST = 150  # operations below the result; well within Python's limit of recursion
_SYMMETRIC = ("add", "mul", "equal", "min", "max")
_SHARED = {*UFUNCS, *COMPARISONS, "zero_if_nan", "where"}

_Pair = tuple[int, int]


class _Plan(NamedTuple):
    """`choices` are the pairs that need a `where`, and `shared` those that become one operation."""

    choices: frozenset[_Pair]
    shared: frozenset[_Pair] = frozenset()
    operands: tuple[_Pair, ...] = ()


def either(graph: Graph, condition: int, if_true: int, if_false: int) -> int:
    """where(c, f(a), f(b)) as f(where(c, a, b)). Else all that follows n branches would be done 2^n times."""
    plans: dict[_Pair, _Plan] = {}
    built: dict[_Pair, int] = {}

    def plan(pair: _Pair, depth: int) -> _Plan:
        if pair[0] == pair[1]:
            return _Plan(frozenset())
        if pair not in plans:
            operands = _operands(graph, *pair) if depth < _DEEPEST else ()
            below = [plan(each, depth + 1) for each in operands]
            choices = frozenset[_Pair]().union(*(each.choices for each in below))
            shared = frozenset([pair]).union(*(each.shared for each in below))
            pays = operands and len(choices) <= len(shared)
            plans[pair] = _Plan(choices, shared, operands) if pays else _Plan(frozenset([pair]))
        return plans[pair]

    def build(pair: _Pair) -> int:
        if pair[0] != pair[1] and pair not in built:
            op, operands = graph.nodes[pair[0]].op, plans[pair].operands
            built[pair] = (
                graph.apply(op, *map(build, operands)) if operands else graph.apply("where", condition, *pair)
            )
        return built.get(pair, pair[0])

    plan((if_true, if_false), 0)
    return build((if_true, if_false))


def _operands(graph: Graph, a: int, b: int) -> tuple[_Pair, ...]:
    """Those of two nodes, matched up, if they are the same operation."""
    (op, ours, _), (other, theirs, _) = graph.nodes[a], graph.nodes[b]
    # A power's domain goes by its exponent, and failure modes go by a condition as it was stated.
    fixed = {"pow": 1, "where": 0}.get(op)
    if op != other or op not in _SHARED or (fixed is not None and ours[fixed] != theirs[fixed]):
        return ()

    def likeness(pairs: tuple[_Pair, ...]) -> int:
        return sum(3 * (x == y) + (graph.nodes[x].op == graph.nodes[y].op) for x, y in pairs)

    orders = [theirs, theirs[::-1]] if op in _SYMMETRIC else [theirs]
    return max((tuple(zip(ours, order, strict=True)) for order in orders), key=likeness)
