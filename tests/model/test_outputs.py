"""Several outputs from one call."""

import json
import math
import pickle
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numba
import numpy as np
import pytest
from numba import types
from support import EVERY_METHOD, R_AND_S, g_at, on_r_and_s, standard_problem

import fastrel as fr
from fastrel.kernels.tape import Function
from fastrel.model.assemble import tape_of
from fastrel.model.binding import Binding
from fastrel.model.graph import Graph

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")
BETA = 3 / math.sqrt(1.25)
PACKS = {
    "tuple": lambda a, b: (a, b),
    "list": lambda a, b: [a, b],
    "rows": lambda a, b: np.array([a, b]),
    "columns": lambda a, b: np.column_stack([a, b]),
    "dict": lambda a, b: {"b": b, "note": "converged", "a": a},
    "named tuple": lambda a, b: namedtuple("Result", "b steps a")(b, None, a),
    "other names": namedtuple("Result", "first second"),
}


def pair(function, **options):
    return standard_problem("a - 10*b", "x y", define={("a", "b"): fr.BlackBox(function, **options)})


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("pack", PACKS)
def test_each_way_to_return_them_is_read_at_any_batch_size(pack, vectorized):
    problem = pair(lambda x, y: PACKS[pack](x + y, x * y), vectorized=vectorized)
    for count in (1, 2, 3, 70):
        x, y = np.random.default_rng(count).normal(size=(2, count))
        np.testing.assert_array_equal(g_at(problem, x=x, y=y), x + y - 10 * (x * y))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("size", [1, 3, 4, 8])
def test_a_square_table_is_not_misread(size, axis):
    names = tuple(f"out{k}" for k in range(size))
    box = fr.BlackBox(lambda x: np.stack([x + 10 * k for k in range(size)], axis=axis), vectorized=True)
    x = np.arange(size, dtype=float)
    assert g_at(standard_problem(names[-1], define={names: box}), x=x).tolist() == list(x + 10 * (size - 1))


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_every_method_makes_one_call_a_point(name):
    """The control is the same model with a call for each output."""
    calls = []

    def analysis(r, s):
        calls.append((r, s))
        return r - s, math.nan, s

    system = fr.Series("margin", "3.5 - load")
    together = on_r_and_s(name, system, {("margin", "unused", "load"): fr.BlackBox(analysis)})
    define = {"margin": fr.BlackBox(lambda r, s: r - s), "load": fr.BlackBox(lambda r, s: s)}
    apart = on_r_and_s(name, system, define)
    assert len(calls) == together.calls
    varying = dict.fromkeys(["seconds", *["modes", "calls"] * (name == "modes")])  # a part's node is its seed
    assert together.to_dict() | varying == apart.to_dict() | varying


def test_outputs_feed_definitions_functions_and_constraints():
    define = {
        "margin": lambda half, total: total - half,
        "half": "product/2",
        ("total", "product"): lambda a, twice: (a + twice, a * twice),
        ("twice", "thrice"): fr.BlackBox(lambda b: (2 * b, 3 * b)),
    }
    box = {"a": fr.Interval(0, 1), "b": fr.Interval(0, 1)}
    problem = fr.Problem("1 + margin", box, define=define, constraints=["thrice <= 1.5"])
    assert list(problem.define) == list(define)
    assert fr.interval_index(problem).g_bounds == pytest.approx((1, 2.5), abs=1e-5)


def swapped(r, s):
    return {"load": s, "strength": r}


def test_threads_processes_and_checkpoints_give_the_formulas_count(tmp_path):
    def count(limit_state, define=None, **how):
        problem = pickle.loads(pickle.dumps(fr.Problem(limit_state, R_AND_S, define=define)))
        return fr.monte_carlo(problem, samples=5000, rng=1, **how).failures

    define = {("strength", "load"): fr.BlackBox(swapped, vectorized=True), "g": "strength - load - 1"}
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as processes:
        ways = [{"workers": 3}, {"executor": processes}, {"checkpoint": tmp_path}, {"checkpoint": tmp_path}]
        assert {count("g", define, **how) for how in ways} == {count("r - s - 1")}
    with pytest.raises(fr.InputError, match="problem"):
        count("g", {("load", "strength"): fr.BlackBox(swapped), "g": "load - 1"}, checkpoint=tmp_path)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_log_keeps_all_outputs(vectorized, tmp_path):
    calls, log = [], tmp_path / "log"

    def analysis(x, y):
        calls.extend(np.atleast_1d(x).tolist())
        return x + y, x * math.inf

    box = fr.BlackBox(analysis, vectorized, log=log, revision="1")
    assert g_at(standard_problem("a", "x y", define={("a", "b"): box}), x=[1, 2], y=3).tolist() == [4, 5]
    again = standard_problem("a + 1/b", "x y", define={("a", "b"): box})
    assert g_at(again, x=[2, -7, 1], y=3).tolist() == [5, -4, 4]
    assert calls == [1, 2, -7]
    header, *records = map(json.loads, log.read_text().splitlines())
    assert (header["outputs"], records[-1]["value"]) == (["a", "b"], [-4, "-inf"])
    for key in (("b", "a"), "a"):
        with pytest.raises(fr.InputError, match=r"another model, which has the outputs \['a', 'b'\]"):
            g_at(standard_problem("a", "x y", define={key: box}), x=1, y=3)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "function",
    [lambda x: x, lambda x: (x, x, x), lambda x: {"a": x}, lambda x: (x, None), lambda x: (x, x > 0)],
)
def test_a_wrong_return_is_explained(function, vectorized):
    with pytest.raises(fr.ModelError, match="one number for each of 'a', 'b'"):
        fr.monte_carlo(pair(function, vectorized=vectorized), samples=100)


