"""One run of a method. Every call of the model goes through here, to be shared out, counted and checked."""

import copy
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, NoReturn, Self, TypeAlias, TypeVar

import numpy as np

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.core.entry import shaping_options
from fastrel.core.history import marks_between
from fastrel.core.kinds import Kind, suited
from fastrel.core.result import Result
from fastrel.errors import InputError, ModelError, ReliabilityWarning, named_values
from fastrel.kernels.ranges import Found, Objective, SearchSettings
from fastrel.kernels.tape import Key, Tally, Tape
from fastrel.kernels.weights import Mixture
from fastrel.kernels.workers import available_workers
from fastrel.model.identity import problem_digest
from fastrel.model.model import Model
from fastrel.model.problem import Problem, model_of
from fastrel.runtime.executors import as_executor, size_of
from fastrel.runtime.jobs import Sampler, Sampling, Searcher, Searching
from fastrel.runtime.journal import Journal, Subject
from fastrel.runtime.planning import plan_boxes, plan_samples
from fastrel.runtime.progress import Progress
from fastrel.runtime.seeds import Rng, key_of, seed_of
from fastrel.runtime.shards import Shard
from fastrel.runtime.sharing import Sharing

AnyResult = TypeVar("AnyResult", bound=Result)

MAX_WORKERS = 2**20
_MOST_THREADS = 4096

Runner: TypeAlias = "Executor | Any | None"
"""The `executor` option: an Executor, a Dask client or an MPI communicator."""

Store: TypeAlias = "str | os.PathLike[str] | Journal | None"
"""The `checkpoint` option: a folder."""


class BudgetSpent(Exception):
    """The next calls would pass the run's limit. It never leaves a method."""


