"""The one gate for calls of the model: they are shared out, counted and held to the budget here."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import NoReturn, TypeVar

import numpy as np

from fastrel.arrays import Floats
from fastrel.core.budget import UNLIMITED, Budget, BudgetSpent
from fastrel.core.effort import Effort
from fastrel.core.history import marks_between
from fastrel.core.plateau import Plateau
from fastrel.core.zero_count import ZeroCounting
from fastrel.errors import ModelError, Notice, named_values
from fastrel.kernels.ranges import Found, Objective, SearchSettings
from fastrel.kernels.tape import Function, Key, Occasion, Tally, Tape
from fastrel.kernels.weights import Mixture
from fastrel.model.assemble import tape_of_function
from fastrel.model.model import Model
from fastrel.model.modes import Mode
from fastrel.runtime.first_shards import Replay
from fastrel.runtime.jobs import Sampler, Sampling, Searcher, Searching
from fastrel.runtime.long_sweep import long_sweep
from fastrel.runtime.planning import plan_boxes, plan_samples
from fastrel.runtime.progress import Progress
from fastrel.runtime.seeds import Stream, key_of
from fastrel.runtime.shards import Merged, Shard, Step
from fastrel.runtime.sharing import Sharing
from fastrel.runtime.totals import Summing

Value = TypeVar("Value")


@dataclass
class Allowance:
    ran_out: bool = False


@dataclass
class Rounding:
    """The difference step that g has turned out to need, in standard deviations, or 0; and its gradients' error."""

    step: float = 0.0
    error: float = 0.0


