"""The limit state as the design-point searches see it: positive at the origin, with its derivatives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.form.family import WHOLE, Family, Modes
from fastrel.arrays import Bools, Floats
from fastrel.core.standard_space import StandardSpace, inverse_spreads
from fastrel.kernels.tape import Tape
from fastrel.model.assemble import tape_of
from fastrel.model.derivatives import hessian_product
from fastrel.model.modes import FailureModes, Mode
from fastrel.model.switches import tree
from fastrel.numerics.differences import chosen_changes, hessian

_MOST_VALUES = 2**25  # modes times inputs: their design points then take up to half a gigabyte
_FEW_PIECES = 3  # of a parallel system, which a search meets as quickly one at a time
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


class PartModes(NamedTuple):
    """A part of a system, times `side` so that it is not negative at the origin: its number, and its modes'."""

    side: int
    whole: int
    modes: list[int]


class Surface(Family):
    """h = side * g, or any one of its failure `modes`, and the same for each of the `parts`: nodes of the model."""

    def __init__(self, space: StandardSpace, side: int, parts: Sequence[int] = ()) -> None:
        super().__init__(space.run, space.dimension)
        self.space, self.side, graph = space, side, self._graph
        self._watched = whole = space.add_to(graph, self._u, side)
        nodes = space.add_parts_to(graph, self._u, parts)
        at_origin = self._plain(nodes, np.zeros((self.dimension, 1)))[:, 0] if nodes else np.empty(0)
        sides = [-1 if value < 0 else 1 for value in at_origin]
        roots = [
            node if sign > 0 else graph.apply("neg", node) for node, sign in zip(nodes, sides, strict=True)
        ]
        self._found = FailureModes(graph, [whole, *roots])
        self._numbers: dict[Mode, int] = {Mode(whole): WHOLE}
        own, *of_parts = self._found.of_roots
        most = _MOST_VALUES // (self.dimension + len({switch for mode in own for switch, _ in mode.settings}))
        self.has_all_modes = self._found.is_complete and len(own) <= most
        own = own[:most] if len(own) > 1 or own[0].settings else [Mode(whole)]
        self.modes = np.array(self._numbered(own))
        self.parts = [
            PartModes(sign, self._numbered([Mode(root)])[0], self._numbered(modes))
            for sign, root, modes in zip(sides, roots, of_parts, strict=True)
        ]
        self._pieces: dict[int, list[int]] = {}
        for mode, number in list(self._numbers.items()):
            leaves = tree(graph, mode.top, ("max",))[1]
            if _FEW_PIECES < len(leaves) < most - len(self._numbers):
                self._pieces[number] = self._numbered([Mode(leaf, mode.settings) for leaf in leaves])

        self._factors = {}
        if margins := self._found.margins(list(self._numbers)):
            # Tops keep their scales among themselves, and each margin is brought to that of h.
            inverse = inverse_spreads([whole, *margins], self.dimension, self._plain)
            self._factors = {margin: inverse[margin] / inverse[whole] for margin in margins}
        self._list_modes()
        self._rows: dict[int, list[int]] = {}
        self.crossed, self.undefined = Nearest(), Nearest()
        """Among all points evaluated, the nearest with h < 0 and the nearest with no value."""

    def pieces(self, mode: int) -> list[int]:
        """Other modes of which this one is the greatest, if they are many."""
        return self._pieces.get(mode, [])

    def split(self, mode: int) -> bool:
        """Give a mode its pieces though they are few, and say whether that is new."""
        top, settings = self._listed[mode]
        if mode in self._pieces or len(leaves := tree(self._graph, top, ("max",))[1]) < 2:
            return False
        self._pieces[mode] = self._numbered([Mode(leaf, settings) for leaf in leaves])
        self._list_modes()
        return True

    def takes(self, mode: int) -> Bools:
        if mode not in self._rows:
            self._rows[mode] = self._found.rows(self._listed[mode])
        taken = np.zeros(self.dimension, dtype=bool)
        taken[self._rows[mode]] = True
        return taken

    def holds_switches(self, mode: int) -> bool:
        return bool(self._listed[mode].settings)

    def entries(self, modes: Sequence[int]) -> list[int]:
        """For each, a further mode that is negative where its branches are the ones in use."""
        numbers = self._numbered([self._found.entry(self._listed[mode]) for mode in modes])
        self._list_modes()
        return numbers

    def second_derivatives(self, u: Floats, basis: Floats, stretch: float = 1) -> Floats:
        """The Hessian of h at one point, in the orthonormal directions that are the columns of `basis`.

        `stretch` scales the step of the differences.
        """
        size = basis.shape[1]
        if self.exact:
            inputs = np.append(u, self._table[:, WHOLE])
            direction = [self._graph.input(len(inputs) + row) for row in range(self.dimension)]
            tape = tape_of(self._graph, hessian_product(self._graph, self._root, self._u, direction))
            point = np.broadcast_to(inputs[:, None], (len(inputs), size))
            return basis.T @ self.run.evaluate(tape, np.vstack([point, basis]))

        # Rounding is divided by the square of this step, which must be the longer for it.
        least = _COARSE_SECOND_STEP if self.run.rounding.step else _SECOND_STEP
        return hessian(self.values, u, basis, stretch * max(least, min(2 * math.sqrt(self.step), 1)))

    def _numbered(self, modes: Sequence[Mode]) -> list[int]:
        return [self._numbers.setdefault(mode, len(self._numbers) - 1) for mode in modes]

    def _list_modes(self) -> None:
        whole, *others = self._numbers
        self._listed = [*others, whole]
        self._root, self._table = self._found.selectable(whole.top, others, self.dimension, self._factors)
        self._forget_tapes()

    def _plain(self, nodes: list[int], u: Floats) -> Floats:
        return self.run.evaluate(tape_of(self._graph, nodes), u)

    def _changes(self, u: Floats, values: Floats, modes: Modes, step: float) -> Floats:
        """Only in the variables that each mode takes."""
        numbers, wanted = np.broadcast_to(modes, len(values)), np.empty(u.shape, dtype=bool)
        for column, number in enumerate(numbers.tolist()):
            wanted[:, column] = self.takes(number)
        return chosen_changes(
            lambda points, owners: self.values(points, numbers[owners]), u, values, step, wanted
        )

    def _evaluate(self, tape: Tape, u: Floats, modes: Modes) -> Floats:
        """All outputs but the first, which is h itself: a mode can lack a value where h has one."""
        inputs = np.empty((self.dimension + len(self._table), u.shape[1]))
        inputs[: self.dimension], inputs[self.dimension :] = u, self._table[:, np.atleast_1d(modes)]
        results = self.run.evaluate(tape, inputs)
        if self.run.plateau:
            self.run.plateau.see_points(u, self.side * results[0])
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
    faces: tuple[Floats, ...] = ()
    """At a kink, the unit normal of each side that is known."""
    inside: Floats | None = None
    """A point just beyond it, once that has been seen to have h < 0."""

    @cached_property
    def distance(self) -> float:
        return float(np.linalg.norm(self.u))

    @property
    def is_kink(self) -> bool:
        return math.isnan(self.slope)
