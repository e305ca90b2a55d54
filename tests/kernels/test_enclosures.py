"""A bound that is called proved must be true: enclosures against exact values, and searches against brute force."""

import itertools
import math
import operator
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest

from fastrel.kernels._tape import Flag
from fastrel.kernels.ranges import BOTH, GREATEST, LEAST, SearchSettings
from fastrel.kernels.tape import Occasion
from fastrel.model.formula import Formula
from fastrel.model.graph import COMPARISONS, UFUNCS, Graph
from fastrel.model.model import Constraint
from fastrel.model.objective import objective_of

EFFORT = SearchSettings(boxes=2000, starts=2, scatter=32, scan=16, hops=2)
LANDMARKS = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, *(k * math.pi / 2 for k in (-3, -2, -1, 1, 2, 3, 4, 2001))]
SMOOTH = ["add", "sub", "mul"] * 4 + ["neg", "sin", "cos", "tanh", "atan", "asinh", "hypot"]
ROUGH = [*SMOOTH, "abs", "min", "max", "where", "floor"]

# fmt: off
EXACT = {
    **{name: getattr(mp, name) for name in [
        "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan",
        "asinh", "acosh", "atanh", "expm1", "log1p", "floor", "hypot",
    ]},
    "neg": operator.neg, "abs": abs, "add": operator.add, "sub": operator.sub, "mul": operator.mul,
    "div": operator.truediv, "min": min, "max": max, "pow": operator.pow, "atan2": mp.atan2,
    "cbrt": lambda a: mp.sign(a) * mp.cbrt(abs(a)), "mul_or_zero": operator.mul, "zero_if_nan": operator.pos,
    "less": operator.lt, "less_equal": operator.le, "equal": operator.eq, "where": lambda a, b, c: b if a else c,
}
# fmt: on
ARITY = {op: UFUNCS[op].nin if op in UFUNCS else {"where": 3, "zero_if_nan": 1}.get(op, 2) for op in EXACT}
FAST_GROWING = {"exp", "expm1", "sinh", "cosh", "tanh", "pow"}


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(120):
        yield


def exact_value(graph, root, point):
    """None where any step is undefined, or grows past all reason."""
    values = {}
    for index in graph.needed_by([root]):
        op, args, item = graph.nodes[index]
        arguments = [values[arg] for arg in args]
        if op in FAST_GROWING and abs(arguments[-1]) > 1e4:
            return None
        try:
            value = item if op == "constant" else point[item] if op == "input" else EXACT[op](*arguments)
        except ZeroDivisionError:
            return None
        if isinstance(value, mp.mpc) or not mp.isfinite(value):
            return None
        values[index] = mp.mpf(value)
    return values[root]


def random_boxes(rng, count, size, decades):
    def ends():
        scales = 10.0 ** np.where(
            rng.random((count, size)) < 0.6, 0, rng.uniform(-decades, decades, (count, size))
        )
        marks = rng.choice(LANDMARKS, (count, size))
        return np.where(rng.random((count, size)) < 0.3, marks, scales * rng.normal(size=(count, size)))

    first, kind = ends(), rng.random((count, size))
    near = first * (1 + rng.normal(size=first.shape) * 10 ** rng.uniform(-16, 0, first.shape))
    return np.sort(
        np.stack([first, np.select([kind < 0.1, kind < 0.5], [first, near], ends())], axis=1), axis=1
    )


def values_within(rng, lower, upper):
    """Both ends, a random value, and zero and a crest if they are inside."""
    crest = math.pi / 2 * math.ceil(lower / (math.pi / 2))
    inner = [0.0, crest, crest + math.pi / 2, lower + rng.random() * (upper - lower)]
    return list({lower, upper, *(x for x in inner if lower < x < upper)})


def check_enclosures(rng, graph, root, boxes):
    """Returns how many values were checked."""
    size, checked = boxes.shape[2], 0
    ranges, slopes = objective_of(graph, root, [], size).enclose(boxes)
    assert (ranges[..., 0] <= ranges[..., 1]).all()
    assert (slopes[..., 0] <= slopes[..., 1]).all()
    for box, (lower, upper), gradient in zip(boxes, ranges[:, 0].tolist(), slopes.tolist(), strict=True):
        axes = [values_within(rng, *ends) for ends in box.T.tolist()]
        for axis in range(size):
            start = [values[rng.integers(len(values))] for values in axes]
            line = {x: exact_value(graph, root, [*start[:axis], x, *start[axis + 1 :]]) for x in axes[axis]}
            line = sorted((mp.mpf(x), y) for x, y in line.items() if y is not None)
            assert all(lower <= y <= upper for _, y in line), (box, start, axis)
            for (x0, y0), (x1, y1) in itertools.pairwise(line):
                least, most = gradient[axis]
                digits = 1e-100 * max(abs(y0), abs(y1), 1)  # that the reference lacks
                assert least * (x1 - x0) - digits <= y1 - y0 <= most * (x1 - x0) + digits, (box, start, axis)
            checked += len(line)
    return checked


