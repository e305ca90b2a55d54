"""A share of one long sweep of samples, for a job array; and the run that puts the shares together.

A shard holds no tasks. It has the outcome of each of a method's other steps that call the model, by name, and the
sums over its own stretch of the sweep. So a merge depends on no search, tape or size of a task.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from fastrel.errors import InputError, Notice, shown
from fastrel.runtime.journal import Journal, Subject
from fastrel.runtime.plain import plain, rebuilt
from fastrel.runtime.totals import Part, Summing, Total, totals_of

_BALANCE = 32  # stretches differ by one part in so many at most; finer ones would come to more parts


class Step(NamedTuple):
    """What a step came to: a plain value, or the message of a `ModelError`."""

    value: Any
    error: str | None
    calls: int
    warnings: tuple[Notice, ...]


class Sweep(NamedTuple):
    """Of `samples` samples in all, a shard has those from `start` to `stop`. `parts` has those of each meaning."""

    samples: int
    start: int
    stop: int
    marks: tuple[int, ...]
    meanings: tuple[str, ...]
    parts: tuple[tuple[Part, ...], ...]


@dataclass
class Record:
    """All that a shard keeps of one run. There is no `sweep` if the method ended without coming to it."""

    subject: Subject
    before: dict[str, Step] = field(default_factory=dict)
    sweep: Sweep | None = None
    after: dict[str, Step] = field(default_factory=dict)


class ShardDone(Exception):
    """The shard has run its stretch, and the method can go no further without the others'."""


class _WithoutTasks(Journal):
    def find(self, stream: str, start: int, limit: int) -> None:
        return None

    def add(self, stream: str, span: range, outcome: bytes) -> None:
        pass


class Shard(_WithoutTasks):
    """Of a method's long sweep it runs stretch number `index` of `count`, which counts from 0."""

    record: Record

    def __init__(self, index: int, count: int) -> None:
        self.index, self.count = index, count

    def open(self, subject: Subject, fresh_seed: int) -> int:
        if subject.seed is None:
            raise InputError("Shards need a seed, so that they are all parts of one run.")
        self.record = Record(subject)
        return subject.seed

    def stretch(self, samples: int, piece: int) -> range:
        """It has whole pieces, and may be empty. `piece` is a power of two."""
        unit = max(piece, 1 << (samples // (_BALANCE * self.count)).bit_length() >> 1)
        units = -(-samples // unit)
        start, stop = (min(k * units // self.count * unit, samples) for k in (self.index, self.index + 1))
        return range(start, stop)

    def keep_step(self, name: str, step: Step) -> None:
        steps = self.record.after if self.record.sweep else self.record.before
        steps[name] = step._replace(value=plain(step.value))

    def keep_sweep(self, samples: int, stretch: range, totals: Sequence[Total]) -> None:
        meanings = tuple(each.owner.meaning for each in totals)
        parts = tuple(tuple(part._replace(sums=plain(part.sums)) for part in each.parts) for each in totals)
        marks = tuple(sorted(mark for mark in totals[0].marks if stretch.start < mark <= stretch.stop))
        self.record.sweep = Sweep(samples, stretch.start, stretch.stop, marks, meanings, parts)


class Merge(Journal):
    """Of shards of any format, which are all of one `subject`. `advice` ends the error if they do not fit."""

    def __init__(self, subject: Subject, advice: str) -> None:
        self._subject, self._advice = subject, advice

    def open(self, subject: Subject, fresh_seed: int) -> int:
        if subject != self._subject or subject.seed is None:
            raise InputError("The shards are of another problem, method, seed or options than this run.")
        return subject.seed


class Merged(Merge, _WithoutTasks):
    """Answers the steps before the sweep from the record `own`, and the rest from all the `records`, in order.

    A sum of importance weights estimates the same probability whatever density it was drawn from, so the shards'
    searches may have ended differently. Their sums must have the same meaning, or they are refused with `advice`.
    """

    def __init__(self, records: Sequence[Record], own: Record, advice: str = "") -> None:
        super().__init__(own.subject, advice)
        self._records = records
        self._steps = {name: step for each in records for name, step in each.after.items()} | own.before

    def step(self, name: str, kind: Any) -> Step:
        if name not in self._steps:
            raise InputError(
                f"After the shards' samples the run needs a further step, {shown(name)}, and a merge does not call "
                "the model. Give more `samples`, or run it without shards."
            )
        step = self._steps[name]
        with _reading():
            return step if step.error is not None else step._replace(value=rebuilt(kind, step.value))

    def hand_back(self, samples: int, owners: Sequence[Summing], note: Callable[[int], None] | None) -> None:
        """Give the owners the sums of the whole sweep."""
        sweeps = [each.sweep for each in self._records if each.sweep]
        if fault := self._fault(sweeps, samples, tuple(each.meaning for each in owners)):
            raise InputError(f"{fault} {self._advice}")
        for k, total in enumerate(totals_of(owners, 0, [mark for each in sweeps for mark in each.marks])):
            with _reading():
                for part in (part for each in sweeps for part in each.parts[k]):
                    total.add(part._replace(sums=rebuilt(type(total.owner.sums), part.sums)))
            total.hand_back(None if k else note)

    def _fault(self, sweeps: list[Sweep], samples: int, meaning: tuple[str, ...]) -> str:
        if len(sweeps) < len(self._records):
            return "Some shards found an importance density, and others found none."
        if len(meanings := {meaning, *(each.meanings for each in sweeps)}) > 1:
            texts = " and ".join(sorted(shown(", ".join(each), 200) for each in meanings))
            return f"The shards' sums cannot be added, since there are {texts}."
        if len(sizes := sorted({samples, *(each.samples for each in sweeps)})) > 1:
            return (
                f"The shards' searches left room in `max_calls` for different numbers of samples, from {sizes[0]:,} "
                f"to {sizes[-1]:,}."
            )
        if any(before.stop != after.start for before, after in pairwise(sweeps)):
            return "The shards divided the samples in different ways."
        return ""


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, zlib.error) as error:
        raise InputError(
            f"The shards are damaged, or from a later release of fastrel ({shown(error, 100)})."
        ) from None
