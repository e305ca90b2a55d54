"""The analyses that suit a problem, with no choices to make."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fastrel.core.entry import hinting
from fastrel.core.kinds import Kind, kind_of
from fastrel.core.options import OnNan, Runner, Store
from fastrel.core.registry import METHODS, Method
from fastrel.core.result import AnyResult, Result
from fastrel.errors import InputError, ModelError, Notice, ReliabilityWarning, SolverError, issue
from fastrel.methods.failure_probability import failure_probability
from fastrel.methods.form import form
from fastrel.methods.fuzzy_importance import fuzzy_importance
from fastrel.methods.fuzzy_pf import fuzzy_pf
from fastrel.methods.interval_importance import interval_importance
from fastrel.methods.interval_index import interval_index
from fastrel.methods.pbox_bounds import pbox_bounds
from fastrel.methods.ura import ura
from fastrel.model import Problem
from fastrel.model.problem import model_of
from fastrel.numerics.normal import beta_of
from fastrel.runtime.seeds import Rng, seed_of

Options = dict[str, Any]

_MOST_SAMPLED_PARTS = 16  # each takes a run of its own; beyond that, FORM's table of them must do
_AGREEMENT = 1.1  # in pf: about 0.03 in beta, which seldom changes a decision
_AGREEMENT_OF_BOUNDS = 1.03  # the gap between two bounds is often a tenth of either


@hinting
def analyze(
    problem: Problem,
    *,
    target_cov: float | None = None,
    max_calls: float | None = None,
    on_nan: OnNan = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> list[Result]:
    """Run the analyses that suit the problem's kinds of variable, and return their results.

    - Random variables: `failure_probability`, for the answer, and `form`, for which inputs matter. FORM lists the
      parts of a system. On a compiled model with no `max_calls`, up to 16 parts are sampled too.
    - Intervals: `interval_index` and, if two or more have some width, `interval_importance`.
    - Both: `ura` by sampling, for the answer, and by FORM, for the indices.
    - Parameters that are intervals: `pbox_bounds`, with its sensitivities.
    - Fuzzy parameters: `fuzzy_pf`, and `fuzzy_importance` for the main indices.

    It costs what they cost. Where FORM and sampling disagree, the first-order result carries a warning that says
    so.

    Parameters
    ----------
    target_cov, max_calls, on_nan
        For each sampling method, as in `failure_probability`. Intervals alone take none of them.
    rng, workers, executor, checkpoint, progress
        As for `monte_carlo`.

    Returns
    -------
    list of results
        In the order above.

    References
    ----------
    Each of those methods has its own, with its formula.

    Examples
    --------
    >>> import fastrel as fr
    >>> problem = fr.Problem("r - s", {"r": fr.Normal(mean=35, std=3), "s": fr.Normal(mean=20, std=4)})
    >>> [(result.method, round(result.beta, 1)) for result in fr.analyze(problem, rng=1)]
    [('failure_probability', 3.0), ('form', 3.0)]
    """
    kind = kind_of(model_of(problem))
    plan, takes = _PLANS[kind]
    given: Options = {"target_cov": target_cov, "max_calls": max_calls}
    given |= {"on_nan": None if on_nan == "raise" else on_nan}
    sampling = {name: value for name, value in given.items() if value is not None}
    for name in sampling.keys() - takes:
        raise InputError(f"{name} has no use in the analyses of this problem's kinds of variable.")
    seed = seed_of(rng) if rng is not None else None if takes else 0
    placement = {"workers": workers, "executor": executor, "checkpoint": checkpoint, "progress": progress}
    common = {"rng": seed, **placement}
    return plan(problem, sampling, common)


METHODS["analyze"] = Method(analyze)


def _random(problem: Problem, sampling: Options, common: Options) -> list[Result]:
    model = model_of(problem)
    is_cheap = model.backend != "python" and "max_calls" not in sampling
    modes = is_cheap and len(model.named_parts) <= _MOST_SAMPLED_PARTS
    sampled = failure_probability(problem, modes=modes, **sampling, **common)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReliabilityWarning)
            first_order = form(problem, **_seeded(common, sampled))
    except ModelError as error:
        if not sampled.nan_count or isinstance(error, SolverError):
            raise
        return [_remarked(sampled, [Notice("form_left_out", f"FORM was left out. {error}")])]
    remarks = _disagreement("pf", first_order.pf, sampled.pf, sampled.confidence_interval, _AGREEMENT)
    # FORM's own check by sampling would say the same, less exactly.
    stated = map(Notice, first_order.warning_codes, first_order.warnings)
    own = [each for each in stated if not (remarks and each.code == "sampling_disagrees")]
    return [sampled, _remarked(replace(first_order, warnings=(), warning_codes=()), own + remarks)]


def _intervals(problem: Problem, _: Options, common: Options) -> list[Result]:
    model = model_of(problem)
    results: list[Result] = [interval_index(problem, **common)]
    if sum(model.intervals[name].width > 0 for name in model.names) > 1:
        results.append(interval_importance(problem, **common))
    return results


def _mixed(problem: Problem, sampling: Options, common: Options) -> list[Result]:
    sampled = ura(problem, estimator="sampling", **sampling, **common)
    try:
        first_order = ura(problem, on_nan=sampling.get("on_nan", "raise"), **_seeded(common, sampled))
    except ModelError as error:
        if "nan_counted" not in sampled.warning_codes or isinstance(error, SolverError):
            raise
        return [_remarked(sampled, [Notice("form_left_out", f"FORM was left out. {error}")])]
    assert sampled.confidence_intervals
    names = ("the lower bound", "the upper bound")
    bounds = zip(names, first_order.pf_bounds, sampled.pf_bounds, sampled.confidence_intervals, strict=True)
    remarks = [text for bound in bounds for text in _disagreement(*bound, _AGREEMENT_OF_BOUNDS)]
    return [sampled, _remarked(first_order, remarks)]


def _pbox(problem: Problem, sampling: Options, common: Options) -> list[Result]:
    return [pbox_bounds(problem, sensitivities=True, **sampling, **common)]


def _fuzzy(problem: Problem, sampling: Options, common: Options) -> list[Result]:
    cuts = fuzzy_pf(problem, **sampling, **common)
    return [cuts, fuzzy_importance(problem, **sampling, **_seeded(common, cuts))]


_PLANS: dict[Kind, tuple[Callable[[Problem, Options, Options], list[Result]], set[str]]] = {
    "random": (_random, {"target_cov", "max_calls", "on_nan"}),
    "interval": (_intervals, set()),
    "mixed": (_mixed, {"target_cov", "max_calls", "on_nan"}),
    "pbox": (_pbox, {"target_cov", "max_calls", "on_nan"}),
    "fuzzy": (_fuzzy, {"target_cov", "max_calls", "on_nan"}),
}


def _seeded(common: Options, earlier: Result) -> Options:
    """The first method chooses the seed if there is none, since a checkpoint may hold one."""
    return common | {"rng": earlier.seed}


def _remarked(result: AnyResult, remarks: list[Notice]) -> AnyResult:
    issue(remarks)
    codes = (*result.warning_codes, *(each.code for each in remarks))
    return replace(result, warnings=(*result.warnings, *(each.text for each in remarks)), warning_codes=codes)


def _disagreement(
    name: str, pf: float, sampled: float, interval: tuple[float, float], factor: float
) -> list[Notice]:
    """A remark if FORM's `pf` is outside the confidence interval by more than `factor`, in pf or in 1 - pf."""
    lower, upper = interval
    pairs = [(lower, pf), (pf, upper), (1 - upper, 1 - pf), (1 - pf, 1 - lower)]
    if not any(less > more * factor for less, more in pairs):  # NaN disagrees with nothing
        return []
    text = (
        f"FORM and sampling disagree on {name}: FORM gives {pf:.3g} (beta {beta_of(pf):.2f}), and sampling "
        f"{sampled:.3g} (beta {beta_of(sampled):.2f}). The limit state is not close to one plane, so rely on the "
        "sampled value, and take FORM's sensitivities as a guide only."
    )
    return [Notice("sampling_disagrees", text)]
