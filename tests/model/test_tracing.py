"""Ordinary Python on the graph. The reference is always Python's own call of the same function."""

import dataclasses
import enum
import functools
import itertools
import math
import random
import re
import sys
import types
import warnings
from math import sqrt
from typing import ClassVar, NamedTuple

import numba
import numpy as np
import pytest
from scipy import special, stats
from support import g_at, interval_problem, standard_problem

import fastrel as fr
from fastrel.model.assemble import tape_of
from fastrel.model.binding import Binding
from fastrel.model.problem import model_of
from fastrel.model.tracing.trace import NotTraced, trace

POINTS = np.random.default_rng(3).normal(0, 1, (2, 400)) * np.repeat([1, 3, 10, 40], 100)


def in_python(function, points=POINTS):
    def value(point):
        try:
            return float(np.ravel(function(*point))[0])
        except (ValueError, TypeError, AssertionError, UnboundLocalError):
            return math.nan

    with np.errstate(all="ignore"):
        return [value(point) for point in points.T]


def assert_same(function, backend="cython", reference=None):
    problem = standard_problem(function, "x y")
    assert problem.backend == backend, problem
    wanted = in_python(reference or function)
    np.testing.assert_allclose(g_at(problem, x=POINTS[0], y=POINTS[1]), wanted, rtol=1e-11, atol=1e-11)
    return problem


def reduction(slenderness, alpha=0.34):
    if slenderness <= 0.2:
        return 1.0
    phi = 0.5 * (1 + alpha * (slenderness - 0.2) + slenderness**2)
    return min(1.0, 1 / (phi + sqrt(phi**2 - slenderness**2)))


def grade(x, y):
    if x < -30:  # which no probe reaches
        strength = 1
    elif -30 <= x < 0 and (y > 1 or not y > -1):
        strength = 2 * y
    elif x >= 0:
        strength = 3 + x
    else:
        strength = y * y
    return strength - abs(y)


def imports_within(x, y):
    import math as maths
    from math import cos

    return maths.sin(x) + cos(y)


@dataclasses.dataclass(frozen=True, slots=True)
class Section:
    depth: float
    WIDTH: ClassVar = 0.3

    @property
    def modulus(self):
        return self.WIDTH * math.pow(self.depth, 2) / 6

    @staticmethod
    def factor(x):
        return math.tanh(x)

    @classmethod
    def square(cls, side):
        return cls(max(side, cls.WIDTH))


class Part:
    def capacity(self, x):
        return math.cos(x)


class Beam(Part):
    def __init__(self):
        self.sections, self.calls, self.record = {"mid": Section(0.5)}, 0, []

    @functools.cached_property
    def span(self):
        return math.sqrt(16)

    def capacity(self, x):
        return super().capacity(x) + self.sections["mid"].modulus * self.span

    def __call__(self, x, y):
        self.calls += 1
        self.record.append((x, y))
        self.demand = math.hypot(x, y, 2)
        return self.capacity(x) - self.demand


class Load(NamedTuple):
    size: float
    angle: float

    def across(self):
        return self.size * math.sin(math.radians(self.angle))


class Grade(enum.Enum):
    LOW, HIGH = 1, 2


def doubled(function):
    @functools.wraps(function)
    def wrapper(*args, **options):
        return 2 * function(*args, **options)

    return wrapper


@functools.cache
def memoised(x):
    return math.atan(x)


def checked(x, y):
    if not isinstance(x, int | float) or not np.isscalar(y):
        raise TypeError("numbers, please")
    return float(x) - np.float64(y)


def in_place(x, y):
    forces = np.array([x, y, 1], dtype=float)
    forces *= 2
    forces[2] += forces[:2].max()
    return forces.mean() + np.asarray(forces, float).astype(float) @ [1, 2, 3]


other_module = types.ModuleType("other_module")
exec("import math\nK = 2\ndef lift(x):\n    return K * math.log1p(abs(x))", vars(other_module))
RULES = {"snow": lambda x: math.fabs(x), "wind": functools.partial(math.atan2, 2.0)}
compiled_helper = numba.njit(lambda x: math.sin(x) if x > 0 else x)
each_one = np.vectorize(reduction)

