"""Telling a pole from a high but finite peak, where a search found an extreme that no proof bounds."""

import numpy as np

from fastrel.algorithms.intervals.region import Region
from fastrel.arrays import Floats
from fastrel.kernels.ranges import Objective

_NEAR = 1e-5  # as a share of the box
_FINEST = 1e-40  # the same, for a point at zero, where floating-point numbers have no spacing to speak of
_SHARP = 0.05  # of the range of g: only a peak that falls so much within _NEAR can be a pole


def refuse_pole(region: Region, objective: Objective, point: Floats, sign: int, scale: float) -> None:
    """`point` is where `sign` times g is least, and `scale` is the range of g."""
    own = region.run.evaluate(objective.tape, point[:, None])[:, 0]
    allowed = np.where(region.is_equality, np.inf, np.maximum(own[1:], 0))[:, None]

    def heights(trials: Floats) -> Floats:
        """How far g passes the extreme at each row; NaN where that is outside the region."""
        inside = ((region.box[0] <= trials) & (trials <= region.box[1])).all(axis=1)
        values = np.full((len(own), len(trials)), np.nan)
        values[:, inside] = region.run.evaluate(objective.tape, trials[inside].T)
        return np.where((values[1:] <= allowed).all(axis=0), sign * (own[0] - values[0]), np.nan)

    axes = np.flatnonzero(region.span)
    moves = _NEAR * np.diag(region.span)[axes]
    drops = np.nan_to_num(-np.fmax(heights(point + moves), heights(point - moves)), posinf=0)
    if not (drops > _SHARP * scale).any():
        return
    axis = axes[drops.argmax()]
    unit, step, top = np.eye(region.size)[axis], _NEAR * region.span[axis], 0.0
    while step > max(np.spacing(abs(point[axis])), _FINEST * region.span[axis]):
        step /= 4
        trials = point + np.outer(step * np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]), unit)
        found = np.nan_to_num(heights(trials), nan=-np.inf, posinf=np.inf)
        point, top = trials[found.argmax()], found.max()
    # A peak levels off. Beside a pole, even a logarithm's, g gains as much for each factor in distance.
    for direction in (unit, -unit):
        near, middle, far = heights(point + np.outer(step * np.array([1e2, 1e4, 1e6]), direction)).tolist()
        if top == np.inf or near - middle > max(0.9 * (middle - far), 0.01 * scale):
            cause = f"it passes {own[0]:.3g} and does not level off, as beside a division by zero,"
            region.refuse("unbounded", cause, point)
