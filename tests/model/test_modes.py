"""A limit state's failure modes, against the limit state itself at random points."""

import numpy as np
import pytest
from support import standard_problem

from fastrel.model.assemble import tape_of
from fastrel.model.modes import FailureModes
from fastrel.model.problem import model_of

POINTS = 3 * np.random.default_rng(1).standard_normal((3, 2000))


def values(text, names="x y z"):
    """The model, g at the points, and a row for each mode."""
    model = model_of(standard_problem(text, names))
    points = np.resize(POINTS, (len(model.names), POINTS.shape[1]))
    modes = [model.in_mode(mode) for mode in model.modes]
    whole, *rows = (tape_of(each.graph, [each.root])(points)[0] for each in [model, *modes])
    return model, whole, np.array(rows)


EXACT = [
    ("x - y", 1),
    ("min(3 - x, 2 - y, x + y + 4)", 3),
    ("3 - abs(x) - abs(y)", 4),
    ("3 - 2*max(x, y)", 2),
    ("3 + max(x, y)/-2", 2),
    ("max(min(x, y), min(1 - x, 1 - y))", 4),
    ("exp(min(x, y)) - 1", 2),
    ("3 + abs(x) - y", 1),
    ("5 - max(abs(x), abs(y), abs(z))", 6),
    ("where(x < 0, 3 - y, 1 + y)", 2),
    ("5.5 - x - where(y > 4.5, 20, 0)", 2),
    ("5.5 - x - 20*(abs(y) > 4.5)", 3),
    ("where(x < -1, 2 - y, where(x < 1, 3 - z, min(4 - y, 4 + y)))", 4),
    ("where(min(x > 1, y > 1, z > 1), -1, 1)", 4),
    ("where(max(x > 4, y > 4), -1, 5 - z)", 3),
    ("1.5 - (x > 1) - (y > 1) - (z > 1)", 8),
]


@pytest.mark.parametrize(("text", "count"), EXACT)
def test_the_modes_fail_just_where_g_does(text, count):
    model, whole, modes = values(text)
    assert (len(modes), model.has_all_modes) == (count, True)
    np.testing.assert_array_equal(modes.min(axis=0) < 0, whole < 0)


def test_a_switch_of_unknown_direction_has_a_mode_for_each_branch():
    _, whole, modes = values("3 - z*max(x, y)")
    x, y, z = POINTS
    np.testing.assert_array_equal(modes, [whole, 3 - z * x, 3 - z * y])


def test_with_too_many_combinations_each_branch_keeps_a_mode():
    names = [f"x{k}" for k in range(12)]
    model, whole, modes = values("60 - " + " - ".join(f"abs({name})" for name in names), " ".join(names))
    assert (len(modes), model.has_all_modes) == (1 + 2 * 12, False)
    np.testing.assert_array_equal(modes.min(axis=0), whole)


def test_a_long_series_has_no_cap():
    names = [f"x{k}" for k in range(2000)]
    model = model_of(standard_problem(f"5 - max({', '.join(names)})", " ".join(names)))
    assert [model.names_in(mode) for mode in model.modes] == [(name,) for name in names]


@pytest.mark.parametrize("text", [*dict(EXACT), "3 - z*max(x, y)"])
def test_one_node_gives_any_mode(text):
    model, whole, expected = values(text)
    graph, size = model.graph.copy(), len(model.names)
    found = FailureModes(graph, [model.root])
    node, table = found.selectable(model.root, found.of_roots[0], size, {})
    for column, row in zip(table.T, [*expected, whole], strict=True):
        inputs = np.vstack([POINTS[:size], np.repeat(column[:, None], POINTS.shape[1], axis=1)])
        np.testing.assert_array_equal(tape_of(graph, [node])(inputs)[0], row)