ORDINARY = {
    "buckling": lambda x, y: reduction(math.sqrt(abs(x))) * 3 - y,
    "branches": grade,
    "imports": imports_within,
    "math": lambda x, y: math.log(1 + x * x, 3) + math.copysign(2, y) + math.fsum([x, y]) + math.prod((x, y)),
    "more math": lambda x, y: (
        math.dist((x, 1), (0, y)) + math.trunc(x) + math.ceil(y) + math.isclose(x, y, rel_tol=0.5)
    ),
    "builtins": lambda x, y: min(x, y, 2) + max(k * x for k in range(3)) + sum([abs(x), y]) + pow(y, 2),
    "a key": lambda x, y: max([x, y, 1], key=abs) + sorted([x, y, 0])[1] + any(v > 1 for v in (x, y)),
    "or as a value": lambda x, y: (max(x, 0) or 5) + (x > 0 and y),
    "max over a NaN": lambda x, y: max(0.5, np.sqrt(x)) + min(np.log(y), 1),
    "if on a NaN": lambda x, y: 1 if np.sqrt(x) < 1 else 2 if np.sqrt(x) >= 1 else y,
    "zero over zero": lambda x, y: max(1, np.maximum(x, 0) / np.maximum(y, 0)) if x < 0 else 2,
    "an error in a test": lambda x, y: (math.sqrt(x + 9) > 3) * 1.0 + (y if math.log(y + 9) > 2 else 0),
    "both kinds of NaN": lambda x, y: 1.0 if math.sqrt(x + 9) + np.sqrt(y) > 4 else 2.0,
    "a NaN into math": lambda x, y: 1.0 if math.sqrt(np.sqrt(x) + 1) > 2 else y,
    "a guarded root": lambda x, y: y if x > 0 and math.sqrt(x) > 1 else -y,
    "interp": lambda x, y: (
        np.interp(x, [-2, 0, 0, 1, 5], [1, 2, 3, y, 0]) + np.interp(y, [0, 1], [1, 2], -1, 7)
    ),
    "lists": lambda x, y: (
        np.max([x, y, 0]) + np.minimum.reduce([x, 1]) + np.linalg.norm([x, y]) + np.mean((x, y))
    ),
    "select": lambda x, y: (
        np.select([x < 0, y < 0], [y, x], 3) + np.clip(x, a_min=0, a_max=1) + np.polyval([1, 2], y)
    ),
    "arrays": in_place,
    "class": lambda x, y: Section.square(x).modulus + Section.factor(y),
    "object": Beam(),
    "method": Beam().__call__,
    "named tuple": lambda x, y: Load(x, y).across() + Load(2, 30).across() + Grade.HIGH.value,
    "decorated": doubled(grade),
    "cached": lambda x, y: memoised(x) + memoised(2.0) * y,
    "checked": checked,
    "module": lambda x, y: other_module.lift(x) - y,
    "table of rules": lambda x, y: sum(rule(x) for rule in RULES.values()) - y,
    "njit helper": lambda x, y: compiled_helper(x) - y,
    "vectorize": lambda x, y: each_one(abs(x)) - y,
    "a library's constant": lambda x, y: max(x, special.erf(0.3), sys.float_info.epsilon) if y > 0 else 1,
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_python_is_traced_with_its_own_meaning(name):
    assert_same(ORDINARY[name])


def generated_function(rng):
    """Source with nested branches, early returns and helpers, over operations that can raise or give NaN."""
    names, helpers = ["x", "y"], []

    def number(depth):
        if depth == 0 or rng.random() < 0.15:
            return rng.choice([*names, *names, str(rng.choice([0, 1, 2, -1, 0.5, 3.25]))])
        a, b = number(depth - 1), number(depth - 1)
        forms = ["({a} + {b})", "({a} - {b})", "({a} * {b})", "({a} / (1 + {b} * {b}))", "min({a}, {b})"]
        forms += [
            "max({a}, {b})",
            "abs({a})",
            "math.atan({a})",
            "math.sqrt(({a})**2 + 1)",
            "math.hypot({a}, {b})",
        ]
        forms += ["np.sqrt({a})", "np.minimum({a}, {b})", "np.interp({a}, [-1, 0, 2], [3, 1, 2])"]
        forms += [f"{name}({{a}}, {{b}})" for name in helpers]
        return (
            f"({a} if {condition(0)} else {b})" if rng.random() < 0.08 else rng.choice(forms).format(a=a, b=b)
        )

    def condition(depth):
        if depth and rng.random() < 0.4:
            return rng.choice(["({} and {})", "({} or {})", "(not {} or {})"]).format(
                condition(0), condition(0)
            )
        edge = rng.choice([number(1), "0", "1", "25"])
        return f"{rng.choice([*names, number(1)])} {rng.choice(['<', '<=', '>', '>=', '<', '>', '==', '!='])} {edge}"

    def block(depth):
        lines = [f"{rng.choice('ab')} {rng.choice(['=', '+='])} {number(2)}"]
        if depth and rng.random() < 0.8:
            heads = [f"if {condition(1)}:", f"elif {condition(1)}:", "else:"]
            for head in heads[:1] + [each for each in heads[1:] if rng.random() < 0.5]:
                body = block(depth - 1) + [f"return {number(2)}"] * (rng.random() < 0.25)
                lines += [head, *(f"    {line}" for line in body)]
        return lines

    source = []
    for name, depth in [("helper", 1), ("g", 2)]:
        names[:] = "xyab"
        body = ["a, b = x - y, 0.5", *block(depth), f"return a + b * {number(1)}"]
        source += [f"def {name}(x, y):", *(f"    {line}" for line in body)]
        helpers.append(name)
    return "\n".join(source)


def test_generated_functions_with_branches_have_the_same_values_when_traced():
    rng, reasons = random.Random(0), []
    points = np.hstack([POINTS[:, ::2], np.array(list(itertools.product([-1.0, 0, 1, 2, 25], repeat=2))).T])
    for _ in range(120):
        source, scope = generated_function(rng), {"math": math, "np": np, "__name__": "generated"}
        exec(source, scope)
        try:  # not through Problem, whose probes would turn a fault into a fallback
            with np.errstate(all="ignore"):
                traced = trace(Binding(scope["g"], "g", ["x", "y"], [], {}))
        except NotTraced as reason:
            reasons.append(str(reason))
            continue
        actual, wanted = tape_of(traced.graph, traced.roots)(points)[0], in_python(scope["g"], points)
        np.testing.assert_allclose(actual, wanted, rtol=1e-9, atol=1e-9, err_msg=source)
    assert len(reasons) < 10
    assert all("more than 256 paths" in each for each in reasons), reasons


def test_nothing_of_the_users_is_changed_by_a_trace():
    beam, seen = Beam(), []

    def spy(x, y):
        seen.append((math.sqrt, max))
        return beam(x, y)

    before = dict(vars(math)), dict(globals()), dict(vars(Beam)), Part.__subclasses__()
    assert standard_problem(spy, "x y").backend == "cython"
    assert before == (vars(math), globals(), vars(Beam), Part.__subclasses__())
    assert set(seen) == {(math.sqrt, max)}
    assert beam.calls == len(beam.record) == 16  # the probes
    assert all(isinstance(each, float) for each in (beam.demand, *beam.record[-1]))


def test_a_copy_runs_no_finaliser():
    ended = []

    class Licence:
        __del__ = staticmethod(functools.partial(ended.append, 1))

        def __call__(self, x):
            return max(x, 1)

    problem = standard_problem(Licence())
    __import__("gc").collect()
    assert (problem.backend, ended) == ("cython", [])


def test_what_follows_many_branches_is_worked_out_once():
    def factors(x, y):
        total = 0
        for k in range(8):
            total = math.sin(total + (x if x * k > y + k else 2 * y))
        return total

    assert len(model_of(assert_same(factors)).graph.nodes) < 120  # and not some 256 times a path's


def test_branches_become_failure_modes_and_proved_ranges():
    def two_ways(x, y):
        return 1 - y if x > 4 else 5.5 - y

    result = fr.failure_probability(standard_problem(two_ways, "x y"), rng=1)
    q = stats.norm.sf
    assert (result.warnings, abs(result.pf - q(4) * q(1) - q(-4) * q(5.5)) < 4 * result.std_error) == (
        (),
        True,
    )

    def steps(x):  # noqa: RET503
        if x <= 1:
            return x * x
        if x > 1:
            return 2 - math.sqrt(x)

    ranges = fr.interval_index(interval_problem(steps, x=(-0.5, 9)))
    assert (ranges.proved, ranges.g_bounds) == (True, pytest.approx((-1, 1)))


@pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")
def test_a_test_that_a_nan_fails_is_not_proved_true():
    def g(x):
        return 2 if np.sqrt(x) < 5 else -7

    sound, crossed = (fr.interval_index(interval_problem(lambda x: g(x) + x, x=(a, 9))) for a in (1, -1e-3))
    assert (sound.proved, sound.g_bounds) == (True, pytest.approx((3, 11)))
    assert crossed.g_bounds[0] == pytest.approx(-7.001)


def validated(x, y):
    assert y < 50, "y is too large"
    if x > 3.5:
        raise ValueError(f"x = {x:.2f} is beyond the table")
    return 2.5 - y


@pytest.mark.parametrize("on_nan", ["raise", "fail"])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (validated, r"ValueError \(x = [34]\.\d\d is beyond"),
        (lambda x, y: max(1, math.sqrt(3.5 - x)) - y / 2.5, "ValueError"),
        (lambda x, y: 2.5 - y if x < 3.5 else None, "returned None"),
    ],
)
def test_a_traced_function_still_raises_its_own_error(function, message, on_nan):
    problem = standard_problem(function, "x y")
    assert problem.backend == "cython"
    for method in (fr.monte_carlo, functools.partial(fr.importance_sampling, samples=100_000)):
        with pytest.raises(fr.ModelError, match=message):
            method(problem, rng=1, on_nan=on_nan)
    with pytest.raises(fr.ModelError, match=message):
        problem.evaluate(x=[0, 4])


