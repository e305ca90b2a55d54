"""One tail of a SciPy distribution, checked against its density and rebuilt from it where it has lost its digits."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastrel.arrays import Bools, Floats
from fastrel.lazy import special
from fastrel.variables.numerics import gauss_rule, log_normal_pdf

TAIL_PROBABILITY = 1e-3  # above this, even 1 - cdf is accurate enough

_BATCH = 2048  # points integrated at a time, to bound the memory
# Irrational steps, and several, so that the rounding errors of a claim do not cancel by design or by luck.
_PROBES = np.sqrt([0.011, 0.03, 0.07])
_LENGTHS = 4.0 ** np.arange(-20, 3)  # scales to try for a tail, in distances from the median
_REACH, _PROBE_NODES = 4, 8  # probes stay within so many such distances, where few Gauss nodes suffice
_AGREEMENT = 4e-12  # relative; it leaves room for rounding in SciPy's own functions
_FAINT, _NO_RESIDUE = 1e-270, 1e-30  # a heavy tail's density underflows first; 1 - cdf is never so small
_ROUGH, _CDF_ROUNDING = 1e-8, 1e-15  # a kink spoils the integral: it errs by more than this and than 1 - cdf
_ISLAND = 1e-7  # a claim this far above the integral has probability that the nodes missed

# The double-exponential rule on (0, inf), which copes with algebraic tails and singular ends.
_STEP = 1 / 32
_ANGLES = np.arange(-4, 5 + _STEP, _STEP)
_NODES = np.exp(np.pi / 2 * np.sinh(_ANGLES))
_WEIGHTS = _STEP * np.pi / 2 * np.cosh(_ANGLES) * _NODES


@dataclass(frozen=True)
class Tail:
    """The side of the median that runs in `direction` (-1 or +1) to `bound`."""

    probability: Callable[[Floats], Floats]
    log_pdf: Callable[[Floats], Floats]
    direction: float
    median: float
    start: float  # where the probability has fallen to TAIL_PROBABILITY
    bound: float

    def log_probability(self, x: Floats) -> Floats:
        """The logarithm of the probability beyond x."""
        claimed = self.probability(x)
        log_probability = np.log(claimed)
        far = np.flatnonzero((self.direction * (x - self.start) > 0) | ~(claimed > 0))
        for first in range(0, far.size, _BATCH):
            batch = far[first : first + _BATCH]
            doubted = batch[~self._agrees_with_density(x[batch], claimed[batch])]
            if doubted.size:
                log_probability[doubted] = self._repaired(x[doubted], claimed[doubted])
        return log_probability

    def slope_at_bound(self, u: Floats, distance: float) -> Floats:
        """dx/du where x rounds onto the bound, from the power law that holds at `distance` from it."""
        x = np.array([self.bound - self.direction * distance])
        log_distance, log_reference = np.log(np.abs(self.bound - x)), self.log_probability(x)
        power = np.exp(log_distance + self.log_pdf(x) - log_reference)
        log_tail = special.log_ndtr(-np.abs(u))
        log_inset = log_distance + (log_tail - log_reference) / power
        slope: Floats = np.exp(log_inset + log_normal_pdf(u) - log_tail) / power
        return slope

    def _agrees_with_density(self, x: Floats, claimed: Floats) -> Bools:
        """Whether the probability falls over short steps by just what the density says it should."""
        density = np.exp(self.log_pdf(x))
        room = np.minimum(np.abs(self.bound - x), _REACH * np.abs(x - self.median))
        ahead = x + self.direction * np.fmin(np.abs(claimed) / density, room) * _PROBES[:, None]
        nodes, weights = gauss_rule(_PROBE_NODES)
        along = np.exp(self.log_pdf(x[:, None] + (ahead - x)[..., None] * nodes))
        expected = np.abs(ahead - x) * (along * weights).sum(axis=-1)
        rounding_of_nodes = np.spacing(np.abs(x)) * np.abs(density - along[..., -1])
        allowed = _AGREEMENT * expected[-1] + rounding_of_nodes
        matches = np.abs(claimed - self.probability(ahead) - expected) <= allowed
        agrees: Bools = _plausible(claimed) & (matches & (expected > 0)).all(axis=0)
        return agrees | ((density < _FAINT) & (claimed > 0) & (claimed < _NO_RESIDUE))

    def _repaired(self, x: Floats, claimed: Floats) -> Floats:
        log_integral, error = self._integral(x)
        spoilt = error > np.maximum(_ROUGH, _CDF_ROUNDING / claimed)
        spoilt |= claimed - np.exp(log_integral) > _ISLAND
        if self.bound and math.isfinite(self.bound):  # the nodes cannot resolve an infinite density there
            spoilt |= self.log_pdf(np.nextafter([self.bound], self.median)) > self.log_pdf(x) + 1
        return np.where(_plausible(claimed) & spoilt, np.log(claimed), log_integral.clip(max=math.log(0.5)))

    def _integral(self, x: Floats) -> tuple[Floats, Floats]:
        """The logarithm of the integral of the density beyond x, and an estimate of its relative error."""
        origin, room = x[:, None], np.abs(self.bound - x)[:, None]
        lengths = np.minimum(np.abs(origin - self.median) * _LENGTHS, room / 2)
        shares = np.log(lengths) + self._finite_log_pdf(origin + self.direction * lengths)
        length = np.take_along_axis(lengths, shares.argmax(axis=1)[:, None], axis=1)

        squeeze = 1 / (1 + length / room * _NODES)  # maps (0, inf) onto (0, room)
        outward, inward = length * _NODES * squeeze, self.bound - self.direction * room * squeeze
        points = np.where(squeeze > 0.5, origin + self.direction * outward, inward)
        log_terms = self._finite_log_pdf(points) + np.log(length) + np.log(_WEIGHTS * squeeze**2)
        largest = log_terms.max(axis=1)
        terms = np.exp(log_terms - largest[:, None])
        total = terms.sum(axis=1)
        error = (np.abs(2 * terms[:, ::2].sum(axis=1) - total) + terms[:, -1] / _STEP) / total
        return np.where(np.isfinite(largest), largest + np.log(total), -np.inf), error

    def _finite_log_pdf(self, x: Floats) -> Floats:
        """Far out, formulas overflow to NaN or inf where the density is in fact negligible."""
        log_pdf = self.log_pdf(x)
        return np.where(log_pdf < np.inf, log_pdf, -np.inf)


def _plausible(claimed: Floats) -> Bools:
    return (claimed > 0) & (claimed < 2 * TAIL_PROBABILITY)
