"""One output of a model as the least, or the greatest, of smooth pieces, each with its own emulator.

One Gaussian process cannot follow a kink or a jump in more than two or three dimensions. Most outputs have one piece.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fastrel.algorithms.kriging.emulator import SURPRISE, Emulator, misfit, scores_of
from fastrel.algorithms.kriging.gate import Gate, gates_around
from fastrel.algorithms.kriging.grouping import Group, Grouping
from fastrel.arrays import Floats, Ints
from fastrel.model.graph import Graph

_REGROUP = 1.2, 1.02  # growth of the data that is worth grouping them afresh; and after a gross miss
_GROSS = 20  # standard deviations: a miss that no poor choice of kernel explains
_SURE = 6  # the same: they leave no doubt that could count beside a small pf
# In so few inputs one process follows most kinks within so many calls, and more steadily than small pieces do.
_FEW_INPUTS, _PATIENCE = 2, 100

Member = Emulator | Gate


class Pieces:
    """Its methods take the `views` and `values` of all calls, of which it fits those that it was told to `take`."""

    def __init__(self, rows: Sequence[int], rng: np.random.Generator) -> None:
        self.rows, self._rng = list(rows), rng
        self.calls: dict[Emulator, list[int]] = {Emulator(rows, sign_only=True): []}
        self.gates: dict[Emulator, list[Gate]] = {}
        self._sign = 1  # for the least of the pieces, and -1 for the greatest
        self._grouped_at, self._suspects = 0, list[int]()
        self.strays: list[int] = []
        """Calls that belong to no piece yet. Each needs calls around it, to `add_piece`."""

    @property
    def members(self) -> list[Member]:
        return [*self.calls, *(gate for gates in self.gates.values() for gate in gates)]

    def node(self, graph: Graph, node_of: Callable[[Member], int]) -> int:
        """A node with the output's sign, from those of the members."""
        outer, inner = ("min", "max")[:: self._sign]
        nodes = {piece: node_of(piece) for piece in self.calls}
        for piece, gates in self.gates.items():
            edge = graph.apply("mul", graph.join("min", map(node_of, gates)), graph.constant(self._sign))
            nodes[piece] = graph.apply(inner, nodes[piece], edge)
        return graph.join(outer, nodes.values())

    def is_idle(self, gate: Gate, views: Floats) -> bool:
        """Whether the gate's piece surely keeps the sign at a point, so that a call outside it would not count."""
        pieces = (piece for piece, gates in self.gates.items() if gate in gates)
        return any(self._sign * scores_of(*piece.predict(views)).item() >= _SURE for piece in pieces)

    def take(self, views: Floats, values: Floats, calls: Ints) -> Floats:
        """Give each call to the piece that predicts it best. Return the surprises, as shares of the predictions."""
        surprises = np.zeros(len(calls))
        if not self._grouped_at:
            next(iter(self.calls.values())).extend(calls.tolist())
            return surprises
        for number, call in enumerate(calls.tolist()):
            piece, score = self._likeliest(views, values, call)
            self.calls[piece].append(call)
            self._suspects += [call] * (score > _GROSS)
            ((mean,), (surprise,)) = piece.judge(views[:, :, [call]], values[[call]])
            surprises[number] = surprise / max(abs(mean), 1e-300)
        return surprises

    def add_piece(self, views: Floats, values: Floats, calls: Sequence[int]) -> None:
        piece = Emulator(self.rows, sign_only=True)
        piece.fit(views[:, :, calls], values[list(calls)])
        self.calls[piece], strays, self.strays = list(calls), self.strays, []
        for call in sorted(set(strays) - set(calls)):
            owner, score = self._likeliest(views, values, call)
            (self.calls[owner] if score <= SURPRISE else self.strays).append(call)

    def fit(self, views: Floats, values: Floats) -> None:
        for piece, calls in self.calls.items():
            piece.fit(views[:, :, calls], values[calls])
        size = sum(map(len, self.calls.values()))
        if size >= self._grouped_at * _REGROUP[bool(self._suspects)]:
            known = [Group(np.array(calls), piece) for piece, calls in self.calls.items()]
            is_early = len(known) == 1 and len(self.rows) <= _FEW_INPUTS and size < _PATIENCE
            groups = known if is_early else Grouping(known, views, values, self._rng).best(self._suspects)
            self.calls = {piece: calls.tolist() for calls, piece in groups if piece}
            self.strays += [call for calls, piece in groups if not piece for call in calls.tolist()]
            self._grouped_at, self._suspects = size, []
        self.gates = {}
        if len(self.calls) > 1:
            self._join(views, values)

    def _likeliest(self, views: Floats, values: Floats, call: int) -> tuple[Emulator, float]:
        """The piece in which a call's value is likeliest, and its miss in standard deviations."""
        misses = {piece: piece.errors(views[:, :, [call]], values[[call]]) for piece in self.calls}
        piece = min(misses, key=lambda piece: misfit(*misses[piece]).item())
        return piece, abs(np.divide(*misses[piece]).item())

    def _join(self, views: Floats, values: Floats) -> None:
        """Take the least of the pieces if the origin is safe, unless only the greatest agrees with the calls.

        A piece learns nothing from the calls of the others. If it would govern there, which shows a jump, or may
        change the sign for want of calls, it counts only within gates. A gap between gates has the origin's sign.
        """
        fitted = np.isin(np.arange(len(values)), np.concatenate(list(self.calls.values())))
        misses = {piece: np.divide(*piece.errors(views, values)) * fitted for piece in self.calls}
        scores = {piece: scores_of(*piece.predict(views)) for piece in self.calls}

        def to_shut_out(piece: Emulator, sign: int, margin: Floats) -> Ints:
            leads, is_wrong = sign * misses[piece], (sign * values > 0) & (sign * scores[piece] < margin)
            leads[self.calls[piece]], is_wrong[self.calls[piece]] = 0, False
            return np.flatnonzero((is_wrong | (leads > SURPRISE)) & (is_wrong | (leads > _GROSS)).any())

        def is_refuted(sign: int) -> bool:
            return any(
                to_shut_out(piece, sign, np.where(fitted, -SURPRISE, -np.inf)).size for piece in self.calls
            )

        self._sign = -1 if values[0] < 0 else 1
        if is_refuted(self._sign) and not is_refuted(-self._sign):
            self._sign *= -1
            return
        for piece, own in self.calls.items():
            if (without := to_shut_out(piece, self._sign, np.where(fitted, _SURE, -SURPRISE))).size:
                self.gates[piece] = gates_around(self.rows, views, np.array(own), without)
