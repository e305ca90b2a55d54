"""`ura` on generated problems with several ways to fail and exact bounds.

`python bench/test_mixed_modes.py FIRST COUNT [ESTIMATOR ...]` tries other seeds. Those under 1000 are for development.
"""

import sys
import warnings
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
from scipy import optimize, stats

import fastrel as fr

REPORTED = {"form": range(1000, 1040), "sampling": range(1000, 1010)}
KINDS = ("series", "parallel", "switch", "series", "wedge")
STATEMENTS = ("formula", "black boxes", "one black box")
VERDICTS = ("right", "silently wrong", "wrong with a warning", "unconverged")
FUNCTIONS = {"where": np.where, "log": np.log, "sinh": np.sinh, "min": np.minimum, "max": np.maximum}
Q = stats.norm.sf


class Generated(NamedTuple):
    """`join` is "min", "max", or the condition under which the second part holds in place of the first."""

    variables: dict
    constraints: list
    parts: list
    join: str
    betas: tuple
    pf: tuple


def dot(weights, terms):
    return " + ".join(f"({a})*{term}" for a, term in zip(weights.tolist(), terms, strict=True) if a) or "0"


def generated(seed, is_sampled):
    """Each part is c + G y - A u, in disguise: it is bent and scaled, and some variables are not normal.

    The rows of A are orthonormal, or all alike, so pf follows from independence. For FORM, those of a series may be
    oblique. The bounds of beta come from linear programmes, and in a wedge from a convex one.
    """
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = 2 if kind in ("switch", "wedge") else rng.integers(2, 6)
    n, m = count + rng.integers(4), rng.integers(count, 9)
    is_log = rng.random(n) < 0.3
    laws = fr.Normal(mean=0, std=1), fr.LogNormal(mean=np.exp(0.005), cov=np.expm1(0.01) ** 0.5)
    variables = {f"x{i}": laws[int(each)] for i, each in enumerate(is_log)}
    variables |= {f"y{j}": fr.Interval(-1, 1) for j in range(m)}
    u = [f"10*log(x{i})" if each else f"x{i}" for i, each in enumerate(is_log)]
    y = [f"y{j}" for j in range(m)]

    a = np.linalg.qr(rng.standard_normal((n, count)))[0].T if rng.random() < 0.5 else np.eye(count, n)
    g = rng.uniform(0.2, 1, (count, m)) * rng.choice([-1, 1], (count, m))
    g[0] *= 0.1  # so the first part governs in the middle of the box, and the others towards its corners
    if kind in ("series", "wedge") and is_sampled:  # each extreme per outcome is then at one corner
        g *= np.arange(m) % count == np.arange(count)[:, None]
    elif kind == "series" and rng.random() < 0.5:
        a = rng.standard_normal((count, n))
        a /= np.linalg.norm(a, axis=1, keepdims=True)
    if kind == "parallel":
        a, g[1:] = np.tile(a[0], (count, 1)), g[1:] / 2
    reach = np.abs(g).sum(axis=1)
    c = rng.uniform(2.2, 3.8, count) + (1 - reach if kind == "parallel" else reach)

    constraints, join = [], "min" if kind == "series" else "max"
    if kind == "switch":
        join = f"{dot(-g[1], y)} > {rng.uniform(0.3, 0.6) * reach[1]}"
        c[1], g[0], g[1] = c[0] - rng.uniform(0.3, 1), 0, 0.3 * g[1] / reach[1]
        betas = c[1] - 0.3, c[0]
        pf = np.nan, 1 - (1 - Q(betas[0])) * (1 - Q(betas[1]))
    elif kind == "wedge":
        c, g, reach = (c - reach / 2) / count**0.5, g / 2 / count**0.5, reach / 2 / count**0.5
        betas, pf = wedge_betas(c, g), (Q(c + reach).prod(), Q(c - reach).prod())
    else:
        limit = rng.uniform(0, 0.5) * m if not is_sampled and rng.random() < 0.3 else m
        constraints = [f"{' + '.join(y)} <= {limit}"] * int(limit < m)
        betas = extreme_betas(c, g, limit, kind == "series")
        ends = (c + reach, c - reach)
        pf = [1 - np.prod(1 - Q(each)) for each in ends] if kind == "series" else Q(betas[::-1])

    parts = []
    for k in range(count):
        plane = f"{c[k]} + {dot(g[k], y)} - ({dot(a[k], u)})"
        if not is_sampled and kind != "wedge" and n > 1 and rng.random() < 0.4:
            across = rng.standard_normal(n)  # a paraboloid that bends away has the design point of its plane
            across -= (across @ a[k]) * a[k]
            plane += f" + {rng.uniform(0.01, 0.1)}*({dot(across / np.linalg.norm(across), u)})**2"
        bent = f"8*sinh(({plane})/8)" if rng.random() < 0.5 else plane
        parts.append(f"{10 ** rng.uniform(-0.7, 0.7)}*({bent})")
    return Generated(variables, constraints, parts, join, betas, tuple(pf))