def test_a_check_that_never_fails_changes_no_result():
    def careful(x, y):
        if x < -12 or y < -12:
            raise ValueError("not physical")
        return 5 - x - y

    problem = standard_problem(careful, "x y")
    sampled, first_order = fr.analyze(problem, rng=1)
    assert (problem.backend, sampled.warnings, first_order.warnings) == ("cython", (), ())
    assert first_order.beta == pytest.approx(5 / math.sqrt(2))
    assert fr.interval_index(interval_problem(careful, x=(0, 1), y=(0, 1))).proved
    with pytest.raises(fr.ModelError, match="not physical"):
        fr.interval_index(interval_problem(careful, x=(-12.5, 1), y=(0, 1)))


def newton(a, tolerance=1e-14):
    z = 1.0
    while not is_close(z * z, a, within=tolerance):
        z = (z + a / z) / 2
    return z


def is_close(a, b, *, within=1e-3):
    return abs(a - b) <= within * b


def with_a_break(x, y):
    z = 1.0
    for _ in range(60):
        z, last = (z + (1 + x * x) / z) / 2, z
        if abs(z - last) < 1e-14 * z:
            break
    return z - y


class Iterating:
    weights: ClassVar = [1, 0.5]

    def __init__(self):
        self.section, self.data = Section(0.6), {"floor": 1, "scale": 2.5}

    def solve(self, a, shift=0.0):
        return newton(a + self.data["floor"]) * self.data["scale"] + shift

    def __call__(self, x, y):
        total = self.section.modulus
        for weight in self.weights:
            total += weight * self.solve(x * x, shift=y)
        return total


