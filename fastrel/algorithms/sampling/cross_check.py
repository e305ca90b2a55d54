"""A short importance sampling about the design points, to catch an approximation that is far off."""

import math

import numpy as np

from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.core.sample_size import sample_until
from fastrel.kernels.weights import Mixture
from fastrel.numerics.normal import pf_of

_FACTOR = 2  # a first-order pf is often off by less, and is then still of use
_ERRORS = 4  # standard errors, so that chance alone all but never raises a warning
_UNSEEN = 10  # hits that were to be expected, and by bad luck did not come
_FIRST_SAMPLES, _MOST_SAMPLES, _MOST_DRAWS = 2**11, 2**17, 2**23  # at most a few hundredths of a second
_GROWTH = 4  # of the samples in a round, which halves the error
_MOST_POINTS = 16  # each adds to the cost of every sample
_NEGLIGIBLE = 1e-300  # a claim that underflows cannot be checked


def check_by_sampling(search: DesignPointSearch, beta: float) -> None:
    """Warn of `beta` if its pf, or 1 - pf, is clearly off. Sampling goes on only while the verdict is open."""
    surface = search.surface
    if not surface.run.effort.cross_checks or math.isnan(beta):
        return
    mixture = _mixture(search)
    count = ImportanceSampler(surface.space, surface.side, mixture)
    usual_weight = math.exp(mixture.log_weights(search.points[0].u[:, None])[0])
    claims = {"pf": pf_of(beta), "1 - pf": pf_of(-beta)}

    def next_size() -> int | None:
        lower, upper = count.bounds(_ERRORS)
        upper += _UNSEEN * usual_weight / count.samples
        ranges = [(lower, upper), (1 - upper, 1 - lower)][:: surface.side]
        settled = True
        for (name, claim), (least, most) in zip(claims.items(), ranges, strict=True):
            floor, ceiling = claim / _FACTOR - _NEGLIGIBLE, claim * _FACTOR + _NEGLIGIBLE
            if most < floor or least > ceiling:
                found = f"below {most:.2g}" if most < floor else f"above {least:.2g}"
                surface.run.warn(
                    "sampling_disagrees",
                    f"A check by importance sampling finds {name} {found}, so this result's {claim:.2g} is off "
                    "by more than a factor of two. Use failure_probability.",
                )
                return None
            settled &= floor <= least and most <= ceiling
        has_room = _GROWTH * count.samples * surface.dimension <= _MOST_DRAWS
        return _GROWTH * count.samples if has_room and not settled else None

    sample_until(surface.run, count, _FIRST_SAMPLES, _MOST_SAMPLES, next_size)


def _mixture(search: DesignPointSearch) -> Mixture:
    """At the design points, and part of the way to them: in many dimensions, most of the event can lie there."""
    points = np.array([point.u for point in search.points[:_MOST_POINTS]])
    squares = (points**2).sum(axis=1)
    shares = np.exp((squares[0] - squares) / 4) + 1e-3
    means = np.vstack([points, points / 2, np.zeros(points.shape[1])])
    return Mixture(means, 1.0, np.concatenate([3 * shares, shares, [shares.sum()]]))
