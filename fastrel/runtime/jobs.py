"""The two kinds of work that a run shares out: samples through a tape, and searches of boxes.

A job's `work` is common to its tasks, and each task adds its `arguments`. Both can be sent to another process.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from fastrel.arrays import Floats
from fastrel.kernels.ranges import Found, Objective, SearchSettings
from fastrel.kernels.tape import Function, Key, Occasion, Tally, Tape
from fastrel.kernels.weights import Mixture, WeightSum
from fastrel.runtime.journal import Arrays

Outcome = TypeVar("Outcome")
# Part of the key of every stored search, so it must not follow the names in the code. New settings go at the end.
_SETTINGS = (
    "Effort(boxes={!r}, starts={!r}, scatter={!r}, scan={!r}, hops={!r}, sides={!r}, sign_only={!r}, strict={!r}, "
    "tolerance={!r}, slack={!r}, seed={!r});"
)
_NOISE_IS_MEASURED = 1  # marks a stored search; those of the first release guessed at the rounding of g


class Job(Protocol[Outcome]):
    @property
    def tape(self) -> Tape: ...

    @property
    def work(self) -> Any:
        """Takes a task's arguments and then its `Occasion`, and returns its outcome."""

    def arguments(self, span: range) -> tuple[Any, ...]: ...

    def stream(self, places: Mapping[Function, int]) -> str:
        """A name that differs whenever the outcome for a span may. `places` numbers the problem's functions."""

    def encode(self, outcome: Outcome) -> Arrays: ...

    def decode(self, arrays: Arrays) -> Outcome: ...


class Sampler(NamedTuple):
    """With `sift`, only the columns are kept in which one of the first so many outputs is negative or NaN."""

    tape: Tape
    key: Key
    density: Mixture | None
    stop_if_undefined: bool
    forgiving: bool
    sift: int

    def __call__(self, span: range, inputs: Floats | None, occasion: Occasion) -> tuple[Floats, Tally]:
        values, tally = self.tape.run(
            span.start,
            span.stop,
            key=self.key,
            inputs=inputs,
            stop_if_undefined=self.stop_if_undefined,
            density=self.density,
            occasion=occasion._replace(forgiving=self.forgiving),
        )
        return self.sifted(values), tally

    def sifted(self, values: Floats) -> Floats:
        return values.compress(~(values[: self.sift] >= 0).all(axis=0), axis=1) if self.sift else values


@dataclass(frozen=True)
class Sampling:
    """`inputs` has a column for each sample from `start` on.

    A `name` stands for the tape in a journal, which then outlasts changes in how tapes are made.
    """

    sampler: Sampler
    start: int
    inputs: Floats | None
    name: str | None

    @property
    def work(self) -> Any:
        return self.sampler

    @property
    def tape(self) -> Tape:
        return self.sampler.tape

    def arguments(self, span: range) -> tuple[Any, ...]:
        columns = slice(span.start - self.start, span.stop - self.start)
        return span, None if self.inputs is None else self.inputs[:, columns]

    def stream(self, places: Mapping[Function, int]) -> str:
        tape, key, density, *flags = self.sampler
        mixture = () if density is None else density.contents
        given = () if self.inputs is None else (self.start, self.inputs)
        return _digest(*[self.name] if self.name else tape.contents(places), key, *flags, *mixture, *given)

    def could_give(self, outcome: tuple[Floats, Tally]) -> bool:
        """Whether it has the rows of this job's outcomes, and weights just if they do."""
        values, tally = outcome
        return len(values) == self.tape.outputs and bool(tally.weights) == bool(self.sampler.density)

    def encode(self, outcome: tuple[Floats, Tally]) -> Arrays:
        values, (*counts, weights) = outcome
        whole = [*counts, *(number for each in weights for number in each[3:])]
        sums = [each[:3] for each in weights]
        return values, np.array(whole, dtype=np.int64), np.array(sums, dtype=np.float64)

    def decode(self, arrays: Arrays) -> tuple[Floats, Tally]:
        values, whole, sums = arrays
        failures, undefined, first_undefined = whole[:3].tolist()
        pairs = zip(sums.tolist(), whole[3:].reshape(-1, 2).tolist(), strict=True)
        return values, Tally(failures, undefined, first_undefined, tuple(WeightSum(*a, *b) for a, b in pairs))


class Searcher(NamedTuple):
    objective: Objective
    settings: SearchSettings

    def __call__(self, boxes: Floats, hints: Floats, first: int, occasion: Occasion) -> Found:
        return self.objective.find(boxes, hints, self.settings, first, occasion._replace(forgiving=True))


@dataclass(frozen=True)
class Searching:
    work: Searcher
    boxes: Floats
    hints: Floats

    @property
    def tape(self) -> Tape:
        return self.work.objective.tape

    def arguments(self, span: range) -> tuple[Any, ...]:
        return self.boxes[span.start : span.stop], self.hints[span.start : span.stop], span.start

    def stream(self, places: Mapping[Function, int]) -> str:
        objective, settings = self.work
        shape = objective.size, objective.can_prove, objective.is_equality
        texts = _SETTINGS.format(*settings).encode(), *settings[_SETTINGS.count("{") :]
        return _digest(*self.tape.contents(places), *shape, *texts, self.boxes, self.hints)

    def encode(self, outcome: Found) -> Arrays:
        point = () if outcome.undefined is None else (outcome.undefined,)
        return *outcome[:4], np.array([outcome.calls, outcome.boxes, _NOISE_IS_MEASURED]), *point

    def decode(self, arrays: Arrays) -> Found:
        values, bounds, points, noise, (calls, boxes, *marks), *point = arrays
        found = Found(values, bounds, points, noise, int(calls), int(boxes), *point)
        return (
            found if _NOISE_IS_MEASURED in marks else found.with_guessed_noise(self.work.settings.tolerance)
        )


def _digest(*parts: object) -> str:
    hasher = hashlib.blake2b(digest_size=16)
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(f"{part.shape}".encode() + part.tobytes())
        else:
            hasher.update(part if isinstance(part, bytes) else f"{part!r};".encode())
    return hasher.hexdigest()