def extreme_betas(c, g, limit, is_series):
    count, m = g.shape

    def least(sign, rows):
        """Of `sign` times t, where that is at least `sign` times the beta of each of those parts."""
        matrix = np.vstack([sign * np.c_[g[rows], -np.ones(len(rows))], [1] * m + [0]])
        box = [(-1, 1)] * m + [(None, None)]
        return optimize.linprog([0] * m + [sign], matrix, [*(-sign * c[rows]), limit], bounds=box).x[-1]

    if is_series:
        return min(least(1, [k]) for k in range(count)), least(-1, range(count))
    return least(1, range(count)), max(least(-1, [k]) for k in range(count))


def wedge_betas(c, g):
    def squared(y):
        depths = np.maximum(c + g @ y, 0)
        return depths @ depths, 2 * depths @ g

    box = [(-1, 1)] * g.shape[1]
    least = optimize.minimize(squared, np.zeros(len(box)), jac=True, bounds=box, tol=1e-14).fun
    return least**0.5, max(squared(np.array(corner))[0] for corner in product(*box)) ** 0.5


def stated(case, statement):
    def box(text):
        names = [name for name in case.variables if name in text]
        return fr.BlackBox(eval(f"lambda {', '.join(names)}: {text}", dict(FUNCTIONS)), vectorized=True)

    whole, *others = case.parts
    for part in others:
        is_system = case.join in ("min", "max")
        whole = f"{case.join}({whole}, {part})" if is_system else f"where({case.join}, {part}, {whole})"
    define = None
    if statement == "black boxes" and is_system:
        whole = (fr.Series if case.join == "min" else fr.Parallel)(*map(box, case.parts))
    elif statement == "black boxes":
        whole, define = f"where({case.join}, b, a)", dict(zip("ab", map(box, case.parts), strict=True))
    elif statement == "one black box":
        whole = box(whole)
    return fr.Problem(whole, case.variables, constraints=case.constraints, define=define)


def judged(seed, statement, estimator):
    """The verdict and the result. A switch has no exact lower bound per outcome, so only its upper one counts."""
    is_sampled = estimator == "sampling"
    case = generated(seed, is_sampled)
    options = {"target_cov": 0.1, "max_calls": 1e6} if is_sampled else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fr.ura(stated(case, statement), estimator=estimator, rng=seed, workers=1, **options)
    if is_sampled:
        errors = np.abs(np.subtract(result.pf_bounds, case.pf))
        is_wrong = errors > np.maximum(5 * np.array(result.std_errors), 0.1 * np.array(case.pf))
    else:
        is_wrong = np.abs(np.subtract(result.beta_bounds, case.betas)) > 0.01
    verdict = VERDICTS[is_wrong.any() * (1 + bool(result.warnings))] if result.converged else "unconverged"
    return verdict, result


def summary(seeds, statement, estimator, on_fault=lambda *_: None):
    verdicts, calls = Counter(), []
    for seed in seeds:
        verdict, result = judged(seed, statement, estimator)
        verdicts[verdict] += 1
        calls.append(result.calls)
        if verdict != "right":
            on_fault(seed, verdict, result)
    counts = ", ".join(f"{verdicts[each]} {each}" for each in VERDICTS)
    line = (
        f"{estimator:8} {statement:13} {counts}; calls: median {np.median(calls):,.0f}, most {max(calls):,}"
    )
    return verdicts, line


@pytest.mark.parametrize("statement", STATEMENTS)
@pytest.mark.parametrize("estimator", REPORTED)
def test_generated_problems(figure, estimator, statement):
    verdicts, line = summary(REPORTED[estimator], statement, estimator)
    figure("ura on generated problems with exact bounds", line)
    assert not verdicts["silently wrong"]


if __name__ == "__main__":

    def show(seed, verdict, result):
        case = generated(seed, is_sampled := result.estimator == "sampling")
        found, exact = (result.pf_bounds, case.pf) if is_sampled else (result.beta_bounds, case.betas)
        print(f"  {seed} {verdict}: {np.array(found)} for {np.array(exact)}", *result.warning_codes)

    first, count = map(int, sys.argv[1:3])
    for estimator, statement in product(sys.argv[3:] or REPORTED, STATEMENTS):
        print(summary(range(first, first + count), statement, estimator, show)[1], flush=True)
