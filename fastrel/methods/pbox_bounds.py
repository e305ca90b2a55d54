"""The range of pf when the parameters of the distributions are intervals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from fastrel import checks
from fastrel.algorithms.parametric.derivatives import NEAR_ONE, derivative_ranges
from fastrel.algorithms.parametric.multiple_importance import MultipleImportanceSampler
from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.algorithms.sampling.stopping import FEWEST_CALLS, target_of
from fastrel.arrays import Floats
from fastrel.core.entry import method
from fastrel.core.result import Result, Rows, columns
from fastrel.core.run import Run, Runner, Store
from fastrel.model import Problem
from fastrel.numerics.box_search import BoxSearch
from fastrel.runtime.seeds import Rng
from fastrel.variables.sensitivity import natural_step

Pair = tuple[float, float]
Case = Mapping[str, float]

_NAMES = ("lower", "upper")


@dataclass(frozen=True, kw_only=True, repr=False)
class PboxResult(Result):
    """Pairs are (lower, upper). The bounds are searched for and sampled, and not proved.

    Attributes
    ----------
    pf_bounds, beta_bounds
        The least and the greatest pf over the parameters, and the same as reliability indices.
    std_errors, confidence_intervals
        Of each bound of pf; the intervals are at 95 %.
    best_case, worst_case
        The uncertain parameters at the least and at the greatest pf, keyed like "r.mean".
    d_pf_bounds, d_pf_std_errors, d_pf_cases
        With `sensitivities=True`: the range of the derivative of pf for each parameter, the standard errors of its
        ends, and where each end is attained.
    ranking
        The larger end of each derivative in size, times a step of a standard deviation for a location, or of
        its own size for any other parameter; the largest first. It does not depend on units.
    effective_samples
        How many samples' worth of weight the search had at each bound.
    """

    _title = "Bounds of pf over a p-box"

    pf_bounds: Pair
    beta_bounds: Pair
    std_errors: Pair
    confidence_intervals: tuple[Pair, Pair]
    best_case: Case
    worst_case: Case
    effective_samples: Pair
    d_pf_bounds: Mapping[str, Pair] = field(default_factory=dict)
    d_pf_std_errors: Mapping[str, Pair] = field(default_factory=dict)
    d_pf_cases: Mapping[str, tuple[Case, Case]] = field(default_factory=dict)
    ranking: Mapping[str, float] = field(default_factory=dict)

    def _rows(self) -> Rows:
        rows = columns(
            [
                ["", "lower bound", "upper bound"],
                ["failure probability", *(f"{pf:.3e}" for pf in self.pf_bounds)],
                ["95 % confidence", *(f"{a:.3e} to {b:.3e}" for a, b in self.confidence_intervals)],
                ["beta", *(f"{beta:.4f}" for beta in self.beta_bounds[::-1])],
                *(
                    [f"at {key}", f"{value:.6g}", f"{self.worst_case[key]:.6g}"]
                    for key, value in self.best_case.items()
                ),
            ]
        )
        table = [["d pf / d parameter", "least", "greatest", "effect of a step"]]
        for key, effect in self.ranking.items():
            ends = zip(self.d_pf_bounds[key], self.d_pf_std_errors[key], strict=True)
            table.append([key, *(f"{value:+.3e} +- {error:.1e}" for value, error in ends), f"{effect:+.2e}"])
        return rows + [("", ""), *columns(table)] * bool(self.ranking)


@method
def pbox_bounds(
    problem: Problem,
    *,
    target_cov: float | None = None,
    sensitivities: bool = False,
    max_calls: float | None = None,
    on_nan: Literal["raise", "fail"] = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> PboxResult:
    """Find the least and the greatest pf over all the values of the parameters.

    One stored set of failed samples, weighted anew for each value, shows where the extremes lie. Fresh samples then
    estimate pf at each, so that neither is the extreme of noise.

    Parameters
    ----------
    target_cov
        The standard error to reach at each bound, as a share of it. By default 0.01, or 0.05 on the Python backend.
    sensitivities
        Also find the range of the derivative of pf for every parameter.
    max_calls
        A limit on all model calls: by default 1e10, or 1e7 on the Python backend.
    on_nan, rng, workers, executor, checkpoint, progress
        As for `monte_carlo`.
    """
    checks.truth(sensitivities, "sensitivities")
    with Run(
        "pbox_bounds",
        problem,
        takes="pbox",
        rng=rng,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
        on_nan=on_nan,
    ) as run:
        target = target_of(run, target_cov)
        default = 10**10 if run.cheap else 10**7
        run.max_calls = (
            default if max_calls is None else checks.count(max_calls, "max_calls", least=10 * FEWEST_CALLS)
        )
        parameters = Parameters(run.model, with_crisp=sensitivities)
        bounds = _Bounds(run, parameters, target, run.max_calls // (2 if sensitivities else 1))
        fields = bounds.fields()
        if sensitivities:
            derivatives, is_complete = _sensitivities(bounds, target)
            fields |= derivatives
            fields["converged"] &= is_complete
        return run.finish(PboxResult, **fields)


class _Bounds:
    def __init__(self, run: Run, parameters: Parameters, target: float, budget: int) -> None:
        self.run, self.parameters, self._target, self._budget = run, parameters, target, budget
        self.thetas = np.array([parameters.centre] * 2)
        self._samplers: dict[int, MultipleImportanceSampler] = {}
        self._sides, self._is_settled = [1, 1], True
        self._effective = np.zeros(2)
        if not parameters.span.any():
            self.estimates = [self._estimate(0, 0, 1)] * 2
            return
        with run.allowance(budget // 2):
            self._search([0, 1], 1)
            if near_one := np.flatnonzero(self.sampler(1).estimate.values(self.thetas) > NEAR_ONE).tolist():
                self._search(near_one, -1)
        self.estimates = [self._confirmed(end) for end in (0, 1)]

    def sampler(self, side: int) -> MultipleImportanceSampler:
        if side not in self._samplers:
            self._samplers[side] = MultipleImportanceSampler(self.run, self.parameters, side)
        return self._samplers[side]

    def samplers(self) -> list[MultipleImportanceSampler]:
        """That of the rarer event, and then that of the other if it is the rarer in a part of the box."""
        lower, upper = sorted(fields["pf"] for fields, _ in self.estimates)
        sides = [-1] if lower > 0.5 else [1, -1] if upper > math.exp(NEAR_ONE) else [1]
        with self.run.allowance(self.run.calls_left // 4):
            return list(map(self.sampler, sides))

    def fields(self) -> dict[str, Any]:
        if not self._is_settled:
            self.run.doubt(
                "The samples were too few at some values of the parameters, so the search may have missed an extreme, "
                "and the true range may be wider. A larger `max_calls` may help."
            )
        for name, (_, doubts) in zip(_NAMES, self.estimates, strict=True):
            for doubt in doubts:
                self.run.doubt(f"For the {name} bound: {doubt}" if self.parameters.span.any() else doubt)
        # Bounds that all but agree can swap.
        order = sorted((0, 1), key=lambda end: self.estimates[end][0]["pf"])
        lower, upper = (self.estimates[end][0] for end in order)
        return {
            "converged": self._is_settled and lower["converged"] and upper["converged"],
            "pf_bounds": (lower["pf"], upper["pf"]),
            "beta_bounds": (upper["beta"], lower["beta"]),
            "std_errors": (lower["std_error"], upper["std_error"]),
            "confidence_intervals": (lower["confidence_interval"], upper["confidence_interval"]),
            "best_case": self.parameters.named(self.thetas[order[0]]),
            "worst_case": self.parameters.named(self.thetas[order[1]]),
            "effective_samples": tuple(self._effective[order].tolist()),
        }

    def _search(self, ends: list[int], side: int) -> None:
        sampler, target = self.sampler(side), max(self._target, 0.01)

        def search() -> Floats:
            for end in ends:
                finder = BoxSearch(sampler.estimate, side * (1 - 2 * end), target / 20, self.run.seed)
                self.thetas[end] = finder.globally(self.parameters.box[None], self.thetas[[end]]).thetas[0]
                self._sides[end] = side
            return self.thetas[ends]

        self._is_settled &= sampler.settle(search, target)[1]
        self._effective[ends] = sampler.errors(self.thetas[ends])[1]

    def _confirmed(self, end: int) -> tuple[dict[str, Any], list[str]]:
        """If fresh samples contradict the sampler, it lacked a part of the event, and so the search is made again."""
        side = self._sides[end]
        sampler = self.sampler(side)
        for attempt in range(3):
            fields, doubts = self._estimate(end, attempt, 2 - end)
            theta = self.thetas[[end]]
            pooled = math.exp(sampler.estimate.values(theta)[0])
            fresh = fields["pf"] if side > 0 else 1 - fields["pf"]
            error = math.hypot(fields["std_error"], pooled * min(sampler.errors(theta)[0][0], 1))
            if abs(pooled - fresh) <= 5 * error + 1e-15 * (side < 0) or not fresh:
                return fields, doubts
            if attempt == 2 or not fields["converged"]:
                break
            with self.run.allowance((self._budget - self.run.calls) // 3):
                sampler.add_proposal_at(theta[0])
                self._search([end], side)
        self._is_settled = False
        return fields, doubts

    def _estimate(self, end: int, attempt: int, parts: int) -> tuple[dict[str, Any], list[str]]:
        with self.run.branch(self.parameters.model_at(self.thetas[end]), draw=(4, end, attempt)) as run:
            run.max_calls = run.calls + max((self._budget - run.calls) // parts, FEWEST_CALLS)
            run.cut_short = False
            return estimate(run, self._target)[1], run.doubts


def _sensitivities(bounds: _Bounds, target: float) -> tuple[dict[str, Any], bool]:
    run, parameters = bounds.run, bounds.parameters
    ranges, is_complete = derivative_ranges(bounds.samplers(), bounds.thetas, target)
    marginals, middle = run.model.joint.marginals, parameters.named(parameters.centre)
    values, errors, cases, effects = {}, {}, {}, {}
    for name, dist in marginals.items():
        for parameter in dist.parameters:
            key = f"{name}.{parameter}"
            ends = ranges.get(key)
            values[key] = tuple(end.value for end in ends) if ends else (0.0, 0.0)
            errors[key] = tuple(end.std_error for end in ends) if ends else (0.0, 0.0)
            cases[key] = tuple(parameters.named(end.theta) for end in ends) if ends else (middle, middle)
            effects[key] = max(values[key], key=abs) * natural_step(dist, parameter)
    ranking = dict(sorted(effects.items(), key=lambda item: -abs(np.nan_to_num(item[1]))))
    fields = {"d_pf_bounds": values, "d_pf_std_errors": errors, "d_pf_cases": cases, "ranking": ranking}
    return fields, is_complete
