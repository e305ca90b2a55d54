"""What importance sampling hands to a tape, and what it gets back. See kernels/weights.h."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastrel.arrays import Floats, Ints
from fastrel.lazy import sparse

_SPARSE_SHARE, _SPARSE_SIZE = 0.2, 2**12  # of the entries, and their number, for skipping the zeros to pay


class Mixture:
    """Gaussians in standard normal space. `means`, `scales` and `axes` have a row for each component.

    A draw is a standard normal point that is narrowed to `widths` along its unit axis, then scaled, then moved.
    """

    def __init__(
        self,
        means: ArrayLike,
        scales: ArrayLike,
        shares: ArrayLike,
        axes: ArrayLike = 0,
        widths: ArrayLike = 1,
    ) -> None:
        self.means = np.array(means, dtype=np.float64, order="C", ndmin=2)
        self.scales = _filled(scales, self.means.shape)
        shares, self.widths = (_filled(each, self.means.shape[:1]) for each in (shares, widths))
        self._narrowed = np.flatnonzero(self.widths != 1)
        self.axes = _filled(axes, self.means.shape) if self._narrowed.size else np.empty(0)
        self.shares = shares / shares.sum()
        self.inverse_scales = 1 / self.scales
        self.cumulative = self.shares.cumsum()
        self.log_heights = np.log(self.shares) - np.log(self.scales).sum(axis=1) - np.log(self.widths)
        is_moved = (self.means != 0) | (self.scales != 1)
        is_moved[(is_moved.mean(axis=1) > _SPARSE_SHARE) | (is_moved.size < _SPARSE_SIZE)] = True
        self.starts = np.append(0, is_moved.sum(axis=1).cumsum()).astype(np.int32)
        self.moved = np.nonzero(is_moved)[1].astype(np.int32)

    @classmethod
    def joined(cls, mixtures: Sequence["Mixture"]) -> "Mixture":
        """With equal shares for each."""
        parts = [
            (m.means, m.scales, m.shares, m.axes if m.axes.size else 0 * m.means, m.widths) for m in mixtures
        ]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def contents(self) -> tuple[Floats, ...]:
        """All that fixes the density."""
        return self.means, self.scales, self.shares, *((self.axes, self.widths) if self.axes.size else ())

    @cached_property
    def unscaled(self) -> "Mixture":
        """Standard Gaussians at the same places."""
        return Mixture(self.means, 1.0, self.shares)

    def without(self, row: int) -> "Mixture":
        """The marginal density of the other coordinates."""
        means, scales = (np.delete(each, row, axis=1) for each in (self.means, self.scales))
        if not self.axes.size:
            return Mixture(means, scales, self.shares)
        axes, lost = np.delete(self.axes, row, axis=1), self.axes[:, row] ** 2
        lengths = np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-300)
        return Mixture(
            means, scales, self.shares, axes / lengths, np.sqrt(lost + (1 - lost) * self.widths**2)
        )

    def placed(self, picks: Ints, noise: Floats) -> Floats:
        """Rows of standard normal `noise` as draws of the components `picks`."""
        if self.axes.size:
            axes = self.axes[picks]
            noise = noise + axes * ((self.widths[picks] - 1) * (noise * axes).sum(axis=1))[:, None]
        return np.asarray(self.means[picks] + self.scales[picks] * noise)

    def log_terms(self, u: Floats) -> Floats:
        """log(share * density / phi) for each component (rows) at each point (columns)."""
        at_origin, linear, quadratic = self._coefficients
        terms: Floats = at_origin[:, None] + linear @ u
        if quadratic is not None:
            terms += quadratic @ u**2
        for k in self._narrowed:
            along = (self.axes[k] * self.inverse_scales[k]) @ (u - self.means[k, :, None])
            terms[k] -= (self.widths[k] ** -2 - 1) * along**2 / 2
        return terms

    def log_weights(self, u: Floats) -> Floats:
        """log(phi / mixture) at the columns of `u`."""
        return -log_sum(self.log_terms(u))

    @cached_property
    def _coefficients(self) -> tuple[Floats, Any, Any]:
        precision = self.inverse_scales**2
        at_origin = self.log_heights - (precision * self.means**2).sum(axis=1) / 2
        packed = sparse.csr_array if len(self.moved) < _SPARSE_SHARE * self.means.size else np.asarray
        quadratic = packed((1 - precision) / 2) if (precision != 1).any() else None
        return at_origin, packed(precision * self.means), quadratic


def _filled(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return np.ascontiguousarray(np.broadcast_to(values, shape), dtype=np.float64)


def log_sum(terms: Floats) -> Floats:
    """log(sum(exp(terms))) over the first axis."""
    top = terms.max(axis=0)
    return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))


class WeightSum(NamedTuple):
    """The weights of `hits` samples. The sums are in units of the largest, that of sample `heaviest`."""

    log_largest: float = -math.inf
    sum: float = 0.0
    sum_of_squares: float = 0.0
    hits: int = 0
    heaviest: int = -1

    def merged(self, other: "WeightSum") -> "WeightSum":
        small, large = sorted([other, self], key=lambda each: each.log_largest)
        if not small.hits:
            return large
        shrink = math.exp(small.log_largest - large.log_largest)
        return large._replace(
            sum=large.sum + small.sum * shrink,
            sum_of_squares=large.sum_of_squares + small.sum_of_squares * shrink**2,
            hits=large.hits + small.hits,
        )

    @property
    def log_total(self) -> float:
        return self.log_largest + math.log(self.sum) if self.hits else -math.inf
