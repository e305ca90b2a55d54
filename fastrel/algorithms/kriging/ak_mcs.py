"""Active learning of where g changes sign, in standard normal space, as far as that can change pf.

It follows AK-MCS (Echard et al., Struct. Saf. 33, 2011), with a weighted population that reaches rare events, and a
learning function that weighs the doubt which a call would remove from the whole population.
"""

import math

import numpy as np

from fastrel.algorithms.kriging.learning_function import SAME_POINT, most_telling
from fastrel.algorithms.kriging.patchwork import Patchwork
from fastrel.algorithms.kriging.probes import Probes, is_in
from fastrel.algorithms.kriging.signs import U_SURE, SignEstimate, assess
from fastrel.arrays import Floats
from fastrel.numerics.normal import beta_of

_BALL = 2000  # candidates for the points that fill space
_FEWEST_FIRST, _FIRST_RADIUS = 10, 4.0  # points in the first design, and a usual beta
_MOST_CHECKS = 12  # that must bring no surprise before the probing starts
_U_CHECKED = 3  # how far from a gate's edge it is checked, since calls on the edge can never contradict it
_UNSEEN = 1e-15  # the probability down to which an event is sought when there is no sign of any
_HARMLESS = 0.25  # of the mean: a surprise below it could not have changed the sign


class AkMcs:
    def __init__(self, patchwork: Patchwork, rng: np.random.Generator) -> None:
        self._patchwork, self._calls, self._rng = patchwork, patchwork.calls, rng
        self.probes = Probes(patchwork, rng)

    def start(self) -> None:
        """The origin, and points spread as far out as failures usually are."""
        calls = self._calls
        count = max(_FEWEST_FIRST, calls.dimension + 5, calls.plan.batch)
        ball = self._ball(_FIRST_RADIUS)
        first = np.zeros((calls.dimension, 1))
        self._learn_at(np.hstack([first, calls.farthest(ball, count - 1, besides=first)]))

    def learn(self, tolerance: float) -> tuple[SignEstimate, bool]:
        """Call the model until the error is within the tolerance, and has stood up to checks and probes. Say if so."""
        calls, passed = self._calls, 0
        while True:
            self._fit()
            signs = assess(self._patchwork, self._rng)
            is_blind = not (signs.probability or signs.above)
            is_unseen = signs.error <= tolerance and not self.has_seen(signs.side)
            is_settled = is_blind or (signs.error <= tolerance and not is_unseen)
            count, distance = calls.count, beta_of(tolerance * signs.probability or _UNSEEN)
            points = self._check(signs, passed, distance) if is_settled else self._lesson(signs, is_unseen)
            if points is None:
                if self.probes.rule_out(signs.side, distance, signs.population):
                    return signs, not is_blind
                if calls.count == count:
                    return signs, False
                passed = 0
                continue
            if not calls.run.calls_left:
                return signs, False
            points = points if points.size else self._apart(signs, distance)
            is_surprised = self._learn_at(points)
            if is_settled:
                passed = 0 if is_surprised else passed + calls.count - count

    def _lesson(self, signs: SignEstimate, is_unseen: bool) -> Floats:
        if is_unseen and self._calls.nearest_call(signs.surest[:, None])[1][0] > SAME_POINT:
            return signs.surest[:, None]
        return most_telling(self._patchwork, signs.population, self._rng)

    def _check(self, signs: SignEstimate, passed: int, distance: float) -> Floats | None:
        """Points at which the surrogate is sure and could be wrong, or None if it has `passed` enough of them."""
        patchwork, count = self._patchwork, max(self._calls.plan.batch, 2)
        if (passed := passed - min(4 + 2 * self._calls.dimension, _MOST_CHECKS)) < 0:
            return self._apart(signs, distance)
        if len(patchwork.members) == len(patchwork.parts) or passed >= _MOST_CHECKS or not signs.probability:
            return None
        # Planes are sure of themselves after a few calls, none of which need be near where they are joined.
        if passed % 3 and patchwork.gates:
            return most_telling(patchwork, signs.population, self._rng, _U_CHECKED * (-1) ** (passed % 3))
        return signs.near.draw(count, self._rng)

    def _apart(self, signs: SignEstimate, distance: float) -> Floats:
        radius = beta_of(signs.probability) + 1 if signs.probability else distance
        return self._calls.farthest(self._ball(radius), max(self._calls.plan.batch, 2))

    def has_seen(self, side: int) -> bool:
        """Whether any call fell in the event. Until one has, the event may be an artefact of the fit."""
        return bool(is_in(self._patchwork.g, side).any())

    def _learn_at(self, points: Floats) -> bool:
        """Say whether there was a surprise. Far from zero an error is harmless, unless it could change the sign."""
        first = self._calls.count
        points = points[:, : self._calls.run.calls_left]
        self._calls.call(points)
        # Nothing was fitted before the first design.
        is_wrong = (
            first and (self._patchwork.scores(points) * np.sign(self._patchwork.g[first:]) < -U_SURE).any()
        )
        return self._patchwork.take(np.arange(first, self._calls.count)) > _HARMLESS or bool(is_wrong)

    def _fit(self) -> None:
        patchwork = self._patchwork
        patchwork.fit()
        for number, part in enumerate(patchwork.parts):
            while part.strays and self._calls.run.calls_left:
                patchwork.add_piece(number, self.probes.surround(part.strays[0], part.rows))
                patchwork.fit()

    def _ball(self, radius: float) -> Floats:
        dimension = self._calls.dimension
        u = self._rng.standard_normal((dimension, _BALL))
        lengths = max(radius, math.sqrt(dimension) + 1) * self._rng.random(_BALL) ** (1 / (dimension + 1))
        return np.asarray(u * lengths / np.linalg.norm(u, axis=0))
