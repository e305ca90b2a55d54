"""The regions of a sampling mixture, and how one is fitted to points of the event."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.sampling.mcmc import BELOW_ZERO, MarkovChains, Population
from fastrel.arrays import Floats
from fastrel.kernels.weights import Mixture

_NEAR_UNIT, _NARROW = 0.85, 0.5  # scales; below 0.71 the weights of one Gaussian alone have infinite variance
FIRST_STEP = 0.3  # of a chain, which starts near the edge of the event
_WIDENING = 5  # from one narrowed Gaussian to the next, for a band that bends or widens
SQUEEZED = 100  # times less volume than the standard normal: chains mix slowly in such a region
_MANY, _NO_SHIFT = 32, 1e-4  # with so many components, it pays to skip what a search leaves of a zero


class Region(NamedTuple):
    """A Gaussian with diagonal covariance; without `scale`, a standard one at a design point.

    Along `axis` it is `width` times as wide: narrower on a thin band, and wider in a needle.
    """

    mean: Floats
    scale: Floats | None = None
    axis: Floats | None = None
    width: float = 1.0

    def components(self) -> list["Region"]:
        """Itself, and wider ones up to the standard: a narrow Gaussian alone leaves the weights unbounded."""
        if self.scale is None:
            widths = np.geomspace(self.width, 1, 1 + math.ceil(-math.log(self.width, _WIDENING)))
            return [self._replace(scale=np.ones_like(self.mean), width=width) for width in widths.tolist()]
        least = self.scale.min()
        powers = [1] if least > _NEAR_UNIT else [1, 0] if least > _NARROW else [1, 0.8, 0.5, 0]
        scales = (np.maximum(self.scale, self.scale**power) for power in powers)
        return [
            self._replace(scale=each, width=self.width**k) for each, k in zip(scales, powers, strict=True)
        ]


def mixture_of(regions: Sequence[Region], shares: Floats | float = 1.0) -> Mixture:
    components = [each for region in regions for each in region.components()]
    means, scales, axes, widths = map(list, zip(*components, strict=True))
    centres = np.array(means)
    if len(components) > _MANY:
        centres[np.abs(centres) < _NO_SHIFT] = 0
    axes = [np.zeros(centres.shape[1]) if axis is None else axis for axis in axes]
    return Mixture(centres, scales, shares, axes if set(widths) != {1} else 0, widths)


def fitted_region(mean: Floats, square: Floats, independent: float) -> Region:
    """From the means of u and u^2 over what amounts to `independent` independent points."""
    variance = np.maximum(square - mean**2, 1e-12)
    log_variance = _denoised(np.log(variance), np.full_like(mean, 2 / independent))
    return Region(_denoised(mean, variance / independent), np.exp(log_variance / 2))


def turned_fit(fit: Region, u: Floats, weights: Floats) -> Region:
    """A needle that points away from the origin, if that holds the weighted points more tightly than `fit`."""
    assert fit.scale is not None
    mean = u @ weights
    if len(mean) < 2 or not mean.any():
        return fit
    axis, offsets = mean / np.linalg.norm(mean), u - mean[:, None]
    along = max(float((axis @ offsets) ** 2 @ weights), 1e-12)
    across = max(float((offsets**2).sum(axis=0) @ weights - along) / (len(mean) - 1), 1e-12)
    log_volume = (math.log(along) + (len(mean) - 1) * math.log(across)) / 2
    if along < across or log_volume > min(np.log(fit.scale).sum(), -math.log(SQUEEZED)):
        return fit
    return Region(mean, np.full_like(mean, math.sqrt(across)), axis, math.sqrt(along / across))


def _denoised(values: Floats, noise: Floats) -> Floats:
    """Shrink the values that lie within their noise of the median towards each other (James and Stein).

    The weights pay for the error in every coordinate, and in high dimension most coordinates behave alike.
    """
    ordinary = (values - np.median(values)) ** 2 < 2 * math.log(10 * len(values)) * noise
    count = int(ordinary.sum())
    if count < 4:
        return values
    centre = values[ordinary].mean()
    spread = max(np.sum((values[ordinary] - centre) ** 2), 1e-300)
    kept = max(0, 1 - (count - 3) * noise[ordinary].mean() / spread)
    return np.where(ordinary, centre + kept * (values - centre), values)


class ChainMoments(NamedTuple):
    """Where chains in the event ended, and the mean of u and of u^2 along each."""

    end: Population
    means: Floats
    squares: Floats

    def region(self, chains: slice, independent: float) -> Region:
        mean, square = self.means[:, chains].mean(axis=1), self.squares[:, chains].mean(axis=1)
        return fitted_region(mean, square, independent)


def mcmc_in_event(chains: MarkovChains, start: Population, length: int) -> ChainMoments:
    means, squares = np.zeros_like(start.u), np.zeros_like(start.u)
    state, burn_in = start, length // 4
    states = chains.steps_from(start, BELOW_ZERO, np.full(len(start.values), FIRST_STEP))
    for number, state in enumerate(islice(states, length)):
        if number >= burn_in:
            means += state.u
            squares += state.u**2
    return ChainMoments(state, means / (length - burn_in), squares / (length - burn_in))
