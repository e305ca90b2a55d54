"""What a surrogate says of the probability of the rarer event, and how much of that is in doubt."""

import math
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.kriging.emulator import scores_of
from fastrel.algorithms.kriging.patchwork import Patchwork
from fastrel.algorithms.kriging.population import Population, descended, scattered
from fastrel.arrays import Floats
from fastrel.lazy import special

_LEVEL = 2000  # samples of the surrogate in a level: they know pf to a tenth or so, which is enough to steer
# |mean| / std: AK-MCS takes a sign as sure from 2, and the population reaches further.
U_SURE, _U_SOUGHT = 2, 2.5
_NEAR = 8  # times the event's probability: a miss as large as the event would then be met in a dozen checks


class SignEstimate(NamedTuple):
    """What the surrogate says of the rarer event: failure if `side` is 1, and survival if it is -1."""

    side: int
    probability: float
    below: float
    above: float
    """How much smaller and larger the probability may be, at two standard deviations."""
    blur: float
    """The probability that g is within its noise of zero."""
    population: Population
    """Weighted by the chance that the sign is wrong."""
    surest: Floats
    """The point that is most surely in the event."""
    near: Population
    """The event and what is next to it."""

    @property
    def error(self) -> float:
        return max(self.below, self.above) / self.probability if self.probability else math.inf


def assess(patchwork: Patchwork, rng: np.random.Generator) -> SignEstimate:
    dimension = patchwork.calls.dimension
    u = rng.standard_normal((dimension, _LEVEL))
    means, stds = patchwork.predict(u)
    side = 1 if np.mean(patchwork.system(means) < 0) <= 0.5 else -1
    # In these units a plane's value is its distance, so no member masks a nearer one; nor does a constant.
    spreads = (means - side * _U_SOUGHT * stds).std(axis=1, keepdims=True) + 1e-100

    def at_worst(u: Floats) -> Floats:
        means, stds = patchwork.predict(u)
        return np.asarray(side * patchwork.system((means - side * _U_SOUGHT * stds) / spreads)[0])

    populations = descended(at_worst, u, rng), scattered(dimension, 2 * _LEVEL, rng)
    deep, wide = (_signs(patchwork, population, side, spreads) for population in populations)
    worse = max(deep, wide, key=lambda signs: max(signs.below, signs.above))
    return worse._replace(
        probability=deep.probability or wide.probability, surest=deep.surest, near=deep.near
    )


def _signs(patchwork: Patchwork, population: Population, side: int, spreads: Floats) -> SignEstimate:
    means, stds = patchwork.predict(population.u)
    score = side * patchwork.system(scores_of(means, stds))[0]
    noise = np.array([[each.noise] for each in patchwork.members])
    is_blurred = (patchwork.system(means - noise) < 0) & (patchwork.system(means + noise) >= 0)
    inside, wrong = score < 0, population.weights * special.ndtr(-np.abs(score))
    # A wide region that is only a little in doubt can outweigh the band about the boundary.
    unsure = population.weights * (np.abs(score) < U_SURE)
    below, above = (float(max(unsure[half].sum(), 2 * wrong[half].sum())) for half in (inside, ~inside))
    probability, blur = population.weights[inside].sum(), population.weights[is_blurred[0]].sum()
    doubtful, surest = Population(population.u, wrong), population.u[:, score.argmin()]
    order = (side * patchwork.system(means / spreads)[0]).argsort()
    order = order[: 1 + np.searchsorted(population.weights[order].cumsum(), _NEAR * probability)]
    near = Population(population.u[:, order], population.weights[order])
    return SignEstimate(side, float(probability), below, above, float(blur), doubtful, surest, near)