def test_unpacking_leaves_the_items_as_they_are():
    a, b = object(), object()
    one, two = (Binding(lambda x: x, "g", ["x"], [], {}, outputs) for outputs in [(), ("a", "b")])
    assert [one.unpacked(each) for each in (a, [a], (a,), np.array([[a]]))] == [[a]] * 4
    assert [two.unpacked(pack(a, b)) for pack in PACKS.values()] == [[a, b]] * len(PACKS)
    for binding, result in [(one, [a, b]), (two, a), (two, {"a": a}), (two, namedtuple("R", "b c")(a, b))]:
        with pytest.raises(fr.ModelError, match="must return one number"):
            binding.unpacked(result)


@pytest.mark.parametrize(
    ("define", "message"),
    [
        ({("a", "b"): "x"}, "need a function"),
        ({("a", "a"): swapped}, "defined twice"),
        ({("a", "b"): swapped, "b": "x"}, "defined twice"),
        ({("a", "x"): swapped}, "both a variable"),
        ({("a", 1): swapped}, "not a name"),
        ({(): swapped}, "names no output"),
        ({("a", "b"): lambda b: (b, b)}, "circle"),
        ({("a", "b"): fr.Solver(["echo", "{{x}}"])}, "has one output"),
        ({("a", "b"): fr.Solver(["echo", "{{x}}"], pattern={"a": "(.+)"})}, "has patterns for 'a'"),
    ],
)
def test_a_wrong_definition_is_refused(define, message):
    with pytest.raises(fr.InputError, match=message):
        standard_problem("a", define=define)


def test_compiled_code_gives_several_outputs():
    doubles = types.CPointer(types.float64)

    @numba.cfunc(types.int64(types.CPointer(doubles), doubles, types.int64, types.int64))
    def loop(columns, _, first, last):
        for i in range(first, last):
            columns[2][i] = columns[0][i] + columns[1][i]
            if columns[0][i] == 7:
                return i
            columns[3][i] = -1.0
            columns[4][i] = columns[0][i] * columns[1][i]
        return last

    function = Function(lambda points, _: np.array([[100.0], [200], [300]]), 2, loop.address, outputs=3)
    graph, x = Graph(), np.arange(1500.0)
    total, _, product = graph.call(function, [graph.input(0), graph.constant(3)])
    tape = tape_of(graph, [graph.apply("sub", product, graph.input(0)), total])
    assert [step.op for step in tape.code].count("call") == 1
    np.testing.assert_array_equal(tape(x[None]), np.where(x == 7, [[293], [100]], [2 * x, x + 3]))


def solver(tmp_path, **options):
    script = f"echo >> {tmp_path}/runs; echo load 0; echo load $0; echo strength $1 > out"
    patterns = {"strength": r"strength (\S+)", "load": r"load (\S+)"}
    stated = {"pattern": patterns, "pick": {"load": "last"}, "output": {"strength": "out"}} | options
    return fr.Solver(["sh", "-c", script, "{{s}}", "{{r}}"], **stated)


def test_a_solver_is_run_once_for_all_outputs_and_its_log_keeps_them(tmp_path):
    run = solver(tmp_path, log=tmp_path / "log")
    result = fr.form(fr.Problem("strength - load", R_AND_S, define={("strength", "load"): run}))
    assert result.beta == pytest.approx(BETA, abs=1e-6)
    runs = len((tmp_path / "runs").read_text())
    assert 0 < runs <= result.calls
    by_name = fr.form(fr.Problem("strength - load", R_AND_S, define={"load": run, "strength": run}))
    assert (by_name.beta, len((tmp_path / "runs").read_text())) == (result.beta, runs + 4)  # the check
    other = solver(tmp_path, log=tmp_path / "log", pick={"load": "max"})
    with pytest.raises(fr.InputError, match="another model"):
        fr.form(fr.Problem("load", R_AND_S, define={"load": other}))


def test_a_solver_names_the_output_at_fault(tmp_path):
    with pytest.raises(fr.ModelError, match=r"for 'load', fastrel\.stdout has 2 matches"):
        fr.form(fr.Problem("load", R_AND_S, define={"load": solver(tmp_path, pick="only", folder=tmp_path)}))
    with pytest.raises(fr.InputError, match=r"pick has a key 'lod'.*Did you mean 'load'"):
        solver(tmp_path, pick={"lod": "last"})
    with pytest.raises(fr.InputError, match="output 'load': pattern must have one group"):
        solver(tmp_path, pattern={"load": "load", "strength": "(.)"})
    with pytest.raises(fr.InputError, match=r"define=\{\('load', 'strength'\): solver\}"):
        fr.Problem(solver(tmp_path), R_AND_S)
