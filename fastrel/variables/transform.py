"""The isoprobabilistic transform of Nataf: independent normals u <-> correlated normals z <-> variables x.

z = L u, where L L' is the correlation matrix of the copula, and x_i is `from_standard(z_i)` of its marginal.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastrel.arrays import Floats
from fastrel.variables.joint import Joint

FARTHEST_Z = 40  # stands for the infinite z at an end of the support; Phi(-40) is below the least double


class Transform:
    """For the variables `names` of `joint`, in that order. Arrays have a row for each, and are not changed."""

    def __init__(self, joint: Joint, names: Sequence[str]) -> None:
        self._joint, self._names = joint, names
        self._rows, self._factor = joint.factor(names)

    @property
    def correlation(self) -> Floats:
        """The correlation matrix of z."""
        matrix = np.eye(len(self._names))
        matrix[np.ix_(self._rows, self._rows)] = self._factor @ self._factor.T
        return matrix

    def correlate(self, u: Floats) -> Floats:
        """z from u."""
        return self._with_rows(u, self._factor @ u[self._rows])

    def decorrelate(self, z: Floats) -> Floats:
        """u from z."""
        return self._with_rows(z, np.linalg.solve(self._factor, z[self._rows]))

    def correlate_nodes(
        self, u: Sequence[int], weighted_sum: Callable[[Iterable[tuple[float, int]]], int]
    ) -> list[int]:
        """z from u, as nodes of a graph. `weighted_sum` makes a node from pairs of a weight and a node."""
        z = list(u)
        for row, weights in zip(self._rows, self._factor, strict=True):
            z[row] = weighted_sum((a, u[k]) for k, a in zip(self._rows, weights, strict=True) if a)
        return z

    def gradient_in_z(self, gradient_in_u: Floats) -> dict[str, float]:
        """The gradient of the same function with respect to z, by name."""
        correlated = np.linalg.solve(self._factor.T, gradient_in_u[self._rows])
        return dict(zip(self._names, self._with_rows(gradient_in_u, correlated).tolist(), strict=True))

    def likeliest_z(self, u: Floats) -> dict[str, float]:
        """z at one point, for every variable of the joint: those outside `names` at their likeliest, given u."""
        # The conditional mean R inv(R_names) z_names, where inv(R_names) z_names is the gradient of |u|^2 / 2.
        joint = self._joint
        z = dict.fromkeys(joint.marginals, 0.0) | self.gradient_in_z(u)
        correlated = joint.matrix @ [z[name] for name in joint.correlated]
        return z | dict(zip(joint.correlated, correlated.tolist(), strict=True))

    def correlated_log_pdf(self, x: Floats) -> Floats:
        """The joint log density of the variables that are correlated, of which there must be some."""
        marginals = [(self._joint.marginals[self._names[row]], x[row]) for row in self._rows]
        z = np.array([dist.to_standard(values) for dist, values in marginals]).clip(-FARTHEST_Z, FARTHEST_Z)
        copula = ((z**2).sum(axis=0) - (np.linalg.solve(self._factor, z) ** 2).sum(axis=0)) / 2
        own = sum(dist.log_pdf(values) for dist, values in marginals)
        return np.asarray(own + copula - np.log(self._factor.diagonal()).sum())

    def _with_rows(self, points: Floats, correlated: ArrayLike) -> Floats:
        points = points.copy()
        points[self._rows] = correlated
        return points
