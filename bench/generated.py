"""A seeded generator of hard problems whose failure probability is known, by a closed form or a quadrature.

Most are stated in a few standard normals y, and then turned in a random direction among many variables x.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, signal, special, stats
from support import STANDARD, g_tape

import fastrel as fr
from fastrel.model.problem import model_of

Q, BETA = stats.norm.sf, stats.norm.isf
GRID = np.linspace(-12, 12, 48001)
SIZES = (2, 5, 10, 20, 50, 100, 300, 1000)


class Case(NamedTuple):
    name: str
    problem: fr.Problem
    pf: float


def over_normal(values):
    """The mean of a function of one standard normal variable, from its values on the grid."""
    return float(np.trapezoid(values * stats.norm.pdf(GRID), GRID))


def union(*pf):
    return float(-np.expm1(np.log1p(-np.hstack(pf)).sum()))


def log_uniform(rng, lower, upper):
    return float(np.exp(rng.uniform(np.log(lower), np.log(upper))))


def turned(rng, g, count):
    size = max(rng.choice(SIZES), count)
    rows = np.linalg.qr(rng.standard_normal((size, count)))[0].T.tolist()
    define = {f"y{k}": " + ".join(f"({a})*x{j}" for j, a in enumerate(row)) for k, row in enumerate(rows)}
    return fr.Problem(g, {f"x{j}": STANDARD for j in range(size)}, define=define)


def rivals(rng):
    """The distance of the mode that governs at the mean, and the probability of one that does not."""
    beta = rng.uniform(3.5, 5.5)
    return beta, min(Q(beta) * log_uniform(rng, 0.2, 200), 2e-3)


def hidden_planes(rng):
    beta, pf = rivals(rng)
    others = pf * rng.dirichlet(np.ones(rng.integers(1, 5)))
    parts = [f"{log_uniform(rng, 5, 100)}*({BETA(each)} - y{k})" for k, each in enumerate(others, start=1)]
    return turned(rng, f"min({beta} - y0, {', '.join(parts)})", 1 + len(others)), union(Q(beta), others)


def hidden_corner(rng):
    (beta, pf), count = rivals(rng), rng.integers(2, 6)
    sides = ", ".join(f"{BETA(pf ** (1 / count))} - y{k + 1}" for k in range(count))
    return turned(rng, f"min({beta} - y0, {log_uniform(rng, 3, 30)}*max({sides}))", 1 + count), union(
        Q(beta), pf
    )


def switch(rng):
    beta, pf = rivals(rng)
    conditions = [f"y1 > {BETA(pf)}", f"abs(y1) > {BETA(pf / 2)}", f"min(y1, y2) > {BETA(pf**0.5)}"]
    drop = rng.choice([30, beta - 1])
    g = f"{beta} - y0 - where({rng.choice(conditions)}, {drop}, 0)"
    return turned(rng, g, 3), (1 - pf) * Q(beta) + pf * Q(beta - drop)


def knee(rng):
    (beta, pf), slope = rivals(rng), log_uniform(rng, 5, 50)
    start = BETA(pf) - beta / slope
    g = f"{beta} - y0 - {slope}*max(y1 - ({start}), 0)"
    return turned(rng, g, 2), over_normal(Q(beta - slope * np.maximum(GRID - start, 0)))


def band(rng):
    """Alone, or beside a plane that is about as likely."""
    start, width = rng.uniform(0.5, 3), log_uniform(rng, 1e-4, 0.05)
    g, pf = f"max({start} - y0, y0 - {start + width})", Q(start) - Q(start + width)
    if rng.random() < 0.5:
        return turned(rng, g, 1), pf
    other = pf * log_uniform(rng, 0.2, 5)
    return turned(rng, f"min({g}, {BETA(other)} - y1)", 2), union(pf, other)


def paraboloid(rng):
    beta, count, bend = rng.uniform(3.5, 5.5), rng.integers(1, 9), rng.uniform(-0.3, 0.15)
    g = f"{beta} - y0 - ({bend})*({' + '.join(f'y{k + 1}^2' for k in range(count))})"
    radii = np.linspace(0, 16, 32001)
    return turned(rng, g, 1 + count), float(
        np.trapezoid(Q(beta - bend * radii**2) * stats.chi.pdf(radii, count), radii)
    )


def links(rng, system, count):
    """Each has a resistance of its own, and they share a load."""
    share, pf, offsets = rng.uniform(0.2, 0.9), log_uniform(rng, 1e-7, 1e-3), rng.normal(0, 0.2, count)
    own, grid = (1 - share**2) ** 0.5, GRID[::20]

    def probability(beta):
        margins = (beta + offsets[:, None] - share * grid) / own
        if system is fr.Series:
            given = -np.expm1(special.log_ndtr(margins).sum(axis=0))
        else:
            given = np.exp(special.log_ndtr(-margins).sum(axis=0))
        return float(np.trapezoid(given * stats.norm.pdf(grid), grid))

    beta = optimize.brentq(lambda beta: probability(beta) - pf, -5, 9, xtol=1e-3)
    parts = (f"{beta + offset} + {own}*r{k} - {share}*s" for k, offset in enumerate(offsets))
    return fr.Problem(
        system(*parts), dict.fromkeys([*(f"r{k}" for k in range(count)), "s"], STANDARD)
    ), probability(beta)


def long_series(rng):
    return links(rng, fr.Series, round(log_uniform(rng, 5, 999)))


def long_parallel(rng):
    return links(rng, fr.Parallel, round(log_uniform(rng, 2, 200)))


def first_passage(rng):
    """An autoregressive process leaves a band. The density of those still inside is carried from step to step."""
    steps, memory, barrier = round(log_uniform(rng, 10, 500)), rng.uniform(0.3, 0.95), rng.uniform(4.2, 5.8)
    fresh, (nodes, weights) = (1 - memory**2) ** 0.5, np.polynomial.legendre.leggauss(400)
    nodes, weights = barrier * nodes, barrier * weights
    moves = stats.norm.pdf(nodes[:, None], memory * nodes, fresh) * weights
    leaving = (Q((barrier - memory * nodes) / fresh) + Q((barrier + memory * nodes) / fresh)) * weights
    density, pf = stats.norm.pdf(nodes), 2 * Q(barrier)
    for _ in range(steps - 1):
        density, pf = moves @ density, pf + leaving @ density
    define = {"y0": "x0"} | {f"y{k}": f"{memory}*y{k - 1} + {fresh}*x{k}" for k in range(1, steps)}
    g = f"{barrier} - max({', '.join(f'abs({name})' for name in define)})"
    return fr.Problem(g, {f"x{k}": STANDARD for k in range(steps)}, define=define), float(pf)


def heavy_tails(rng):
    """A sum of lognormal terms, which one large term can take past the limit. Its distribution is convolved."""
    count, spread = round(log_uniform(rng, 2, 100)), rng.uniform(0.7, 1.5)
    limit = count * np.exp(spread**2 / 2) + np.exp(spread * BETA(log_uniform(rng, 1e-6, 1e-4) / count))
    edges = np.linspace(0, limit, 2**17 + 1)
    edges = np.append(0, edges[1:] * (1 - 0.5 / np.arange(1, len(edges))) / (1 - 0.5 / 2**17))
    one = total = -np.diff(stats.lognorm.sf(edges, spread))
    for _ in range(count - 1):
        total = signal.fftconvolve(total, one)[: len(one)]
    g = f"{limit} - ({' + '.join(f'exp({spread}*x{k})' for k in range(count))})"
    return fr.Problem(g, {f"x{k}": STANDARD for k in range(count)}), float(1 - total.sum())


FAMILIES = (
    hidden_planes,
    hidden_corner,
    switch,
    knee,
    band,
    paraboloid,
    long_series,
    long_parallel,
    first_passage,
    heavy_tails,
)


def generated(seed):
    family = FAMILIES[seed % len(FAMILIES)]
    problem, pf = family(np.random.default_rng(seed))
    return Case(f"{family.__name__} {seed} ({len(problem.variables)} variables)", problem, pf)


def hidden(problem):
    """The same g as one vectorised black box."""
    tape = g_tape(problem)
    names = model_of(problem).names
    return fr.Problem(
        fr.BlackBox(lambda *x: tape(np.array(x))[0], vectorized=True), dict.fromkeys(names, STANDARD)
    )
