"""Importance sampling from a given mixture, with the weights summed inside the kernel."""

import math
from collections.abc import Sequence
from contextlib import suppress
from types import NoneType
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.sampling.callbacks import SampleBlock, SampleCallback, g_and_variants
from fastrel.algorithms.sampling.log_estimate import LogEstimate
from fastrel.arrays import Floats
from fastrel.core.history import Step
from fastrel.core.standard_space import StandardSpace
from fastrel.errors import ModelError
from fastrel.kernels.weights import Mixture, WeightSum
from fastrel.model.assemble import assemble, outputs, tape_of
from fastrel.model.graph import Graph, Node
from fastrel.model.sampling import draw_from_mixture, physical
from fastrel.model.symbol import Recorder, Symbol
from fastrel.runtime.seeds import Stream, key_of
from fastrel.runtime.shards import ShardDone
from fastrel.runtime.totals import Summing

_DOMINANT = 0.2  # share of the variance from one sample, above which the error estimate is itself a guess
_MARKOV = 1e-3  # however wild the weights, the truth is below this share of the estimate at most this often
NEGLIGIBLE_SHARE = 1e-6  # of pf: samples without a value that weigh less are not worth a warning
_HARMLESS = 0.1  # a bias of this share of the standard error adds half a per cent to the whole error
_ROUGH_COV = 0.1  # a larger error excuses no larger bias


class Weights(NamedTuple):
    """Of the samples in the event, and of those without a value."""

    event: WeightSum = WeightSum()
    undefined: WeightSum = WeightSum()

    def merged(self, other: "Weights") -> "Weights":
        return Weights(self.event.merged(other.event), self.undefined.merged(other.undefined))


class ImportanceSampler:
    """The weights of the first `samples` samples that lie in the event. It can be extended at any time.

    Each `draw` has samples of its own. The part of the event where the log of the weight is over `cap` is left out.
    """

    def __init__(
        self,
        space: StandardSpace,
        side: int,
        mixture: Mixture,
        callback: SampleCallback | None = None,
        keeps_history: bool = False,
        draw: tuple[int, ...] = (),
        cap: float | None = None,
    ) -> None:
        self._space, self._side, self._mixture = space, side, mixture
        self._key = key_of(space.run.seed, Stream.IMPORTANCE, *draw)
        self._callback, self._sift = callback, 0
        self._keeps_history = keeps_history
        graph = self._graph = Graph()
        self._u, log_weight = draw_from_mixture(graph, space.dimension)
        recorder = Recorder(graph)
        h = Symbol(recorder, space.add_to(graph, self._u, side))
        received = []
        if callback:
            x = physical(graph, space.run.model, self._u)
            variants = g_and_variants(graph, space.run.model, x, callback)
            events = [(side * Symbol(recorder, g)).node for g in variants]
            received, self._sift = outputs([*events, *x, *self._u, log_weight]), len(events)
        defined = h == h
        sums = [recorder.apply("where", defined, h, -side), defined - 1]  # the event, and the NaNs
        if cap is not None:
            sums[0] = recorder.apply("where", Symbol(recorder, log_weight) <= cap, sums[0], 1)
        weighed = [Node("weigh", (each.node, log_weight), k) for k, each in enumerate(sums)]
        self._tape = assemble(graph, received + weighed)
        self.samples, self.sums = 0, Weights()
        self.meaning = f"weights of {'failure' if side > 0 else 'survival'}"
        self._steps: list[Step] = []

    def draw(self, samples: int, callback: Summing | None) -> None:
        """As for `CrudeMonteCarlo`."""
        try:
            self.extend_to(samples, [self, callback] if callback else [self])
        except ShardDone:
            if (
                self.sums.undefined.hits
            ):  # only the merge can tell if they matter, and it cannot call the model
                with suppress(ModelError):
                    self._confirm_undefined()
            raise

    def extend_to(self, samples: int, summing: Sequence[Summing] = ()) -> None:
        parts = self._space.run.sweep(
            self._tape,
            self.samples,
            samples,
            key=self._key,
            density=self._mixture,
            forgiving=True,
            sift=self._sift,
            note=self._note if self._keeps_history else None,
            summing=summing,
        )
        for values, tally in parts:
            if self._callback and values.size:
                x, u = np.split(values[self._sift : -1], 2)
                self._callback.receive(SampleBlock(values[: self._sift], x, u, values[-1]))
            self.sums = self.sums.merged(Weights(*tally.weights))
        self.samples = samples

    @property
    def _event(self) -> WeightSum:
        return self.sums.event

    @property
    def _undefined(self) -> WeightSum:
        return self.sums.undefined

    def _note(self, samples: int) -> None:
        self.samples = samples
        self._steps += LogEstimate(self.log_probability, self.cov).step(samples)

    @property
    def cov(self) -> float:
        if self._event.hits < 2:
            return math.inf
        relative = self._event.sum_of_squares / self._event.sum**2 - 1 / self.samples
        return math.sqrt(max(relative, 0) * self.samples / (self.samples - 1))

    @property
    def log_probability(self) -> float:
        return self._event.log_total - math.log(max(self.samples, 1))

    @property
    def is_dominated(self) -> bool:
        """Whether the heaviest sample alone makes much of the variance."""
        return self._event.sum_of_squares * _DOMINANT < 1

    def outlier(self, log_limit: float) -> int | None:
        """The number of the heaviest sample, if its weight is over the limit and makes much of the variance."""
        return self._event.heaviest if self._event.log_largest > log_limit and self.is_dominated else None

    def point(self, sample: int) -> Floats:
        tape = tape_of(self._graph, self._u)
        return tape.run(sample, sample + 1, key=self._key, density=self._mixture)[0][:, 0]

    def bounds(self, errors: float) -> tuple[float, float]:
        """The probability less and plus so many standard errors, whichever way samples without a value count."""
        estimate = math.exp(self._event.log_total) / self.samples
        undefined = math.exp(self._undefined.log_total) / self.samples
        error = math.exp(self._event.log_largest) * math.sqrt(self._event.sum_of_squares) / self.samples
        least = estimate - undefined * (self._side > 0)  # they are in the event if that is failure
        return max(least - errors * error, least * _MARKOV), least + undefined + errors * error

    def log_estimate(self) -> LogEstimate:
        """The estimate, once the samples without a value have been answered for.

        The mixture reaches places of no consequence, so NaNs are an error only if they could move the estimate.
        """
        if self._undefined.hits:
            share = math.exp(min(self._undefined.log_total - self._event.log_total, 700))
            if undefined_matters(share, self.cov):
                self._confirm_undefined()
            if share > NEGLIGIBLE_SHARE:
                self._space.run.warn(
                    "nan_counted",
                    f"The model had no value for {self._undefined.hits:,} samples, which were counted as "
                    f"failures. They weigh {100 * share:.3g} % of the probability that was estimated.",
                )
        freedom = self._event.sum**2 / self._event.sum_of_squares if self._event.hits else 0
        return LogEstimate(self.log_probability, self.cov, self._undefined.hits, freedom, tuple(self._steps))

    def _confirm_undefined(self) -> None:
        sample, space = self._undefined.heaviest, self._space
        space.run.recorded(
            f"no value at {sample}", NoneType, lambda: space.confirm_undefined(self.point(sample))
        )


def undefined_matters(share: float, cov: float) -> bool:
    """Whether this share of the estimate could move it by a tenth of its error, or by a hundredth in any case."""
    return share > _HARMLESS * min(cov, _ROUGH_COV)