@dataclass(frozen=True, eq=False)
class Run:
    """What an algorithm works with: a model, a seed and an effort, and the means to call that model and to warn."""

    model: Model
    seed: int
    effort: Effort
    nan_fails: bool
    progress: Progress
    _budget: Budget
    _sharing: Sharing
    plateau: Plateau | None = None
    """For a costly model, which may not be previewed: show it the values of g that the method has anyway."""
    rounding: Rounding = field(default_factory=Rounding)
    """Shared with the branches, so that what one search learns serves them all."""
    explain_nan: Callable[[Mapping[str, float]], None] = field(default=lambda _: None, kw_only=True)
    """Raises a traced function's own exception, which its graph has only as NaN, at the variables' values."""
    _is_own_model: bool = True
    _warnings: dict[Notice, None] = field(default_factory=dict, init=False)

    def branch(self, model: Model, draw: tuple[int, ...] = ()) -> "Run":
        """A run on another model, with warnings of its own and the same budget.

        It has this run's samples, or for each `draw` independent ones.
        """
        seed = key_of(self.seed, Stream.BRANCH, *draw)[0] if draw else self.seed
        return replace(self, model=model, seed=seed, _is_own_model=False)

    def aside(self, model: Model, effort: Effort, max_calls: int = UNLIMITED, threads: int = 0) -> "Run":
        """A branch with a budget of its own, for what is no call of the user's model: a surrogate, say.

        With `threads` it stays in this process, and out of the checkpoint.
        """
        sharing = self._sharing.local(threads) if threads else self._sharing
        quiet, budget = Progress("", False), Budget(max_calls)
        branch = replace(self.branch(model), effort=effort, plateau=None, rounding=Rounding())
        return replace(branch, progress=quiet, _budget=budget, _sharing=sharing)

    @property
    def threads(self) -> int:
        return self._sharing.threads

    @property
    def is_replay(self) -> bool:
        """Whether it merges shards of format 1, for which it must repeat the search that made them."""
        return isinstance(self._sharing.journal, Replay)

    @property
    def calls(self) -> int:
        return self._budget.spent

    @property
    def calls_left(self) -> int:
        return self._budget.left

    def limited(self, calls: int | None) -> AbstractContextManager[None]:
        """See `Budget.limited`. A sweep that would pass the limit raises `BudgetSpent`."""
        return self._budget.limited(calls)

    def at_least(self, calls: int) -> AbstractContextManager[None]:
        """For a search that is no use in part: if its share is less than `calls`, it takes them off the whole."""
        with self.limited(None):
            is_affordable = self.calls_left >= 2 * calls
        return self._budget.off_the_top(calls) if is_affordable and self.calls_left < calls else nullcontext()

    @contextmanager
    def allowance(self, calls: int) -> Iterator[Allowance]:
        """Leave the block early, and quietly, rather than let it make more than `calls` calls."""
        allowance = Allowance()
        try:
            with self.limited(calls):
                yield allowance
        except BudgetSpent:
            allowance.ran_out = True

    def expect(self, calls: int) -> None:
        """Tell the progress bar how many more calls are thought to be needed."""
        self.progress.expected = self.calls + min(calls, self.calls_left)

    @property
    def warnings(self) -> list[Notice]:
        return list(self._warnings)

    def warn(self, code: str, text: str) -> None:
        self._warnings[Notice(code, text)] = None

    def relay(self, notices: Iterable[Notice], lead: str = "") -> None:
        for code, text in notices:
            self.warn(code, lead + text)

    def withdraw_warnings(self) -> None:
        self._warnings.clear()

    def warn_of_budget(self, cov: float, target: float | None, option: str = "max_calls") -> None:
        short = short_of(cov, target)
        self.warn(
            "budget_spent",
            f"The budget ran out at {self.calls:,} model calls{short}. Give a larger budget as `{option}`.",
        )

    def modes(self) -> list[Mode]:
        """The model's ways to fail, for a search that relies on having them all."""
        if not self.model.has_all_modes:
            self.warn_of_modes()
        return self.model.modes

    def warn_of_modes(self) -> None:
        self.warn(
            "too_many_modes",
            "The branches of min, max, abs and the comparisons combine in too many ways to search each. A failure "
            "region that needs several of them to switch at once may have been missed.",
        )

    def recorded(self, name: str, kind: type[Value], work: Callable[[], Value]) -> Value:
        """Do a step whose outcome is plain data. A shard keeps that under `name`, and a merge only recalls it.

        Its calls, its warnings and any `ModelError` are kept with it.
        """
        journal = self._sharing.journal
        if isinstance(journal, Merged):
            step = journal.step(name, kind)
            self._budget.spend(step.calls)
            self.relay(step.warnings)
            if step.error is not None:
                raise ModelError(step.error)
            return step.value  # type: ignore[no-any-return]
        if not isinstance(journal, Shard):
            return work()
        calls, known = self.calls, len(self._warnings)
        try:
            value = work()
        except ModelError as error:
            journal.keep_step(name, Step(None, str(error), 0, ()))
            raise
        notices = (*self.warnings[known:], *(self.plateau.notices() if self.plateau else ()))
        journal.keep_step(name, Step(value, None, self.calls - calls, notices))
        return value

    def evaluate(self, tape: Tape, inputs: Floats, *, key: Key = (0, 0), start: int = 0) -> Floats:
        """The outputs at the columns of `inputs`, which a search chose: a domain error gives NaN."""
        stop = start + inputs.shape[1]
        sweep = self.sweep(tape, start, stop, key=key, inputs=inputs, forgiving=True)
        parts = [values for values, _ in sweep]
        return parts[0] if len(parts) == 1 else np.hstack([np.empty((tape.outputs, 0)), *parts])

    def diagnose(self, tape: Tape, point: Floats) -> Floats:
        """The outputs at one point, or the model's own exception, which is worth a call past the budget."""
        ((values, _),) = replace(self, _budget=Budget()).sweep(tape, 0, 1, inputs=point[:, None])
        self._budget.spend(1)
        return values[:, 0]

    def afresh(self, function: Function, points: Floats) -> Floats:
        """The values of one of the model's functions, never from a record, and outside the count of calls."""
        sharing = replace(self._sharing, workers=1, journal=None, is_check=True)
        run = replace(self.aside(self.model, self.effort), _sharing=sharing)
        parts = run.sweep(tape_of_function(function), 0, points.shape[1], inputs=points)
        return np.hstack([values for values, _ in parts])

    def confirm_nan(self, point: Floats) -> None:
        """Raise the ModelError for a point that matters and has no value, unless NaN is to count as failure."""
        if not self.nan_fails:
            self.refuse_nan(point)
        self.explain_nan(dict(zip(self.model.names, point, strict=True)))

    def refuse_nan(self, point: Floats) -> NoReturn:
        self.explain_nan(dict(zip(self.model.names, point, strict=True)))
        raise ModelError(
            f"The model returned NaN at {named_values(self.model.names, point)}. Mend the "
            'model, or pass on_nan="fail" to count such points as failures.'
        )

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
        summing: Sequence[Summing] = (),
        with_g: Tape | None = None,
    ) -> Iterator[tuple[Floats, Tally]]:
        """Run a tape that evaluates the model over a range of samples, and yield its parts in order.

        With `sift`, the first so many outputs are g at different points, and only the columns in which one of
        them is negative or NaN are kept. A `name` says what the tape does with the problem's own model.
        `note` is told the number of samples taken so far, at numbers that do not depend on the workers.
        `with_g` is the same tape with g for a last output: the tallies then have the zeros of g.

        `summing` marks the one sweep of a method that shards divide, from sample 0. It lists all that keep sums of
        its parts, first the one that `note` reads. A merge yields no parts, and gives them the shards' sums.
        """
        if stop - start > self.calls_left:
            raise BudgetSpent
        sampler, sharing = Sampler(tape, key, density, not self.nan_fails, forgiving, sift), self._sharing
        job = Sampling(sampler, start, inputs, name if self._is_own_model else None)
        if with_g:
            job = ZeroCounting(sampler, start, inputs, job.name, with_g)
        plan = plan_samples(sampler, start, stop, self.model.backend, sharing.workers, sharing.shards)
        if note:
            plan = replace(plan, marks=marks_between(start, stop))
        if summing and isinstance(sharing.journal, Merged):
            sharing.journal.hand_back(stop, summing, note)
            self._budget.spend(stop * max(sift, 1))
            return
        if summing and isinstance(sharing.journal, Replay):
            outcomes = sharing.journal.sweep(job, job.stream(sharing.shipper.places), stop)
        elif summing:
            outcomes, note = long_sweep(sharing, job, plan, summing, note, self.expect), None
        else:
            outcomes = sharing.outcomes(job, plan)
        with closing(outcomes) as parts:
            for span, outcome in parts:
                self._budget.spend(len(span) * max(sift, 1))
                self.progress.update(self.calls, max(self.calls, self.progress.expected))
                yield outcome
                if note and span.stop == plan.limit_after(span.start):
                    note(span.stop)

    def search(
        self,
        objective: Objective,
        boxes: Floats,
        hints: Floats,
        settings: SearchSettings,
        within: Occasion | None = None,
    ) -> Found:
        """The extremes of a function over each of the boxes. It ends at the first point that is `undefined`.

        A search `within` another task is not shared out. Its calls are counted, but only its settings limit them.
        """
        if within:
            found = objective.find(boxes, hints, settings, 0, within._replace(kept=self._sharing.kept))
            self._budget.spend(found.calls)
            return found
        if self.model.solvers and not objective.can_prove:
            self.warn(
                "solver_digits",
                "The search over intervals takes very short difference steps. Unless the solver reads and prints "
                "ten digits or more, it may stop short of the extremes.",
            )
        job = Searching(Searcher(objective, settings), boxes, hints)
        plan = plan_boxes(objective, len(boxes), self.model.backend, self._sharing.workers)
        gathered: list[Found] = []
        with closing(self._sharing.outcomes(job, plan)) as parts:
            for span, part in parts:
                self._budget.spend(part.calls)
                if part.undefined is not None:
                    return part
                gathered.append(part)
                self.progress.update(span.stop, max(len(boxes), 1), "boxes")
        return Found(*(np.concatenate([part[k] for part in gathered]) for k in range(4)))  # type: ignore[arg-type]


def short_of(cov: float, target: float | None) -> str:
    """A clause for a warning, which is empty if the target was met."""
    is_short = target and cov > target
    return f", with a coefficient of variation of {cov:.3g} and not {target:g}" if is_short else ""
