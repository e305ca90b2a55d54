"""The graph's derivatives against differences of its values."""

import numpy as np
import pytest
from scipy import stats
from support import standard_problem

import fastrel as fr
from fastrel.model.assemble import assemble, outputs
from fastrel.model.derivatives import gradient, hessian_product
from fastrel.model.graph import COMPARISONS, UFUNCS, Graph
from fastrel.model.problem import model_of

ARITY = {
    **{op: ufunc.nin for op, ufunc in UFUNCS.items()},
    **dict.fromkeys([*COMPARISONS, "mul_or_zero"], 2),
    "zero_if_nan": 1,
}
POSITIVE_ONLY = {"sqrt", "log", "log10", "pow", "acosh"}
POINTS = np.array([[0.3, 0.8, -0.4, -0.7], [0.6, 0.2, -0.9, 0.5]])


def evaluate(graph, nodes, points):
    return assemble(graph, outputs(nodes))(np.ascontiguousarray(points, dtype=float))


def assert_derivatives(graph, root, points):
    """The gradient against differences of the value, and the Hessian against those of the gradient."""
    inputs, step = [graph.input(0), graph.input(1)], 1e-5
    slopes = gradient(graph, root, inputs)
    for axis, direction in enumerate(np.eye(2)):
        column = hessian_product(graph, root, inputs, list(map(graph.constant, direction)))
        ahead, behind = (
            evaluate(graph, [root, *slopes], points + h * direction[:, None]) for h in (step, -step)
        )
        exact = evaluate(graph, [slopes[axis], *column], points)
        np.testing.assert_allclose(
            exact, (ahead - behind) / (2 * step), rtol=1e-6, atol=1e-8, equal_nan=False
        )


def formula(text):
    model, graph = model_of(standard_problem(text, "x y")), Graph()
    (root,) = graph.adopt(model.graph, [model.root], lambda row: graph.input("xy".index(model.names[row])))
    return graph, root


@pytest.mark.parametrize("op", ARITY)
def test_every_operation(op):
    graph = Graph()
    inputs = [graph.input(0), graph.input(1)]
    # The factor makes the incoming derivative vary, and gives even a step function a gradient.
    root = graph.apply("mul", graph.apply(op, *inputs[: ARITY[op]]), graph.apply("add", *inputs))
    assert_derivatives(graph, root, POINTS + 2 * (op in POSITIVE_ONLY))


@pytest.mark.parametrize(
    "law", [fr.Gumbel(mean=3, std=1), fr.Uniform(1, 2), stats.t(5)], ids=["gumbel", "uniform", "t"]
)
def test_a_tabulated_law(law):
    graph = Graph()
    table = graph.apply("table", graph.input(0), item=(fr.variables.as_distribution(law), 0))
    beyond_the_table = [[9.5], [1]]
    assert_derivatives(
        graph, graph.apply("mul", table, graph.input(1)), np.hstack([3 * POINTS, beyond_the_table])
    )


@pytest.mark.parametrize(
    "text",
    [
        "where(x > 0, sqrt(x)*y, y**2)",
        "where(x < 0, y, log(x))*y",
        "max(x, 0)**2.5*y",
        "sqrt(max(x, 0)) + y**3",
        "max(x, 0)**(y + 3)",
        "x**20*y + 2**x + y**-3",
        "x*x*sin(x*y)/(2 + x*y)",
    ],
)
def test_compositions_and_branches_that_have_no_value_where_they_are_left_out(text):
    assert_derivatives(*formula(text), POINTS)
