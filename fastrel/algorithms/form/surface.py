"""The limit state as the design-point searches see it: positive at the origin, with its derivatives."""

import math
from dataclasses import dataclass

import numpy as np

from fastrel.algorithms.form.family import WHOLE, Family, Modes
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.core.standard_space import StandardSpace
from fastrel.kernels.tape import Tape
from fastrel.model.assemble import tape_of
from fastrel.model.derivatives import hessian_product
from fastrel.model.modes import FailureModes
from fastrel.numerics.differences import hessian

_MOST_MODES = ByEffort(256, 32)  # each gets a search of its own
_SECOND_STEP = 1e-2  # long, since rounding is divided by its square
_COARSE_SECOND_STEP = 0.3  # balances rounding at six digits against the fourth derivative


@dataclass
class Nearest:
    """The nearest of the points that it has been shown."""

    distance: float = math.inf
    u: Floats | None = None

    def see(self, points: Floats) -> None:
        if points.size:
            distances = np.linalg.norm(points, axis=0)
            if distances.min() < self.distance:
                self.distance, self.u = float(distances.min()), points[:, distances.argmin()].copy()


class Surface(Family):
    """h = side * g, or any one of its modes: smoother functions, of which h is the least."""

    def __init__(self, space: StandardSpace, side: int) -> None:
        super().__init__(space.run, space.dimension)
        self.space, self.side, graph = space, side, self._graph
        self._watched = self._root = space.add_to(graph, self._u, side)
        found = FailureModes(graph, [self._root])
        modes = [found.node(mode) for mode in found.of_roots[0][: _MOST_MODES[self.run.effort]]]
        self.modes = len(modes) if len(modes) > 1 else 0
        for number, mode in enumerate(modes[: self.modes]):
            chosen = graph.apply("equal", graph.input(self.dimension), graph.constant(number))
            self._root = graph.apply("where", chosen, mode, self._root)
        self.crossed, self.undefined = Nearest(), Nearest()
        """Among all points evaluated, the nearest with h < 0 and the nearest with no value."""

    def second_derivatives(self, u: Floats, basis: Floats, stretch: float = 1) -> Floats:
        """The Hessian of h at one point, in the orthonormal directions that are the columns of `basis`.

        `stretch` scales the step of the differences.
        """
        size = basis.shape[1]
        if self.exact:
            direction = [self._graph.input(self.dimension + 1 + row) for row in range(self.dimension)]
            tape = tape_of(self._graph, hessian_product(self._graph, self._root, self._u, direction))
            point = np.broadcast_to(np.append(u, WHOLE)[:, None], (self.dimension + 1, size))
            return basis.T @ self.run.evaluate(tape, np.vstack([point, basis]))

        # Rounding is divided by the square of this step, which must be the longer for it.
        least = _COARSE_SECOND_STEP if self.coarse else _SECOND_STEP
        return hessian(self.values, u, basis, stretch * max(least, min(2 * math.sqrt(self.step), 1)))

    def _evaluate(self, tape: Tape, u: Floats, modes: Modes) -> Floats:
        """All outputs but the first, which is h itself: a mode can lack a value where h has one."""
        inputs = np.empty((self.dimension + 1, u.shape[1]))
        inputs[:-1], inputs[-1] = u, modes
        results = self.run.evaluate(tape, inputs)
        self.crossed.see(u[:, results[0] < 0])
        self.undefined.see(u[:, np.isnan(results[0]) & u.any(axis=0)])  # h may be 0/0 at the very origin
        return results[1:]


@dataclass(frozen=True, eq=False)
class Point:
    """A local minimum of the distance on the surface. `normal` is the unit vector into h < 0."""

    u: Floats
    normal: Floats
    slope: float  # the length of the gradient; NaN at a kink
    mode: int = WHOLE

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.u))

    @property
    def is_kink(self) -> bool:
        return math.isnan(self.slope)
