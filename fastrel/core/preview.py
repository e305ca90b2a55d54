"""A look at the values of a compiled model, once for its problem. These are no calls of any run."""

import math
from functools import cached_property
from itertools import product

import numpy as np

from fastrel.arrays import Floats
from fastrel.core.plateau import Plateau
from fastrel.kernels._tape import Flag
from fastrel.kernels.tape import Occasion
from fastrel.model.assemble import tape_of
from fastrel.model.graph import COMPARISONS
from fastrel.model.model import Model
from fastrel.variables.distribution import Distribution

_FLATTENING = {"min", "max", "abs", "where", "floor", "call", *COMPARISONS}
_STRETCHES = (1, 1.5, 2.2, 3.3, 5)  # of the samples about the means: the last reaches any usual beta
_VALUES = 2**18  # inputs for each stretch
_FEWEST, _MOST = 32, 256  # samples for each. Numba's cost is not known, so it gets the fewest.
_ENOUGH = 16  # samples at or below zero, to tell which they mostly are
_LEAST_FAILING = (
    0.25  # of the samples, if the means are typical of them: in a sum of many squares they are not
)
_PROBED = 4.0  # standard deviations


class Preview:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._tape = tape_of(model.graph, [model.root, *(each.node for each in model.constraints)])
        self._centre = np.array([[_centre(model, name)] for name in model.names])

    def fails_at_means(self) -> bool:
        """Whatever the epistemic quantities. Intervals alone have no means, and their verdict tells of failure."""
        model = self._model
        if not (model.random_names and self._values(self._centre)[0] < 0):
            return False
        if model.intervals or model.imprecise:
            ends = np.array([_range_of_mean(model, name) for name in model.names])
            choices = np.random.default_rng(0).integers(2, size=(len(ends), _FEWEST))
            if (self._values(np.take_along_axis(ends, choices, axis=1)) >= 0).any():
                return False
        g = self._values(self._samples(1))
        return bool((g < 0).sum() >= _LEAST_FAILING * np.isfinite(g).sum())

    def plateau(self) -> Plateau:
        """If g can be flat at all, from samples that are spread out until enough reach zero."""
        plateau = Plateau()
        for stretch in _STRETCHES if any(step.op in _FLATTENING for step in self._tape.code) else ():
            plateau.see_samples(self._values(self._samples(stretch)))
            if plateau.zeros + plateau.negatives >= _ENOUGH:
                break
        return plateau

    def _values(self, x: Floats) -> Floats:
        """NaN where a constraint is broken."""
        (g, *excesses), _ = self._tape.run(0, x.shape[1], inputs=x, occasion=Occasion(Flag(), forgiving=True))
        for constraint, excess in zip(self._model.constraints, excesses, strict=True):
            g[excess != 0 if constraint.is_equality else excess > 0] = math.nan
        return np.asarray(g)

    def _samples(self, stretch: float) -> Floats:
        """Independent normals, squeezed into each variable's range. They are rough, but quick for any distribution."""
        moves, room = self._scatter
        with np.errstate(all="ignore"):
            squeezed = room * np.tanh(stretch * moves / room)
        return np.asarray(self._centre + np.where(np.isinf(room), stretch * moves, squeezed))

    @cached_property
    def _scatter(self) -> tuple[Floats, Floats]:
        """Moves from the centre, and the room that there is in the direction of each."""
        model = self._model
        size = max(_FEWEST, min(_VALUES // len(model.names), _MOST) * (model.backend == "cython"))
        spread, lower, upper = np.array([_extent(model, name) for name in model.names]).T[:, :, None]
        moves = spread * np.random.default_rng(0).standard_normal((len(spread), size))
        return moves, np.maximum(np.where(moves > 0, upper - self._centre, self._centre - lower), 1e-300)


def _extent(model: Model, name: str) -> tuple[float, float, float]:
    """A spread, and the ends. A loop in Numba may never end far out, so it is kept to where its probes have been."""
    if interval := model.intervals.get(name):
        return interval.radius, interval.lower, interval.upper
    dist = model.joint.marginals[name]
    if model.backend == "cython" and math.isfinite(dist.std):
        return dist.std, *dist.support
    lower, below, above, upper = dist.from_standard(np.array([-_PROBED, -1, 1, _PROBED]))
    return (above - below) / 2, lower, upper


def _centre(model: Model, name: str) -> float:
    return model.intervals[name].midpoint if name in model.intervals else _mean(model.joint.marginals[name])


def _range_of_mean(model: Model, name: str) -> tuple[float, float]:
    if name in model.intervals:
        return model.intervals[name].lower, model.intervals[name].upper
    means = [_centre(model, name)]
    if stated := model.imprecise.get(name):
        corners = product(*((each.lower, each.upper) for each in stated.uncertain.values()))
        means += [_mean(stated.at(dict(zip(stated.uncertain, corner, strict=True)))) for corner in corners]
    return min(means), max(means)


def _mean(dist: Distribution) -> float:
    """Or the median, for a tail too heavy to have one."""
    return dist.mean if math.isfinite(dist.mean) else float(dist.from_standard(0.0))
