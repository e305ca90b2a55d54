"""The frame of a public method: `@method` on its function, `start_run` within it, and `finish` at its end."""

import inspect
import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from fastrel import checks
from fastrel.blas import limited_blas
from fastrel.core.budget import UNLIMITED, Budget
from fastrel.core.effort import FRUGAL, RATIONED, THOROUGH, ByEffort
from fastrel.core.kinds import Kind, suited
from fastrel.core.options import BUDGETS, PLACEMENT, SYNONYMS, sharing_of
from fastrel.core.plateau import Plateau
from fastrel.core.registry import METHODS, Account, Method
from fastrel.core.result import AnyResult
from fastrel.core.run import Run
from fastrel.core.slips import slips_in, slips_of
from fastrel.errors import InputError, Notice, issue, suggestion
from fastrel.model.problem import model_of, problem_digest
from fastrel.model.staleness import changes_in, raise_traced_error, refuse_stale_work
from fastrel.runtime.journal import Journal, Subject
from fastrel.runtime.mpi import is_communicator, on_ranks
from fastrel.runtime.progress import Progress
from fastrel.runtime.ranks import Dealer
from fastrel.runtime.seeds import seed_of
from fastrel.runtime.shards import Merge, Shard

Options = ParamSpec("Options")
Value = TypeVar("Value")


@dataclass
class _Call:
    """`shaping` has the options that change which samples are taken, where they differ from their defaults."""

    name: str
    takes: Kind
    options: dict[str, Any]
    shaping: dict[str, str]
    started: float = field(default_factory=time.perf_counter)
    journal: Journal | None = None
    changes: list[Notice] = field(default_factory=list)
    slips: tuple[Notice, ...] = ()


_current: ContextVar[_Call] = ContextVar("call")


def method(
    takes: Kind, account: Account
) -> Callable[[Callable[Options, AnyResult]], Callable[Options, AnyResult]]:
    """Register a public method for problems of the kind `takes`, and keep its arguments for `start_run`."""

    def register(function: Callable[Options, AnyResult]) -> Callable[Options, AnyResult]:
        name = function.__name__
        defaults = {key: each.default for key, each in inspect.signature(function).parameters.items()}

        @wraps(function)
        def entry(*arguments: Options.args, **keywords: Options.kwargs) -> AnyResult:
            options: dict[str, Any] = defaults | dict(zip(["problem"], arguments, strict=False)) | keywords
            texts = {key: _text(value) for key, value in keywords.items() if key not in PLACEMENT}
            if is_communicator(options["executor"]):
                shared: AnyResult = on_ranks(
                    options["executor"],
                    lambda executor: entry(*arguments, **keywords | {"executor": executor}),  # type: ignore[arg-type]
                    saves=options["checkpoint"] is not None,
                    subject=lambda: (name, problem_digest(options["problem"]), texts),
                )
                return shared
            changed = {key: text for key, text in texts.items() if text != _text(defaults.get(key))}
            shaping = {key: text for key, text in changed.items() if key not in BUDGETS}
            token = _current.set(_Call(name, takes, options, shaping))
            try:
                with limited_blas():
                    return function(*arguments, **keywords)
            finally:
                _current.reset(token)

        public = hinting(entry)
        METHODS[name] = Method(public, takes, account)
        return public

    return register


def hinting(function: Callable[Options, Value]) -> Callable[Options, Value]:
    """Add to Python's TypeError for an unknown keyword the option that was probably meant."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: Options.args, **keywords: Options.kwargs) -> Value:
        for key in (key for key in keywords if key not in known):
            meant = next((each for each in SYNONYMS.get(key.lower(), ()) if each in known), key)
            hint = suggestion(meant, known)
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {key!r}.{hint}")
        return function(*arguments, **keywords)

    return checked


@contextmanager
def start_run(
    max_calls: int | ByEffort[int] = UNLIMITED,
    *,
    ration_below: int = 0,
    can_shard: bool = False,
    default_seed: int | None = None,
) -> Iterator[Run]:
    """The run of the method that is being called, with its problem and its shared options checked.

    On a budget under `ration_below` the effort is at most `RATIONED`.
    """
    call = _current.get()
    options, model = call.options, suited(model_of(call.options["problem"]), call.name, call.takes)
    nan_fails = checks.one_of(options.get("on_nan", "raise"), "on_nan", ("raise", "fail")) == "fail"
    is_compiled = model.backend != "python"
    effort = THOROUGH if is_compiled else FRUGAL
    limit = max_calls if isinstance(max_calls, int) else max_calls[effort]
    effort = RATIONED if is_compiled and limit < ration_below else effort
    sharing = sharing_of(options, is_thread_safe=is_compiled)
    progress = Progress(call.name, options["progress"])
    rng = default_seed if options["rng"] is None else options["rng"]
    seed, call.journal = seed_of(rng), sharing.journal
    if isinstance(call.journal, Shard) and not can_shard:
        raise InputError(
            f"This run of {call.name} cannot be split into shards, since its later samples depend on its earlier ones. "
            "Shards need monte_carlo, importance_sampling or hyperplane, with `samples` and no `target_cov`."
        )
    with ExitStack() as ending:
        if call.journal:
            # `analyze` may run a method by two estimators, and each has its own record.
            name = " ".join([call.name, *filter(None, [call.shaping.pop("estimator", None)])])
            problem, given = problem_digest(options["problem"]), None if rng is None else seed
            seed = call.journal.open(Subject(name, problem, given, call.shaping), seed)
            ending.callback(call.journal.close)
        ending.callback(progress.clear)
        call.changes, plateau = changes_in(options["problem"]), None if is_compiled else Plateau()
        explain = partial(raise_traced_error, options["problem"])
        run = Run(
            model, seed, effort, nan_fails, progress, Budget(limit), sharing, plateau, explain_nan=explain
        )
        if not isinstance(call.journal, Merge):  # a merge calls no model, and reads no log
            refuse_stale_work(options["problem"], call.journal if sharing.kept else None, run.afresh)
        call.slips = run.recorded("slips", tuple[Notice, ...], lambda: tuple(slips_of(options["problem"])))
        yield run


def finish(run: Run, kind: type[AnyResult], *parts: object, **fields: Any) -> AnyResult:
    """Issue the run's warnings and the problem's slips, and make the result from `fields` and those of `parts`."""
    call = _current.get()
    of_ranks = executor.notices if isinstance(executor := call.options["executor"], Dealer) else ()
    notices = [*call.changes, *of_ranks, *run.warnings, *(call.journal.notices() if call.journal else ())]
    own = {name: value for part in parts if part for name, value in vars(part).items()} | fields
    notices += [*call.slips, *(slips_in(own, run.plateau) if run.plateau else ())]
    notices = list(dict.fromkeys(notices))
    run.progress.clear()
    issue(notices)
    return kind(
        method=call.name,
        warnings=tuple(each.text for each in notices),
        warning_codes=tuple(each.code for each in notices),
        calls=run.calls,
        seconds=time.perf_counter() - call.started,
        backend=run.model.backend,
        seed=run.seed,
        **{"converged": True} | own,
    )


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=_plain)


def _plain(value: Any) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)
