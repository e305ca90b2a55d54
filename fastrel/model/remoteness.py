"""How far out a point lies, which decides whether a model's error there may be put down to the point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fastrel.arrays import Floats
from fastrel.variables import Distribution

FAR = 5.0  # standard deviations: about one sample in a million has an input beyond


@dataclass(frozen=True)
class Remoteness:
    """Of the points of a function that takes `names`. An input without a `marginal` is never far out."""

    names: Sequence[str]
    marginal: Callable[[str], Distribution | None]

    def __call__(self, points: Floats) -> Floats:
        """In standard deviations: of the farthest input, or of all together beyond the radius of ordinary samples."""
        pairs = zip(map(self.marginal, self.names), points, strict=True)
        u = np.array([dist.to_standard(x) for dist, x in pairs if dist]).reshape(-1, points.shape[1])
        together = np.hypot.reduce(u, axis=0) - np.sqrt(len(u) or 1) + 1
        distances = np.maximum(np.abs(u).max(axis=0, initial=0), together)
        return np.where(np.isnan(points).any(axis=0), np.inf, distances)  # as when a model before it gave up

    def is_far(self, point: Sequence[float]) -> bool:
        return bool(self(np.reshape(point, (-1, 1)))[0] > FAR)
