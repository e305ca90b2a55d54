"""The rules that integrate over levels and over the values of a fuzzy number."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastrel.arrays import Floats
from fastrel.variables.fuzzy import Fuzzy
from fastrel.variables.numerics import gauss_rule


class Rule(NamedTuple):
    """The numbers of nodes, and the relative error that they leave in an index."""

    levels: int
    values: int
    error: float


RULES = (Rule(24, 12, 1e-3), Rule(16, 8, 3e-3), Rule(12, 6, 4e-3), Rule(8, 4, 1e-2))
"""From the finest down. bench/test_fuzzy.py checks their errors on problems with a closed form."""


def level_nodes(count: int) -> tuple[Floats, Floats]:
    """Highest first. With level = 1 - u^2, a Gaussian membership's cut is smooth at the top."""
    u, weights = gauss_rule(count)
    return 1 - u**2, 2 * u * weights


def value_nodes(number: Fuzzy, count: int) -> tuple[Floats, Floats]:
    """`count` on each flank and on the core, weighted by membership. The weights add up to 1."""
    shares, unit = gauss_rule(count)
    pieces = [(lower, upper - lower) for lower, upper in pairwise(number.corners) if lower < upper]
    values = np.concatenate([lower + shares * width for lower, width in pieces])
    weights = np.concatenate([unit * width for _, width in pieces]) * number.membership(values)
    return values, weights / weights.sum()


def areas_between(first: Floats, second: Floats, level_weights: Floats) -> Floats:
    """The area between two membership functions, whose cuts are the last two axes: level and end."""
    (a, b), (c, d) = (np.moveaxis(np.sort(each), -1, 0) for each in (first, second))
    # The first is the symmetric difference of cuts that overlap, and the second that of cuts that do not.
    return np.asarray(np.minimum(np.abs(a - c) + np.abs(b - d), (b - a) + (d - c)) @ level_weights)