def random_node(rng, graph, rows, ops, depth):
    if depth == 0:
        is_input = rng.random() < 0.8
        return graph.input(int(rng.choice(rows))) if is_input else graph.constant(round(rng.normal(), 1) or 2)
    op = rng.choice(ops)
    args = [random_node(rng, graph, rows, ops, rng.integers(depth // 2, depth)) for _ in range(ARITY[op])]
    if op == "where":
        args[0] = graph.apply("less", args[0], graph.constant(rng.normal()))
    return graph.apply(str(op), *args)


def built(text, names, constraints=(), parameters=0):
    graph = Graph()
    nodes = {name: graph.input(row) for row, name in enumerate(names)}
    root, *limits = (Formula(each, "g").build(graph, nodes) for each in [text, *constraints])
    limits = [Constraint("", node, False) for node in limits]
    return objective_of(graph, root, limits, len(names) - parameters, parameters=parameters)


def find(objective, boxes, /, first=0, **changes):
    boxes = np.array(boxes, dtype=float)
    hints = np.empty((len(boxes), 2, 0, objective.size))
    return objective.find(boxes, hints, EFFORT._replace(**changes), first, Occasion(Flag()))


def test_every_operation_has_a_reference():
    assert set(EXACT) >= {*UFUNCS, *COMPARISONS}


@pytest.mark.parametrize("op", EXACT)
def test_operation_encloses_values_and_difference_quotients(op):
    rng, graph = np.random.default_rng(1), Graph()
    root = graph.apply(op, *map(graph.input, range(ARITY[op])))
    boxes = np.concatenate([random_boxes(rng, 40, ARITY[op], decades) for decades in (3, 30)])
    assert check_enclosures(rng, graph, root, boxes) > 30


@pytest.mark.parametrize("op", [op for op in EXACT if op != "zero_if_nan"])  # which always allows for 0
def test_operation_is_tight_on_a_narrow_box(op):
    """The whole line would enclose everything."""
    graph = Graph()
    root = graph.apply(op, *map(graph.input, range(ARITY[op])))
    point = np.array([1.3 if op == "acosh" else 0.3, 0.7, 0.9][: ARITY[op]])
    ranges, slopes = objective_of(graph, root, [], ARITY[op]).enclose(np.array([[point, point + 1e-9]]))
    assert np.ptp(ranges, axis=-1).max() < 1e-8
    assert np.ptp(slopes, axis=-1).max() < 1e-7


@pytest.mark.parametrize("exponent", [2, 3, -1, -2, 17, 18, -17, -18, 1.5, 0.3, -0.5])
def test_fixed_power_encloses(exponent):
    rng, graph = np.random.default_rng(2), Graph()
    root = graph.apply("pow", graph.input(0), graph.constant(exponent))
    assert check_enclosures(rng, graph, root, random_boxes(rng, 100, 1, 40)) > 30


@pytest.mark.parametrize("op", ["add", "sub", "mul", "div"])
def test_arithmetic_rounds_outwards_to_the_next_double(op):
    rng, graph = np.random.default_rng(3), Graph()
    edges = [5e-324, 1e-310, 2.3e-308, 1e-281, 1e-160, 0.1, 1.0, 3.0, 1e160, 1.7976931348623157e308]
    pairs = [*itertools.product([*edges, *(-x for x in edges)], repeat=2)]
    pairs += (rng.normal(size=(1000, 2)) * 10 ** rng.uniform(-9, 9, (1000, 2))).tolist()
    objective = objective_of(graph, graph.apply(op, graph.input(0), graph.input(1)), [], 2)
    ranges = objective.enclose(np.stack([pairs, pairs], axis=1))[0][:, 0]
    for (a, b), (lower, upper) in zip(pairs, ranges.tolist(), strict=True):
        exact = EXACT[op](Fraction(a), Fraction(b))
        assert lower <= exact <= upper
        if min(abs(a), abs(exact)) > 1e-200 and abs(exact) < 1e300:
            assert upper == (lower if lower == exact else math.nextafter(lower, math.inf))


@pytest.mark.parametrize(
    "op", ["sqrt", "exp", "sin", "tan", "sinh", "cosh", "tanh", "log1p", "hypot", "atan2"]
)
def test_underflow_and_overflow_are_enclosed(op):
    rng, graph = np.random.default_rng(4), Graph()
    root = graph.apply(op, *map(graph.input, range(ARITY[op])))
    edges = [5e-324, 1e-310, -1e-310, 1e-170, 709.9, -745.2, -800.0, 1.5e308]
    points = list(itertools.product(edges, repeat=ARITY[op]))
    with mp.workdps(1000):
        assert check_enclosures(rng, graph, root, np.stack([points, points], axis=1)) >= 5


@pytest.mark.parametrize("seed", range(2))
def test_random_expression_encloses(seed):
    rng, checked = np.random.default_rng(seed), 0
    for _ in range(50):
        graph = Graph()
        root = random_node(rng, graph, [0, 1], [*EXACT, *ROUGH], 3)
        checked += check_enclosures(rng, graph, root, random_boxes(rng, 6, 2, 8))
    assert checked > 500


def assert_holds_samples(rng, objective, box, found):
    """The bounds hold every feasible sample, and the values are taken at feasible points."""
    shares = np.clip(rng.uniform(-0.1, 1.1, (objective.inputs, 3000)), 0, 1)
    g, *limits = objective.tape(np.clip(box[0] + shares.T * (box[1] - box[0]), *box).T)
    g = g[np.all(np.less(limits, 0), axis=0)] if limits else g
    rounding = 1e-12 * (1 + np.abs(g))
    assert (found.bounds[0, 0] <= g + rounding).all()
    assert (found.bounds[0, 1] >= g - rounding).all()
    for value, point in zip(found.values[0], found.points[0], strict=True):
        if np.isfinite(value):
            there, *misses = objective.tape(np.append(point, box[0, objective.size :])[:, None])[:, 0]
            assert there == value
            assert max(misses, default=0) < 1e-8
            assert (np.clip(point, *box[:, : objective.size]) == point).all()
    return len(g) > 0


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("ops", [SMOOTH, ROUGH], ids=["smooth", "rough"])
def test_bounds_hold_every_feasible_sample(seed, ops):
    rng, feasible = np.random.default_rng(seed), 0
    for _ in range(40):
        graph, box = Graph(), np.sort(rng.normal(size=(2, 3)) * 2, axis=0)
        root = random_node(rng, graph, [0, 1, 2], ops, 4)
        limits = []
        for _ in range(rng.integers(4)):
            node = random_node(rng, graph, [0, 1, 2], ops, 2)
            level = objective_of(graph, node, [], 3).tape(rng.uniform(*box)[:, None])[0, 0]
            limits.append(Constraint("", graph.apply("sub", node, graph.constant(level)), False))
        objective = objective_of(graph, root, limits, 3)
        # A search that finds the extremes would cover for a bound that cuts them off, so there is little of it.
        found = find(objective, [box], boxes=int(rng.choice([1, 10, 300])), starts=0)
        feasible += assert_holds_samples(rng, objective, box, found)
    assert feasible > 20


@pytest.mark.parametrize("seed", range(2))
def test_bounds_hold_every_point_of_an_equality(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        graph = Graph()
        curve, root = random_node(rng, graph, [0], ROUGH, 3), random_node(rng, graph, [0, 1], ROUGH, 4)
        limit = Constraint("", graph.apply("sub", graph.input(1), curve), True)
        objective, x = objective_of(graph, root, [limit], 2), np.linspace(-2, 2, 2001)
        y = -objective.tape(np.array([x, 0 * x]))[1]
        found = find(objective, [[[-2, y.min() - 1], [2, y.max() + 1]]], boxes=300, starts=0)
        g = objective.tape(np.array([x, y]))[0]
        assert found.bounds[0, 0] <= g.min() + 1e-12 * (1 + abs(g.min()))
        assert found.bounds[0, 1] >= g.max() - 1e-12 * (1 + abs(g.max()))
        assert np.isfinite(found.bounds).all()


def test_bounds_of_a_sum_hold_every_feasible_sample():
    rng, split, feasible = np.random.default_rng(5), 0, 0
    for _ in range(60):
        graph, box = Graph(), np.sort(rng.normal(size=(2, 5)) * 2, axis=0)
        box[1, 4] = box[0, 4]
        root = graph.constant(rng.normal())
        for rows in [[0, 4], [1, 2], [3, 4], [0]]:
            root = graph.apply(str(rng.choice(["add", "sub"])), root, random_node(rng, graph, rows, ROUGH, 3))
            factor = graph.input(4) if rng.random() < 0.3 else graph.constant(rng.uniform(1, 2))
            root = graph.apply(str(rng.choice(["mul", "div"])), root, factor)
        limits = [Constraint("", random_node(rng, graph, [1, 2, 4], SMOOTH, 2), False)] * rng.integers(2)
        objective = objective_of(graph, root, limits, 4, parameters=1)
        feasible += assert_holds_samples(rng, objective, box, find(objective, [box], boxes=100, starts=0))
        split += bool(objective.summands)
    assert split > 40
    assert feasible > 30


def test_the_constants_of_a_sum_are_not_rounded():
    found = find(built("0.1*(abs(x) + 3) + abs(y)", "xy"), [[[-1, -1], [1, 1]]])
    assert found.bounds[0, 0] <= Fraction(0.1) * 3 < 0.1 * 3


@pytest.mark.parametrize(
    "text", ["cos(3*x + b) + x*y*sin(b) + y*y - a", "cos(3*x) + x*x*sin(b) + sin(5*y + a) + y*y - a"]
)
@pytest.mark.parametrize("sides", [LEAST, GREATEST, BOTH])
def test_signs_and_extremes_for_each_parameter_match_brute_force(text, sides):
    objective, parameters = (
        built(text, "xyab", parameters=2),
        np.random.default_rng(6).normal(size=(100, 2)) * 3,
    )
    boxes = [[[-1, -1, *each], [1, 1, *each]] for each in parameters]
    x, y = np.reshape(np.meshgrid(*[np.linspace(-1, 1, 101)] * 2), (2, -1))
    grids = np.array([objective.tape(np.array([x, y, a + 0 * x, b + 0 * x]))[0] for a, b in parameters])
    whole, signs = find(objective, boxes), find(objective, boxes, sides=sides, sign_only=True)
    for side, sign in [(0, 1), (1, -1)]:
        least = sign * whole.values[:, side]
        gap = (sign * grids).min(axis=1) - least
        assert gap.min() > -1e-6 * np.ptp(grids)
        assert gap.max() < 0.02
        if sides >> side & 1:
            assert 0 < np.sum(least < 0) < len(boxes)
            assert np.array_equal(sign * signs.values[:, side] < 0, least < 0)
            assert np.array_equal(sign * signs.bounds[:, side] >= 0, least >= 0)


def test_a_plain_sign_takes_one_box_and_at_most_two_calls():
    loads = np.random.default_rng(7).normal(10, 5, 1000)
    boxes = [[[1, 2, load], [2, 3, load]] for load in loads]
    found = find(built("r - x*y - x", "xyr", parameters=1), boxes, sides=LEAST, sign_only=True)
    assert np.array_equal(found.values[:, 0] < 0, loads < 8)
    assert found.boxes == len(loads)
    assert found.calls <= 2 * np.sum(loads < 8)


@pytest.mark.parametrize("text", ["sin(9*x*y) + cos(7*x - a*y)", "sin(9*x)*x + cos(7*y)*y*a"])
def test_results_ignore_the_batching(text):
    objective = built(text, "xya", parameters=1)
    boxes = [[[-2, -2, a], [2, 2, a]] for a in np.linspace(1, 2, 6)]
    whole, tail = find(objective, boxes, boxes=1), find(objective, boxes[3:], first=3, boxes=1)
    assert np.array_equal(whole.points[3:], tail.points)


def test_a_point_at_which_a_constraint_has_no_value_is_not_feasible():
    found = find(built("x + y", "xy", ["sqrt(x) - 0.5"]), [[[-1, -1], [1, 1]]])
    assert found.points[0, 0, 0] >= 0
    assert found.bounds[0, 0] <= -1


def test_a_jump_is_not_taken_for_rounding():
    found = find(built("where(0.1*x <= 0.1*3e13, 0, 1) + 1e-13*x", "x"), [[[0], [3e13]]])
    assert found.noise[0] < 1e-12


def test_a_constant_without_a_value_spoils_no_bound():
    found = find(built("where(x < 0.5, x*x - x, sqrt(-1))", "x"), [[[0], [1]]])
    assert found.bounds[0, 0] <= -0.25
    assert found.bounds[0, 1] >= 0
