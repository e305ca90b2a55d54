"""MCMC by conditional sampling: Markov chains on the standard normal distribution, where h is at most a threshold.

The proposal rho u + s noise, with rho^2 + s^2 = 1, leaves that distribution unchanged in any dimension (Papaioannou
et al., Probab. Eng. Mech. 41, 2015), so a move is accepted exactly when it stays in the region.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from fastrel.arrays import Floats
from fastrel.core.standard_space import StandardSpace
from fastrel.kernels._tape import CHUNK_SAMPLES
from fastrel.model.assemble import tape_of
from fastrel.model.graph import Graph
from fastrel.model.sampling import draw
from fastrel.model.symbol import Recorder, Symbol
from fastrel.runtime.seeds import Stream, key_of

BELOW_ZERO = -math.ulp(0.0)
"""The threshold of the event itself."""

UNDEFINED = -sys.float_info.max
"""Stands for g where the model has no value, so that such places are explored as failures."""

_ACCEPTANCE = 0.4  # the rate that s is tuned to: near the 0.44 of Papaioannou et al.
_ADAPTATION = 1.5  # the gain of that tuning, which fades with the root of the steps so that the chain settles


class Population(NamedTuple):
    """Points (columns) and their values of h."""

    u: Floats
    values: Floats

    def pick(self, which: Any) -> "Population":
        return Population(self.u[:, which], self.values[which])

    def joined(self, other: "Population") -> "Population":
        return Population(np.hstack([self.u, other.u]), np.concatenate([self.values, other.values]))


class Chains(ABC):
    def steps_from(self, state: Population, threshold: float, steps: Floats) -> Iterator[Population]:
        """Successive states, without end. `steps` is tuned in place: one for all chains, or one for each."""
        for number in count(1):
            state, accepted = self._move(state, np.sqrt(1 - steps**2), steps, threshold)
            excess = (accepted.mean() if steps.size == 1 else accepted) - _ACCEPTANCE
            np.minimum(steps * np.exp(excess * _ADAPTATION / math.sqrt(number)), 1, out=steps)
            yield state

    @abstractmethod
    def _move(
        self, state: Population, rho: Floats, step: Floats, threshold: float
    ) -> tuple[Population, Floats]:
        """The next state, and 1 for each chain that moved."""


class FunctionChains(Chains):
    """On a function h of arrays, such as a surrogate with its error."""

    def __init__(self, h: Callable[[Floats], Floats], rng: np.random.Generator) -> None:
        self._h, self._rng = h, rng

    def _move(
        self, state: Population, rho: Floats, step: Floats, threshold: float
    ) -> tuple[Population, Floats]:
        u = rho * state.u + step * self._rng.standard_normal(state.u.shape)
        stays = (values := self._h(u)) <= threshold
        following = Population(np.where(stays, u, state.u), np.where(stays, values, state.values))
        return following, stays.astype(float)


class MarkovChains(Chains):
    """On h = `side` times g. A whole move is one tape."""

    def __init__(self, space: StandardSpace, side: int) -> None:
        self.space, self.side, self.run = space, side, space.run
        self._key, self._chunk = key_of(self.run.seed, Stream.CHAINS), 0
        graph = Graph()
        recorder = Recorder(graph)
        inputs = [Symbol(recorder, graph.input(k)) for k in range(space.dimension + 4)]
        *u, _, rho, step, threshold = inputs
        moved = [rho * x + step * Symbol(recorder, draw(graph, "normal", k)) for k, x in enumerate(u)]
        h = Symbol(recorder, space.add_to(graph, [x.node for x in moved], side))
        h = recorder.apply("where", h == h, h, side * UNDEFINED)
        stays = h <= threshold
        state = [recorder.apply("where", stays, *pair) for pair in zip([*moved, h], inputs, strict=False)]
        self._tape = tape_of(graph, [each.node for each in (*state, stays)])

    def scatter(self, size: int, scale: Floats | float = 1.0) -> Population:
        """Independent normal points with this standard deviation."""
        nowhere = Population(np.zeros((self.space.dimension, 1)), np.zeros(size))
        return self._move(nowhere, 0.0, scale, math.inf)[0]

    def values_at(self, u: Floats) -> Floats:
        return self._move(Population(u, np.zeros(u.shape[1])), 1.0, 0.0, math.inf)[0].values

    def _move(
        self, state: Population, rho: Floats | float, step: Floats | float, threshold: float
    ) -> tuple[Population, Floats]:
        inputs = np.empty((self.space.dimension + 4, len(state.values)))
        inputs[:-4], inputs[-4], inputs[-3], inputs[-2], inputs[-1] = *state, rho, step, threshold
        start = self._chunk * CHUNK_SAMPLES
        self._chunk += len(state.values) // CHUNK_SAMPLES + 1
        results = self.run.evaluate(self._tape, inputs, key=self._key, start=start)
        following, has_moved = Population(results[:-2], results[-2]), results[-1]
        if plateau := self.run.plateau:
            u, h = following.pick((has_moved > 0) & (np.abs(following.values) < -UNDEFINED))
            if threshold == math.inf and np.all(step == 1):
                plateau.see_samples(self.side * h)
            else:
                plateau.see_points(u, self.side * h)
        return following, has_moved
