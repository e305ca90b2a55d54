"""Where a piece of g holds, if g jumps at its edge: a half-space, learnt from the side that each call fell on."""

import bisect
import itertools
import math
from collections.abc import Sequence

import numpy as np

from fastrel.arrays import Floats, Ints
from fastrel.lazy import special
from fastrel.model.graph import Graph

# How far the edge may be from a plane, as a share of its distance. The least that fits is taken, and stays in doubt.
_SLACKS, _FLAT = (1e-4, 0.01, 0.03, 0.1, 0.3), 0.03
_MOST_GATES = (
    4  # of a piece: each takes some ten calls for each input, and the last takes in all that is left
)
_PRIOR = (
    1.5  # the usual length of the slope, whose inverse is the distance to the edge: two deviations or more
)
_SWEEPS, _DAMPING = 60, 0.5  # all the sites are updated at once, which overshoots unless damped
_SETTLED = 0.003  # the change in any site, as a share of the precision that the posterior has there


class Gate:
    """1 + slope . (x - centre), which is negative at the calls `within`, and positive at those `without`.

    It stands in for an `Emulator`. The slope's posterior is by expectation propagation (Minka, UAI 2001), in the first
    view that has such a plane.
    """

    noise, nugget = 0.0, 1e-12

    def __init__(
        self, rows: Sequence[int], views: Floats, within: Ints, without: Ints, slacks: Sequence[float]
    ) -> None:
        views = views[:, :, [*within, *without]]
        inside = np.arange(views.shape[2]) < len(within)
        self._rows, sides = list(rows), np.where(inside, -1.0, 1.0)
        for self._slack, self._view in itertools.product(slacks, range(len(views))):
            self._centre = views[self._view, self._rows][:, ~inside].mean(axis=1)
            offsets = self._offsets(views)
            gap = float(np.linalg.norm(offsets[:, inside].mean(axis=1)))
            prior = (_PRIOR / np.clip(gap, 1e-3, 1)) ** 2 / len(rows)
            self._slope, self._covariance = _posterior(sides * offsets, sides, prior, self._slack)
            self.fits = bool((sides * (1 + self._slope @ offsets) > -2 * self._slack).all())
            if self.fits:
                break

    def predict(self, views: Floats) -> tuple[Floats, Floats]:
        offsets = self._offsets(views)
        variances = np.einsum("ij,ij->j", offsets, self._covariance @ offsets)
        return 1 + self._slope @ offsets, np.sqrt(variances.clip(0) + self._slack**2)

    def covariance(self, views: Floats) -> Floats:
        offsets = self._offsets(views)
        return np.asarray(offsets.T @ self._covariance @ offsets)

    def add_to(self, graph: Graph, views: Sequence[Sequence[int]]) -> int:
        pairs = zip(self._slope, self._rows, strict=True)
        terms = [graph.apply("mul", graph.constant(slope), views[self._view][row]) for slope, row in pairs]
        return graph.join("add", [graph.constant(1 - self._slope @ self._centre), *terms])

    def _offsets(self, views: Floats) -> Floats:
        return np.asarray(views[self._view, self._rows] - self._centre[:, None])


def gates_around(rows: Sequence[int], views: Floats, within: Ints, without: Ints) -> list[Gate]:
    """As few half-spaces as hold the calls `within`. Each starts from the innermost that is left."""

    def is_bent(calls: Ints) -> bool:
        return not Gate(rows, views, calls, without, [_FLAT]).fits

    gates: list[Gate] = []
    while within.size:
        count = len(within)
        if len(gates) < _MOST_GATES - 1 and is_bent(within):
            innermost = within[[np.linalg.norm(views[0][:, within], axis=0).argmin()]]
            scores = np.divide(*Gate(rows, views, innermost, without, [_FLAT]).predict(views[:, :, within]))
            within = within[scores.argsort()]
            count = bisect.bisect(range(count), False, lo=1, key=lambda last: is_bent(within[: last + 1]))
        gates.append(Gate(rows, views, within[:count], without, _SLACKS))
        within = within[count:][gates[-1].predict(views[:, :, within[count:]])[0] > 0]
    return gates


def _posterior(z: Floats, levels: Floats, prior: float, slack: float) -> tuple[Floats, Floats]:
    """The mean and covariance of a normal slope, given that levels + slope @ z > 0 but for a normal slack."""
    precisions, shifts = np.zeros((2, len(levels)))
    for _ in range(_SWEEPS):
        covariance = np.linalg.inv(np.eye(len(z)) / prior + (z * precisions) @ z.T)
        slope = covariance @ (z @ shifts)
        variances = np.einsum("ij,ij->j", z, covariance @ z)
        kept = np.maximum(1 - variances * precisions, 1e-9)
        means, variances = (slope @ z - variances * shifts) / kept, variances / kept  # without each site
        widths = np.sqrt(variances + slack**2)
        scores = np.maximum((levels + means) / widths, -30)
        hazards = np.exp(-(scores**2) / 2 - special.log_ndtr(scores)) / math.sqrt(2 * math.pi)
        narrowing = hazards * (hazards + scores) / widths**2
        left = 1 - variances * narrowing
        changes = narrowing / left - precisions
        if np.abs(changes * variances * kept).max() < _SETTLED:
            break
        precisions += _DAMPING * changes
        shifts += _DAMPING * ((hazards / widths + means * narrowing) / left - shifts)
    return slope, np.asarray(covariance)
