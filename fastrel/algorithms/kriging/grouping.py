"""Sorting the calls of a function into the smooth pieces that it is made of, by likelihood."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.kriging.emulator import Emulator, misfit
from fastrel.algorithms.kriging.planes import flattest, hinge
from fastrel.arrays import Bools, Floats, Ints
from fastrel.lazy import special

_PRICE = 10.0  # of a piece, in log likelihood, besides one for each input: the search tried many groupings
_PRICE_OF_A_STRAY = 3.0  # more, since calls must be made around it
_FINEST = 1e-8  # of the range: no fit gets credit for more digits, or a constant would be infinitely likely
_EXACT = 1e-4  # of the range: a piece that predicts each of its calls so well is not worth splitting
_SWEEPS = 4  # of moving calls between pieces; the next grouping goes on from there


class Group(NamedTuple):
    """The numbers of some calls. Without an emulator they are strays."""

    calls: Ints
    emulator: Emulator | None


class Grouping:
    """A local search from the `known` groups. `views` and `values` are those of all calls."""

    def __init__(self, known: list[Group], views: Floats, values: Floats, rng: np.random.Generator) -> None:
        self._known, self._views, self._values, self._rng = known, views, values, rng
        self._calls = np.sort(np.concatenate([group.calls for group in known]))
        self._range = float(np.ptp(values[self._calls]))
        self._model = next(group.emulator for group in known if group.emulator)
        self._groups: dict[bytes, Group] = {}

    def best(self, suspects: list[int]) -> list[Group]:
        """The likeliest of the known groups and their neighbours. `suspects` were far from all predictions."""
        if not self._range:
            return self._known
        rivals = [self._settled(start) for start in self._starts(suspects)]
        rivals = [each for each in rivals if any(group.emulator for group in each)]
        best = [self._finished(group) for group in min(rivals, key=self._cost, default=self._known)]
        return min(self._known, best, key=self._cost)

    def _finished(self, group: Group) -> Group:
        """A known group keeps its emulator, which remembers its misses. A new one gets its best form."""
        calls, emulator = group
        if emulator is None:
            return group
        if same := [each for each in self._known if np.array_equal(np.sort(each.calls), np.sort(calls))]:
            return same[0]
        emulator.fit(self._views[:, :, calls], self._values[calls])
        return group

    def _starts(self, suspects: list[int]) -> Iterator[list[Ints]]:
        """The calls of each piece, in groupings that differ by one move. A call that is in none is a stray."""
        pieces = [group for group in self._known if group.emulator]
        known = [group.calls for group in pieces]
        if suspects or len(known) > 1:
            yield [np.setdiff1d(calls, suspects) for calls in known]
        if len(self._known) > 1:
            yield [self._calls]
        for number, group in enumerate(pieces):
            others = known[:number] + known[number + 1 :]
            if len(others) > 1:
                yield others
            for is_in in self._splits(group):
                yield [*others, group.calls[is_in], group.calls[~is_in]]

    def _splits(self, group: Group) -> Iterator[Bools]:
        calls, emulator = group
        assert emulator
        x, values = emulator.seen(self._views[:, :, calls]), self._values[calls]
        core = len(x) + 4 + len(x) // 4  # a plane, and enough more calls to tell it from chance
        if len(calls) > core and np.abs(emulator.left_out(values)[0]).max() > _EXACT * self._range:
            yield flattest(x, values, core, self._rng)
            yield hinge(x, values, self._rng)

    def _settled(self, members: list[Ints]) -> list[Group]:
        """Move each call to the piece in which it is likeliest, given the other calls of that piece."""
        for sweep in range(_SWEEPS + 1):
            pieces = [self._group(calls) for calls in members if len(calls) >= len(self._model.rows) + 2]
            if sweep == _SWEEPS or not pieces:
                break
            costs = [self._costs_in(piece) for piece in pieces]
            owners = np.argmin([*costs, np.full(len(self._calls), self._cost_of_a_stray)], axis=0)
            members = [self._calls[owners == number] for number in range(len(pieces))]
            if all(np.array_equal(new, old.calls) for new, old in zip(members, pieces, strict=True)):
                break
        strays = np.setdiff1d(self._calls, [call for piece in pieces for call in piece.calls])
        return pieces + [Group(strays, None)] * bool(strays.size)

    def _group(self, calls: Ints) -> Group:
        if (key := np.sort(calls).tobytes()) not in self._groups:
            self._groups[key] = Group(
                calls, self._model.sketch(self._views[:, :, calls], self._values[calls])
            )
        return self._groups[key]

    def _costs_in(self, piece: Group) -> Floats:
        """Minus the log density of each call's value."""
        calls, emulator = piece
        assert emulator
        errors, stds = emulator.errors(self._views[:, :, self._calls], self._values[self._calls])
        own = np.searchsorted(self._calls, calls)
        errors[own], stds[own] = emulator.left_out(self._values[calls])
        return misfit(errors, stds + _FINEST * self._range)

    @property
    def _cost_of_a_stray(self) -> float:
        return math.log(self._range) + _PRICE_OF_A_STRAY

    def _cost(self, groups: list[Group]) -> float:
        """Minus the log likelihood of the values, and of the calls' falling into these groups.

        They fall by chance, or else each to the piece that is least there, or greatest.
        """
        cost, scores = (_PRICE + len(self._model.rows)) * len(groups), []
        for calls, emulator in groups:
            if emulator is None:
                cost += len(calls) * self._cost_of_a_stray
                continue
            fit = emulator.cost(self._views[:, :, calls], self._values[calls])
            # A fit's cost leaves out the one value that its trend takes up.
            cost += max(fit, (len(calls) - 1) * math.log(_FINEST * self._range)) + math.log(self._range)
            others = np.setdiff1d(self._calls, calls)
            scores += np.divide(*emulator.errors(self._views[:, :, others], self._values[others])).tolist()
        sizes = np.array([len(group.calls) for group in groups])
        by_order = (-special.log_ndtr(sign * np.array(scores)).sum() for sign in (1, -1))
        return float(cost + min(-sizes @ np.log(sizes / sizes.sum()), *by_order))
