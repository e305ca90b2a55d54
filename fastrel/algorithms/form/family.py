"""Functions of the standard normals u, told apart by a number, with their gradients."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fastrel.algorithms.form.step_size import long_step
from fastrel.arrays import Bools, Floats
from fastrel.core.run import Run
from fastrel.kernels.tape import Tape
from fastrel.model.assemble import tape_of
from fastrel.model.derivatives import gradient
from fastrel.model.graph import Graph
from fastrel.numerics.differences import changes, either_side

Modes = NDArray[np.int64] | int
WHOLE = -1
"""The mode that is the limit state itself."""

_STEP = 1e-5  # near the cube root of the machine precision, the best for central differences
_STEPS_A_BLUR = 20  # a step is chosen to span many last digits of g, so g resolves a small part of one
_BLUR_AN_ERROR = 3  # an error of the gradient is measured once, and is larger at other points


class Family(ABC):
    """Each point comes with the number of the function to use there, its mode.

    Derivatives are exact for a model that is all graph, and are otherwise differences in u: central if the effort
    is thorough or the step is long, and forward if not. A subclass adds the function `_root` to the graph, and
    `_watched`, which every tape gives first.
    """

    _root: int
    _watched: int

    def __init__(self, run: Run, dimension: int) -> None:
        self.run, self.dimension = run, dimension
        self._first_step, self._is_graph = long_step(run), run.model.backend == "cython"
        self.may_be_rounded = not self._is_graph or any(node.op == "floor" for node in run.model.graph.nodes)
        self.checked: set[bytes] = set()
        """The signs of rounding that have been looked into."""
        self._graph = Graph()
        self._u = [self._graph.input(row) for row in range(dimension)]

    @property
    def exact(self) -> bool:
        return self._is_graph and not self.run.rounding.step

    @property
    def step(self) -> float:
        """The step for a g that is known to have few digits, and otherwise 0."""
        return max(self._first_step, self.run.rounding.step)

    @property
    def blur(self) -> float:
        """How closely such a g can place a design point, for each unit of its distance."""
        return max(self.step / _STEPS_A_BLUR, _BLUR_AN_ERROR * self.run.rounding.error)

    def values(self, u: Floats, modes: Modes = WHOLE) -> Floats:
        return self._evaluate(self._value_tape, u, modes).ravel()

    def gradients(self, u: Floats, values: Floats, modes: Modes = WHOLE, stretch: float = 1) -> Floats:
        if self.exact:
            return self._evaluate(self._gradient_tape, u, modes)

        step = stretch * (self.step or _STEP)
        ahead = self._changes(u, values, modes, step)
        if not (self.run.effort.is_thorough or self.step) and np.isfinite(ahead).all():
            return ahead / step
        ahead, behind = either_side(ahead, -self._changes(u, values, modes, -step))
        return (ahead + behind) / (2 * step)

    def one_sided(self, u: Floats, value: float, mode: int, step: float) -> tuple[Floats, Floats]:
        """The forward and the backward differences at one point."""
        point, values = u[:, None], np.array([value])
        ahead, behind = (self._changes(point, values, mode, each)[:, 0] / each for each in (step, -step))
        return either_side(ahead, behind)

    def takes(self, mode: int) -> Bools:
        """Which variables a mode may depend on."""
        return np.ones(self.dimension, dtype=bool)

    def _changes(self, u: Floats, values: Floats, modes: Modes, step: float) -> Floats:
        def at(points: Floats) -> Floats:
            copies = points.size // max(u.size, 1)
            return self.values(points, np.tile(np.broadcast_to(modes, len(values)), copies))

        return changes(at, u, values, step)

    @abstractmethod
    def _evaluate(self, tape: Tape, u: Floats, modes: Modes) -> Floats:
        """All outputs but the first."""

    def _forget_tapes(self) -> None:
        for name in ("_value_tape", "_gradient_tape"):
            vars(self).pop(name, None)

    @cached_property
    def _value_tape(self) -> Tape:
        return tape_of(self._graph, [self._watched, self._root])

    @cached_property
    def _gradient_tape(self) -> Tape:
        return tape_of(self._graph, [self._watched, *gradient(self._graph, self._root, self._u)])