def factorial(n):
    return 1.0 if n < 1 else n * factorial(n - 1)


other_module.newton = newton

ITERATING = {
    "helper": lambda x, y: newton(1 + x * x) - y,
    "break": with_a_break,
    "module": lambda x, y: other_module.newton(1 + x * x) + other_module.lift(y),
    "object": Iterating(),
    "partial": functools.partial(lambda k, x, y, m: k * newton(m + x * x) - y, 2.0, m=3.0),
    "recursion": lambda x, y: math.log(factorial(min(abs(x), 20.0))) - y,
}


@pytest.mark.parametrize("name", ITERATING)
def test_what_iterates_is_compiled_with_its_helpers(name):
    assert_same(ITERATING[name], "numba")


@pytest.mark.parametrize(
    ("function", "backend"),
    [
        (lambda v: v[0] - 2 * v[1], "cython"),
        (lambda v, k=2: [np.dot(v, [1, -k])], "cython"),
        (lambda X: X[:, 0] - X[:, 1:].sum(axis=1) * 2, "cython"),
        (lambda X: np.min([X @ [1, -2], np.full(len(X), 1e9)], axis=0), "cython"),
        (lambda v: [v[0] - 2 * v[1] + 0 * newton(2 + v[0] ** 2)], "numba"),
        (lambda v: v[0] - 2 * v[1] + 0 * special.erf(v[0]), "python"),
        (lambda X: X[:, 0] - 2 * X[:, 1] + 0 * special.erf(X[:, 0]), "python"),
        (fr.BlackBox(lambda v: v[0] - 2 * v[1]), "python"),
        (fr.BlackBox(lambda X: X[:, 0] - 2 * X[:, 1], vectorized=True), "python"),
    ],
)
def test_one_argument_that_names_nothing_gets_all_the_variables(function, backend):
    assert_same(function, backend, reference=lambda x, y: x - 2 * y)