class Run:
    """Holds the options that methods share, and gathers the calls, the time and the doubts for the result."""

    def __init__(
        self,
        method: str,
        problem: Problem,
        *,
        rng: Rng,
        workers: int | None,
        progress: bool | None,
        on_nan: str = "raise",
        takes: Kind = "random",
        executor: Runner = None,
        checkpoint: Store = None,
        can_shard: bool = False,
    ) -> None:
        self._started = time.perf_counter()
        self.method, self.problem, self.model = method, problem, suited(model_of(problem), method, takes)
        self.nan_fails = checks.one_of(on_nan, "on_nan", ("raise", "fail")) == "fail"
        self.cheap = self.model.backend != "python"
        executor = None if executor is None else as_executor(executor)
        if workers is not None:
            self.workers = checks.count(workers, "workers", most=MAX_WORKERS if executor else _MOST_THREADS)
        elif executor:
            self.workers = size_of(executor)
        else:  # a user's Python function may not be safe to call from two threads
            self.workers = available_workers() if self.cheap else 1
        self._sharing = Sharing(problem, executor, _journal(method, checkpoint, can_shard))
        self._own_model, self._is_seeded = self.model, rng is not None
        self._progress = Progress(method, progress)
        self.seed = seed_of(rng)
        self.calls = 0
        self._is_in_long_sweep = False
        self.max_calls = 2**63
        self.cut_short = False
        """Whether some part of the run was left out for want of calls."""
        self.expected_calls = 0
        """How many calls the whole run is now thought to need, for the progress bar."""
        self.doubts: list[str] = list(getattr(executor, "doubts", ()))

    def __enter__(self) -> Self:
        if journal := self._sharing.journal:
            options = dict(shaping_options.get({}))
            # `analyze` may run a method by two estimators, and each has its own record.
            name = " ".join([self.method, *filter(None, [options.pop("estimator", None)])])
            subject = Subject(
                name, problem_digest(self.problem), self.seed if self._is_seeded else None, options
            )
            self.seed = journal.open(subject, self.seed)
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.clear()
        if self._sharing.journal:
            self._sharing.journal.close()

    def show_progress(self, done: int, expected: int, unit: str) -> None:
        """For a stage that is measured in something other than model calls."""
        self._progress.update(done, expected, unit)

    def doubt(self, text: str) -> None:
        if text not in self.doubts:
            self.doubts.append(text)

    def budget_ran_out(self, cov: float, target: float | None, option: str = "max_calls") -> None:
        short = (
            f", with a coefficient of variation of {cov:.3g} and not {target:g}"
            if target and cov > target
            else ""
        )
        self.doubt(
            f"The budget ran out at {self.calls:,} model calls{short}. Give a larger budget as `{option}`."
        )

    @property
    def threads(self) -> int:
        """For work that stays in this process, whose other cores may belong to an executor's workers."""
        return 1 if self._sharing.executor else self.workers

    @property
    def calls_left(self) -> int:
        return self.max_calls - self.calls

    @contextmanager
    def allowance(self, calls: int) -> Iterator[None]:
        """Leave the block early, and quietly, rather than let it make more than `calls` calls."""
        outer, self.max_calls = self.max_calls, min(self.max_calls, self.calls + calls)
        try:
            yield
        except BudgetSpent:
            self.cut_short = True
        finally:
            self.max_calls = outer

    @contextmanager
    def branch(self, model: Model, draw: tuple[int, ...] = ()) -> Iterator["Run"]:
        """A run on another model. Its calls count towards this one's, and its doubts are kept apart.

        It has this run's samples, or for each `draw` independent ones.
        """
        other = copy.copy(self)
        other.model, other.doubts = model, []
        other.seed = key_of(self.seed, 2**20, *draw)[0] if draw else self.seed
        with self.resumed(other):
            yield other

    @contextmanager
    def resumed(self, branch: "Run") -> Iterator[None]:
        """Go on with a branch, under this run's count and budget."""
        started = branch.calls = self.calls
        branch.max_calls = self.max_calls
        try:
            yield
        finally:
            self.calls += branch.calls - started

    def evaluate(self, tape: Tape, inputs: Floats, *, key: Key = (0, 0), start: int = 0) -> Floats:
        """The outputs at the columns of `inputs`, which a search chose: a domain error gives NaN."""
        stop = start + inputs.shape[1]
        parts = [
            values for values, _ in self.sweep(tape, start, stop, key=key, inputs=inputs, forgiving=True)
        ]
        return parts[0] if len(parts) == 1 else np.hstack([np.empty((tape.outputs, 0)), *parts])

    def sweep(
        self,
        tape: Tape,
        start: int,
        stop: int,
        *,
        key: Key = (0, 0),
        inputs: Floats | None = None,
        density: Mixture | None = None,
        forgiving: bool = False,
        sift: int = 0,
        name: str | None = None,
        note: Callable[[int], None] | None = None,
    ) -> Iterator[tuple[Floats, Tally]]:
        """Run a tape that evaluates the model over a range of samples, and yield its parts in order.

        With `sift`, the first so many outputs are g at different points, and only the columns in which one of
        them is negative or NaN are kept. A `name` says what the tape does with the problem's own model.
        `note` is told the number of samples taken so far, at numbers that do not depend on the workers.
        """
        if stop - start > self.calls_left:
            raise BudgetSpent
        sampler, journal = (
            Sampler(tape, key, density, not self.nan_fails, forgiving, sift),
            self._sharing.journal,
        )
        job = Sampling(sampler, start, inputs, name if self.model is self._own_model else None)
        shards = journal.count if isinstance(journal, Shard) else 1
        plan = plan_samples(sampler, start, stop, self.model.backend, self.workers, shards)
        plan = replace(plan, marks=marks_between(start, stop)) if note else plan
        with closing(
            self._sharing.outcomes(job, replace(plan, is_the_long_sweep=self._is_in_long_sweep))
        ) as parts:
            for span, outcome in parts:
                self.calls += len(span) * max(sift, 1)
                self._progress.update(self.calls, max(self.calls, self.expected_calls))
                yield outcome
                if note and span.stop == plan.limit_after(span.start):
                    note(span.stop)

    def search(self, objective: Objective, boxes: Floats, hints: Floats, settings: SearchSettings) -> Found:
        """The extremes of a function over each of the boxes. It ends at the first point that is `undefined`."""
        if self.model.solvers and not objective.can_prove:
            self.doubt(
                "The search over intervals takes very short difference steps. Unless the solver reads and prints "
                "ten digits or more, it may stop short of the extremes."
            )
        job = Searching(Searcher(objective, settings), boxes, hints)
        gathered: list[Found] = []
        with closing(
            self._sharing.outcomes(job, plan_boxes(objective, len(boxes), self.model.backend, self.workers))
        ) as parts:
            for span, part in parts:
                self.calls += part.calls
                if part.undefined is not None:
                    return part
                gathered.append(part)
                self._progress.update(span.stop, max(len(boxes), 1), "boxes")
        return Found(*(np.concatenate([part[k] for part in gathered]) for k in range(4)))  # type: ignore[arg-type]

    @contextmanager
    def long_sweep(self) -> Iterator[None]:
        """Marks the one sweep of a method that shards can divide."""
        self._is_in_long_sweep = True
        try:
            yield
        finally:
            self._is_in_long_sweep = False

    def refuse_nan(self, point: Floats) -> NoReturn:
        raise ModelError(
            f"The model returned NaN at {named_values(self.model.names, point)}. Mend the "
            'model, or pass on_nan="fail" to count such points as failures.'
        )

    def finish(self, kind: type[AnyResult], *, converged: bool = True, **fields: Any) -> AnyResult:
        self._progress.clear()
        for text in self.doubts:
            warn(text)
        return kind(
            method=self.method,
            converged=converged,
            warnings=tuple(self.doubts),
            calls=self.calls,
            seconds=time.perf_counter() - self._started,
            backend=self.model.backend,
            seed=self.seed,
            **fields,
        )


def _journal(method: str, checkpoint: Store, can_shard: bool) -> Journal | None:
    if isinstance(checkpoint, Shard) and not can_shard:
        raise InputError(
            f"This run of {method} cannot be split into shards, since its later samples depend on its earlier ones. "
            "Shards need monte_carlo, importance_sampling or hyperplane, with `samples` and no `target_cov`."
        )
    if checkpoint is None or isinstance(checkpoint, Journal):
        return checkpoint
    from fastrel.runtime.checkpoint import Checkpoint  # SQLite is slow to import

    return Checkpoint(checkpoint)


def warn(text: str) -> None:
    """Issue a doubt, pointing at the user's line: that of the nearest frame outside fastrel."""
    depth, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fastrel."):
        depth, frame = depth + 1, frame.f_back
    warnings.warn(text, ReliabilityWarning, stacklevel=depth)
