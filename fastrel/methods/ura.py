"""Unified reliability analysis: random and interval variables together (Guo and Du 2009)."""

import math
from typing import Literal

from fastrel import checks
from fastrel.algorithms.mixed.bounds import BEST, WORST
from fastrel.algorithms.mixed.budgeted import BudgetedSearch
from fastrel.algorithms.mixed.first_order import design_fields, first_order_bounds
from fastrel.algorithms.mixed.multistart import MultistartSearch
from fastrel.algorithms.mixed.result import UraResult
from fastrel.algorithms.mixed.sampling import sampled_bounds
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.algorithms.sampling.stopping import target_of
from fastrel.core.entry import method
from fastrel.core.run import Run, Runner, Store
from fastrel.errors import InputError
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng


@method
def ura(
    problem: Problem,
    *,
    estimator: Literal["form", "sampling"] = "form",
    target_cov: float | None = None,
    max_calls: float | None = None,
    starts: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> UraResult:
    """Bound pf for a model of both random and interval variables.

    Parameters
    ----------
    estimator
        "form" gives first-order bounds and the six sensitivity indices in few calls. "sampling" gives
        P(max g < 0) and P(min g < 0) over the intervals, with their errors.
    target_cov
        For sampling, as in `failure_probability`. It applies to each bound.
    max_calls
        A budget of model calls. On the Python backend, "form" restarts its search while it lasts: by default
        20 calls for each variable, and at least 200. Sampling keeps to it roughly.
    starts
        How many loops to start for each bound: by default 4 on a compiled model, and what the budget allows on
        the Python backend.
    rng
        By default fixed for "form", so that a result repeats, and fresh for sampling.
    workers, executor, checkpoint, progress
        As for `monte_carlo`.
    """
    is_sampled = checks.one_of(estimator, "estimator", ("form", "sampling")) == "sampling"
    if target_cov is not None and not is_sampled:
        raise InputError(
            'target_cov is for estimator="sampling"; the first-order bounds have no sampling error.'
        )
    budget = None if max_calls is None else checks.count(max_calls, "max_calls")
    starts = None if starts is None else checks.count(starts, "starts", most=1000)
    rng = 0 if rng is None and not is_sampled else rng
    with Run(
        "ura",
        problem,
        takes="mixed",
        rng=rng,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
    ) as run:
        target = target_of(run, target_cov)
        space = MixedSpace(run)
        search = (
            MultistartSearch(space, starts)
            if run.cheap
            else BudgetedSearch(space, starts, None if is_sampled else budget)
        )
        bounds = search.find()
        firsts = {sense: design_fields(bound) for sense, bound in bounds.items()}
        if is_sampled:
            fields = sampled_bounds(search, bounds, target, budget or (10**10 if run.cheap else 10**7))
        else:
            fields = first_order_bounds(search, bounds, firsts)
        if search.gap:
            run.doubt(f"The model has no value at {search.gap}. The bounds leave such points out.")
        midpoints = {name: each.midpoint for name, each in run.model.intervals.items()}
        for sense, label in [(WORST, "worst"), (BEST, "best")]:
            y = bounds[sense].form.y if bounds[sense].form.cases else space.centre * math.nan
            fields[f"{label}_case"] = midpoints | dict(zip(space.y_names, y.tolist(), strict=True))
            fields[f"{label}_design_point"] = firsts[sense]["design_point"]
        return run.finish(UraResult, estimator=estimator, starts=search.starts, **fields)