def test_a_misspelt_name_is_not_taken_for_all_the_variables():
    for names, options in [("load other", {}), ("other", {"define": {"load": "2*other"}})]:
        with pytest.raises(fr.InputError, match=r"argument 'laod'.*Did you mean 'load'"):
            standard_problem(lambda laod: 5 - laod, names, **options)
    with pytest.raises(fr.InputError, match="argument 'laod'"):
        standard_problem(lambda x, laod: x - laod[0], "x load")
    assert g_at(standard_problem(lambda x, k: k - x[0], "load", constants={"k": 5}), load=2) == 3


@pytest.mark.parametrize(
    ("function", "backend"),
    [
        (lambda x, y: (max(x, 0), y), "cython"),
        (lambda x, y: {"b": y, "a": max(x, 0)}, "cython"),
        (lambda v: np.array([max(v[0], 0), v[1]]), "cython"),
        (lambda x, y: (max(x, 0.0) * newton(1 + y * y) / newton(1 + y * y), y), "numba"),
        (lambda x, y: {"b": y, "a": max(x, 0.0) + 0 * newton(1 + y * y)}, "numba"),
        (lambda x, y: (max(x, 0) + 0 * special.erf(x), y), "python"),
    ],
)
def test_several_outputs_take_the_fastest_backend_too(function, backend):
    problem = standard_problem("a - 3*b", "x y", define={("a", "b"): function})
    assert problem.backend == backend, problem
    x, y = POINTS
    np.testing.assert_allclose(g_at(problem, x=x, y=y), np.maximum(x, 0) - 3 * y, rtol=1e-12)


def test_a_plain_function_of_a_matrix_may_not_mix_its_rows():
    with pytest.raises(fr.ModelError, match="mixes its points"):
        standard_problem(lambda X: X[:, 0] - X[:, 1].max(), "x y")


def many_paths(x, y):
    return sum([1.0 if math.sin(k * x) > y else 0.0 for k in range(1, 10)])


def handled(x, y):
    try:
        return math.sqrt(9 + x)
    except ValueError:
        return y


def complaining(x, y):
    if x > 30:
        warnings.warn("beyond the tests", stacklevel=1)
    return y


@pytest.mark.parametrize(
    ("function", "backend", "said"),
    [
        (
            ITERATING["helper"],
            "numba",
            r"not traced: it makes one test more than 16 times over, at line \d+ of test_tr",
        ),
        (many_paths, "numba", "more than 256 paths.*math.sin"),
        (lambda x, y: math.gamma(1 + abs(x)), "numba", "the graph has no math.gamma, at line"),
        (handled, "python", r"may catch an error.*return math.sqrt\(9 \+ x\).*It is not compiled"),
        (complaining, "python", "both branches and uses warnings.warn"),
        (
            lambda x, y: stats.norm.cdf(x),
            "python",
            r"It is not compiled: Numba says .+, at line \d+ of test_tracing",
        ),
    ],
)
def test_a_slower_backend_comes_with_its_reason_and_line(function, backend, said):
    problem = standard_problem(function, "x y")
    assert (problem.backend, bool(re.search(said, repr(problem)))) == (backend, True), problem


def test_a_fault_in_the_compiler_is_shown(monkeypatch):
    def broken(*_, **__):
        raise AttributeError("module 'numba' has moved something")

    monkeypatch.setattr(numba, "cfunc", broken)
    assert "has moved something" in repr(standard_problem(ITERATING["helper"], "x y"))


@pytest.mark.parametrize("function", [lambda x: None, lambda x: x > 3, lambda x: bool(x > 3), lambda x: "1"])
def test_a_function_that_gives_no_number_is_refused_at_once(function):
    with pytest.raises(fr.InputError, match="must return one number"):
        standard_problem(function)
