"""Tracing and compiling freeze what a function reads. That must never pass unseen."""

import functools
import math
import os
import random
import types
import warnings

import numba
import numpy as np
import pytest
from scipy import stats
from support import g_at, standard_problem

import fastrel as fr

YEAR = 0


def codes(problem):
    with warnings.catch_warnings(action="ignore"):
        return fr.monte_carlo(problem, samples=10_000, rng=1).warning_codes


def root(a):
    z = 1.0
    while abs(z * z - a) > 1e-12 * a:
        z = (z + a / z) / 2
    return z


class Member:
    shared = 1.0

    def __init__(self):
        self.factor, self.table, self.data, self.items = 1.0, np.ones(3), {"k": 1.0}, [1.0]

    def rare(self):
        return self.factor * self.shared * self.table[1] * self.data["k"] * self.items[0] + YEAR

    def traced(self, x):
        return self.rare() if x > 30 else 1 - x

    def compiled(self, x):
        return self.rare() if x > 30 else root(1 + x * x) - 2 * x


CHANGES = {
    "factor": lambda member, patch: patch.setattr(member, "factor", 0.6),
    "shared": lambda member, patch: patch.setattr(Member, "shared", 0.6),
    "table": lambda member, patch: member.table.fill(0.6),
    "data": lambda member, patch: member.data.update(k=0.6),
    "items": lambda member, patch: member.items.insert(0, 0.6),
    "YEAR": lambda member, patch: patch.setitem(globals(), "YEAR", 50),
    "rare": lambda member, patch: patch.setattr(Member, "rare", lambda self: 0.6),
}


@pytest.mark.parametrize("method", ["traced", "compiled"])
def test_a_change_is_noticed_even_in_a_branch_that_no_probe_takes(method):
    for name, change in CHANGES.items():
        member = Member()
        problem = standard_problem(getattr(member, method))
        assert (problem.backend, codes(problem)) == ({"traced": "cython", "compiled": "numba"}[method], ())
        with pytest.MonkeyPatch.context() as patch:
            change(member, patch)
            assert codes(problem) == ("model_changed",), name
            assert g_at(problem, x=40) == 1  # as it was


def test_the_warning_names_what_changed_and_ends_when_it_is_put_back():
    member = Member()
    problem = standard_problem(member.traced)
    member.factor = 2
    with pytest.warns(fr.ReliabilityWarning, match="as has 'Member'"):
        fr.form(problem)
    member.factor = 1.0
    assert codes(problem) == ()


def test_a_change_in_a_file_or_the_environment_is_noticed(tmp_path, monkeypatch):
    (path := tmp_path / "limit.txt").write_text("1")
    monkeypatch.setenv("LIMIT", "1")
    functions = [lambda x: np.loadtxt(path) - x, lambda x: float(path.read_text()) - x]
    problems = list(map(standard_problem, [*functions, lambda x: float(os.environ["LIMIT"]) - x]))
    assert [(each.backend, codes(each)) for each in problems] == [("cython", ())] * 3
    path.write_text("2")
    monkeypatch.setenv("LIMIT", "2")
    assert list(map(codes, problems)) == [("model_changed",)] * 3


def test_a_change_that_leaves_g_alone_is_no_warning():
    member, calls = Member(), []

    def counted(x):
        calls.append(x)
        return member.traced(x)

    problems = [standard_problem(counted), standard_problem(member.compiled)]
    counted(1.0)
    member.note, member.table, member.factor = "checked", np.ones(3), float("1")
    assert list(map(codes, problems)) == [(), ()]


generator, python_generator = np.random.default_rng(0), random.Random(0)
accident = stats.bernoulli(1e-4)
accident.random_state = np.random.default_rng(0)
owner = types.SimpleNamespace(rng=generator)
drawn = iter(np.zeros(10_000))


class Weather:
    @property
    def gust(self):
        return 5.0 * (generator.random() < 1e-4)


weather = Weather()

DRAWS = {
    "np.random": lambda: np.random.rand() < 1e-4,  # noqa: NPY002
    "imported": functools.partial(np.random.binomial, 1, 1e-4),
    "random": lambda: random.random() < 1e-4,
    "generator": lambda: generator.random() < 1e-4,
    "attribute": lambda: owner.rng.random() < 1e-4,
    "Random": lambda: python_generator.random() < 1e-4,
    "fresh": lambda: np.random.default_rng().random() < 1e-4,
    "scipy": lambda: stats.bernoulli.rvs(1e-4),
    "frozen": lambda: accident.rvs(),
    "system": lambda: os.urandom(2) == b"00",
    "iterator": lambda: next(drawn),
    "property": lambda: weather.gust,
}


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.parametrize("iterates", [False, True])
def test_a_draw_is_never_frozen_even_where_no_probe_reaches(name, iterates):
    draw = DRAWS[name]

    def plain(x):
        return 1 - x - (draw() if x > 30 else 0)

    problem = standard_problem((lambda x: plain(x) + root(2 + x * x)) if iterates else plain)
    assert problem.backend == "python"
    assert iterates or name == "iterator" or "it draws random numbers" in repr(problem)


def test_a_draw_in_a_compiled_helper_is_not_frozen():
    draw = numba.njit(lambda: 5.0 * (np.random.rand() < 1e-4))  # noqa: NPY002
    assert standard_problem(lambda x: x - draw()).backend != "cython"


def test_a_rare_load_is_counted():
    def margin(x):
        return 5 + x - (generator.normal(5, 1.5) if generator.random() < 0.01 else 0.0)

    result = fr.monte_carlo(standard_problem(margin), samples=100_000, rng=1)
    assert abs(result.pf - 0.005) < 4.5 * math.sqrt(0.005 / 100_000)


def test_a_function_with_a_memory_is_not_frozen():
    loads, state, stack = np.zeros(10_000), {"next": 0, "worst": 0.0}, [0.0] * 10_000

    def indexed(x):
        state["next"] += 1
        return x - loads[state["next"]]

    def damaged(x):
        if x > 30:
            state["worst"] = 1.0
        return x - state["worst"]

    for function in (indexed, damaged, lambda x: x - stack.pop(), lambda x: root(1 + x * x) + damaged(x)):
        assert standard_problem(function).backend == "python"


def test_evaluating_or_replacing_says_which_values_it_takes():
    member = Member()
    problem = standard_problem(member.traced)
    member.factor = 2
    with pytest.warns(fr.ReliabilityWarning, match="as it was then"):
        assert problem.evaluate(x=40) == 1
    with pytest.warns(fr.ReliabilityWarning, match="as it is now"):
        assert problem.replace(x=fr.Normal(mean=40, std=1)).evaluate() == 2
