"""A seeded generator of p-boxes whose range of pf is known.

The modes are independent at every value of the parameters, which are the means of normal variables. So pf has a
closed form, whose extremes are found by descents from the best of the corners and of random points.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from generated import BETA, Q, log_uniform
from scipy import optimize, special
from support import STANDARD

import fastrel as fr


class Case(NamedTuple):
    """Each of the first `size` variables has a mean between -1 and 1. `log_pf` takes those in rows."""

    name: str
    parts: list[str]
    size: int
    crisp: list[str]
    log_pf: Callable

    def problem(self, mean):
        variables = {f"x{k}": fr.Normal(mean=mean, std=1) for k in range(self.size)}
        variables |= dict.fromkeys(self.crisp, STANDARD)
        return fr.Problem(fr.Series(*self.parts), variables)

    def bounds(self, radius=1.0):
        """Of pf, over means between -radius and radius."""
        rng = np.random.default_rng(0)
        signs = product([-1, 1], repeat=self.size) if self.size <= 12 else [[1] * self.size, [-1] * self.size]
        means = radius * np.vstack([list(signs), rng.uniform(-1, 1, (50, self.size))])
        logs, box = self.log_pf(means), [(-radius, radius)] * self.size

        def extreme(sign):
            starts = means[np.argsort(sign * logs)[:8]]
            ends = (
                optimize.minimize(lambda m: sign * self.log_pf(m[None])[0], m, bounds=box) for m in starts
            )
            return float(np.exp(sign * min(each.fun for each in ends)))

        return extreme(1), extreme(-1)


def dot(row):
    return "(" + " + ".join(f"({a})*x{k}" for k, a in enumerate(row.tolist()) if a) + ")"


def log_union(pf):
    return np.log(-np.expm1(np.log1p(-pf).sum(axis=1)))


def directions(rng, size, count):
    """Orthonormal rows, with entries of about one size."""
    return np.linalg.qr(rng.choice([-1, 1], (size, count)) + rng.normal(0, 0.2, (size, count)))[0].T


def planes(rng, size, count, write):
    """Half-spaces. The worst depends most on the means, and so is the least likely at the centre."""
    rows, shares = directions(rng, size, count), rng.uniform(0.15, 0.6, count)
    worst = log_uniform(rng, 1e-5, 1e-2) * np.append(1, rng.uniform(0.05, 0.7, count - 1))
    shares[0] = 1
    betas, rows = BETA(worst) + shares * np.abs(rows).sum(axis=1), shares[:, None] * rows
    loads = [
        f"({dot(row)} + {(1 - s**2) ** 0.5}*z{k})"
        for k, (row, s) in enumerate(zip(rows, shares, strict=True))
    ]
    parts = [write(beta, load) for beta, load in zip(betas, loads, strict=True)]
    return parts[::-1], size, [f"z{k}" for k in range(count)], lambda m: log_union(Q(betas - m @ rows.T))


def rival_corners(rng):
    def write(beta, load):
        return f"{log_uniform(rng, 0.1, 100)}*({beta} - {load})"

    return planes(rng, rng.integers(6, 13), rng.integers(2, 6), write)


def switches(rng):
    """The same events, but g gives no sign of them."""
    parts, size, crisp, log_pf = planes(
        rng, rng.integers(6, 13), rng.integers(2, 4), lambda b, y: f"{b} - {y}"
    )
    return [*parts[:-1], f"where({parts[-1]} < 0, -1, 9)"], size, crisp, log_pf


def curved(rng):
    """The same events, written so that a tangent plane misleads."""
    return planes(rng, rng.integers(6, 13), rng.integers(2, 5), lambda b, y: f"1 - exp(({y} - {b})/2)")


def many_corners(rng):
    """Each of up to ten directions fails both ways."""
    size = rng.integers(8, 13)
    rows = directions(rng, size, size - 2)
    betas = BETA(log_uniform(rng, 1e-5, 1e-3) * rng.uniform(0.3, 1, (2, len(rows)))) + np.abs(rows).sum(
        axis=1
    )
    parts = [
        f"{beta} {sign} {dot(row)}"
        for sign, each in zip("-+", betas, strict=True)
        for beta, row in zip(each, rows, strict=True)
    ]
    return parts, size, [], lambda m: log_union(Q(betas[0] - m @ rows.T) + Q(betas[1] + m @ rows.T))


def links(rng):
    """Each has a mean of its own, so the worst corner is that of all together."""
    size = round(log_uniform(rng, 5, 40))
    betas = BETA(log_uniform(rng, 1e-5, 1e-2) / size) + 1 + rng.normal(0, 0.2, size)
    return [f"{beta} - x{k}" for k, beta in enumerate(betas)], size, [], lambda m: log_union(Q(betas - m))


def band(rng):
    """A thin one, beside a plane with another worst corner."""
    size = rng.integers(2, 9)
    rows, width = directions(rng, size, 2), log_uniform(rng, 1e-3, 0.05)
    start = np.abs(rows[0]).sum() + rng.uniform(0.5, 2)
    beta = BETA(width * 0.1 * log_uniform(rng, 0.1, 3)) + np.abs(rows[1]).sum()

    def log_pf(means):
        y = means @ rows.T
        return log_union(
            np.column_stack([Q(start - y[:, 0]) - Q(start + width - y[:, 0]), Q(beta - y[:, 1])])
        )

    return (
        [f"abs({dot(rows[0])} - {start + width / 2}) - {width / 2}", f"{beta} - {dot(rows[1])}"],
        size,
        [],
        log_pf,
    )


def parallel(rng):
    """Each part has a best corner of its own."""
    size, count = rng.integers(4, 11), rng.integers(2, 4)
    rows = 0.6 * directions(rng, size, count)
    betas = rng.uniform(1.5, 2.5, count)
    sides = ", ".join(
        f"{beta} - {dot(row)} - 0.8*z{k}" for k, (beta, row) in enumerate(zip(betas, rows, strict=True))
    )
    return (
        [f"max({sides})"],
        size,
        [f"z{k}" for k in range(count)],
        lambda m: special.log_ndtr(m @ rows.T - betas).sum(axis=1),
    )


FAMILIES = rival_corners, switches, curved, many_corners, links, band, parallel


def generated(seed):
    family = FAMILIES[seed % len(FAMILIES)]
    parts, size, crisp, log_pf = family(np.random.default_rng(seed))
    return Case(f"{family.__name__} {seed} ({size} parameters)", parts, int(size), crisp, log_pf)
