"""Active learning of where g changes sign, in standard normal space, as far as that can change pf.

It follows AK-MCS (Echard et al., Struct. Saf. 33, 2011), with a weighted population that reaches rare events, and a
learning function that weighs the doubt which a call would remove from the whole population.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.kriging.learner import Learner, substituted
from fastrel.algorithms.kriging.population import Population, descended, scattered
from fastrel.arrays import Floats
from fastrel.lazy import special
from fastrel.model.assemble import tape_of
from fastrel.numerics.normal import beta_of
from fastrel.runtime.seeds import Stream, generator_of

_LEVEL = 2000  # samples of the surrogate in a level: they know pf to a tenth or so, which is enough to steer
_SHORTLIST = 200  # candidates for the learning function, whose cost is their square
_FEWEST_FIRST, _FIRST_RADIUS = 10, 4.0  # points in the first design, and a usual beta
_MOST_PROBES = 12  # that must bring no surprise before the learning stops
# |mean| / std: AK-MCS takes a sign as sure from 2, and the population reaches further.
_U_SURE, _U_SOUGHT = 2, 2.5
_PATIENCE = 15  # rounds in a row without any sign of the event
_HARMLESS = 0.25  # of the mean: a surprise below it could not have changed the sign
_SAME_POINT = 1e-9  # a second call there would only repeat the first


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

    @property
    def error(self) -> float:
        return max(self.below, self.above) / self.probability if self.probability else math.inf


class AkMcs:
    """The learner's targets are the leaves of the tree of min and max at `root`."""

    def __init__(self, learner: Learner, root: int) -> None:
        self._learner, self._rng = learner, generator_of(learner.run.seed, Stream.DESIGN)
        graph = learner.graph.copy()
        rows = {node: graph.input(row) for row, node in enumerate(learner.targets)}
        self._system = tape_of(graph, substituted(graph, [root], rows))

    def start(self) -> None:
        """The origin, and points spread as far out as failures usually are."""
        learner = self._learner
        count = max(_FEWEST_FIRST, learner.dimension + 5, learner.plan.batch)
        ball = self._ball(_FIRST_RADIUS)
        first = np.zeros((learner.dimension, 1))
        learner.call(np.hstack([first, learner.farthest(ball, count - 1, besides=first)]))

    def learn(self, tolerance: float) -> tuple[SignEstimate, bool]:
        """Call the model until the error is within the tolerance and has stood up to probes. Say if it did."""
        learner, run = self._learner, self._learner.run
        needed, passed, blind = min(4 + 2 * learner.dimension, _MOST_PROBES), 0, 0
        while True:
            learner.fit(self._usable())
            signs = self._assess()
            is_settled = signs.error <= tolerance
            is_unseen = is_settled and not self.has_seen(signs.side)
            is_settled &= not is_unseen
            blind = 0 if signs.probability or signs.above else blind + 1
            if (is_settled and passed >= needed) or not run.calls_left or blind > _PATIENCE:
                return signs, is_settled and passed >= needed
            points = learner.points[:, :0] if is_settled else self._learning_function(signs.population)
            if is_unseen and learner.nearest_call(signs.surest[:, None])[1][0] > _SAME_POINT:
                points = signs.surest[:, None]
            if not points.size:
                radius = beta_of(signs.probability) + 1 if signs.probability else _FIRST_RADIUS + blind / 3
                points = learner.farthest(self._ball(radius), max(learner.plan.batch, 2))
            count = learner.call(points).shape[1]
            means, surprises = learner.judge(self._usable()[:, -count:])
            # Far from zero an error is harmless, unless it is of a size that could have changed the sign.
            if is_settled:
                passed = 0 if (surprises > _HARMLESS * np.abs(means)).any() else passed + count

    def has_seen(self, side: int) -> bool:
        """Whether any call fell in the event. Until one has, the event may be an artefact of the fit."""
        g = self._system(self._usable())[0]
        return bool((g < 0 if side > 0 else g >= 0).any())

    def _usable(self) -> Floats:
        """The values with finite ones in place of infinities, and of NaNs that count as failures."""
        values = self._learner.values.copy()
        for row in values:
            sizes = np.abs(row[np.isfinite(row)])
            usual, most = (float(np.median(sizes)), sizes.max()) if sizes.any() else (1.0, 1.0)
            np.clip(row, -most, most, out=row)
            if self._learner.run.nan_fails:
                row[np.isnan(row)] = -usual
        return values

    def _ball(self, radius: float) -> Floats:
        dimension = self._learner.dimension
        u = self._rng.standard_normal((dimension, _LEVEL))
        lengths = max(radius, math.sqrt(dimension) + 1) * self._rng.random(_LEVEL) ** (1 / (dimension + 1))
        return np.asarray(u * lengths / np.linalg.norm(u, axis=0))

    def _assess(self) -> SignEstimate:
        learner = self._learner
        u = self._rng.standard_normal((learner.dimension, _LEVEL))
        side = 1 if np.mean(self._system(learner.predict(u)[0]) < 0) <= 0.5 else -1
        # A part that has not varied must not mask those that lead somewhere.
        spreads = np.array([[each.process.spread or 1e-100] for each in learner.emulators])

        def at_worst(u: Floats) -> Floats:
            means, stds = learner.predict(u)
            return np.asarray(side * self._system((means - side * _U_SOUGHT * stds) / spreads)[0])

        populations = descended(at_worst, u, self._rng), scattered(learner.dimension, 2 * _LEVEL, self._rng)
        deep, wide = (self._signs(population, side) for population in populations)
        worse = max(deep, wide, key=lambda signs: max(signs.below, signs.above))
        return worse._replace(probability=deep.probability or wide.probability, surest=deep.surest)

    def _signs(self, population: Population, side: int) -> SignEstimate:
        means, stds = self._learner.predict(population.u)
        score = side * self._system(_scores(means, stds))[0]
        noise = np.array([[each.process.noise] for each in self._learner.emulators])
        is_blurred = (self._system(means - noise) < 0) & (self._system(means + noise) >= 0)
        inside, wrong = score < 0, population.weights * special.ndtr(-np.abs(score))
        # A wide region that is only a little in doubt can outweigh the band about the boundary.
        unsure = population.weights * (np.abs(score) < _U_SURE)
        below, above = (float(max(unsure[half].sum(), 2 * wrong[half].sum())) for half in (inside, ~inside))
        probability, blur = population.weights[inside].sum(), population.weights[is_blurred[0]].sum()
        doubtful, surest = Population(population.u, wrong), population.u[:, score.argmin()]
        return SignEstimate(side, float(probability), below, above, float(blur), doubtful, surest)

    def _learning_function(self, doubtful: Population) -> Floats:
        """The points whose values would remove the most doubt about the others, each given those before it."""
        learner, total = self._learner, doubtful.weights.sum()
        if not total:
            return doubtful.u[:, :0]
        chances = doubtful.weights / total
        draws = self._rng.choice(len(chances), _SHORTLIST + learner.plan.batch, p=chances)
        u, counts = np.unique(doubtful.u[:, draws], axis=1, return_counts=True)
        nearest, distances = learner.nearest_call(u)
        is_open = ~np.isnan(self._usable()[:, nearest]).any(axis=0) & (distances > _SAME_POINT)
        u, counts = u[:, is_open], counts[is_open]
        if not u.size:
            return u
        scores = _scores(*learner.predict(u))
        governing = np.abs(scores - self._system(scores)).argmin(axis=0)
        views, covariance, nuggets = learner.views(u), np.zeros((len(counts),) * 2), np.zeros(len(counts))
        for part in np.unique(governing):
            own, emulator = np.flatnonzero(governing == part), learner.emulators[part]
            covariance[np.ix_(own, own)] = emulator.covariance(views[:, :, own])
            nuggets[own] = emulator.process.kernel.nugget
        shares = counts / np.maximum(covariance.diagonal(), 1e-15)
        chosen: list[int] = []
        for _ in range(min(learner.plan.batch, len(counts))):
            variances = covariance.diagonal().clip(0) + nuggets
            gains = shares @ covariance**2 / variances
            gains[chosen] = -1
            chosen.append(best := int(gains.argmax()))
            covariance = covariance - np.outer(covariance[best], covariance[best]) / variances[best]
        return u[:, chosen]


def _scores(means: Floats, stds: Floats) -> Floats:
    """How many standard deviations each mean is above zero. A g of exactly zero is safe."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(means / stds, nan=1e6).clip(-1e6, 1e6))
