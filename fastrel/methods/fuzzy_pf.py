"""The membership function of pf when the parameters of the distributions are fuzzy (Cheng et al. 2014)."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastrel import checks
from fastrel.algorithms.fuzzy.alpha_cuts import AlphaCutOptimiser, fuzzy_budget
from fastrel.arrays import Floats
from fastrel.core import references
from fastrel.core.entry import finish, method, start_run
from fastrel.core.options import OnNan, Runner, Store
from fastrel.core.registry import Account
from fastrel.core.result import Result
from fastrel.display.bars import Figures
from fastrel.display.charts import Membership
from fastrel.display.prose import between
from fastrel.display.tables import Rows, columns
from fastrel.errors import InputError, shown
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng

MAX_LEVELS = 1001  # steps of 0.001, far finer than any membership is known
_ACCOUNT = Account(
    "Membership function of pf",
    "At each level of membership, searches the parameters' ranges for the least and the greatest pf.",
    (references.CHENG,),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class FuzzyPfResult(Result):
    """The cuts of pf. Each sequence has an entry for each of `levels`.

    Attributes
    ----------
    lower, upper
        The least and the greatest pf over the parameters' own cuts at that level.
    lower_std_errors, upper_std_errors
        Their standard errors; infinite where no failure was seen.
    best_cases, worst_cases
        The parameters at which they are attained.
    effective_samples
        How many samples' worth of weight the least well served end has.
    """

    _title = "Membership function of pf"

    estimator: str
    levels: tuple[float, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    lower_std_errors: tuple[float, ...]
    upper_std_errors: tuple[float, ...]
    best_cases: tuple[Mapping[str, float], ...]
    worst_cases: tuple[Mapping[str, float], ...]
    effective_samples: float

    def membership(self, pf: ArrayLike) -> Any:
        """The highest level whose cut holds `pf`, interpolated in log pf. It is NaN if that is below all `levels`."""
        order = np.argsort(self.levels)
        levels = np.array(self.levels)[order]
        lower, upper, x = (np.log(np.clip(each, 1e-300, None)) for each in (self.lower, self.upper, pf))
        outside = 0.0 if levels[0] == 0 else np.nan
        rising = np.interp(x, lower[order], levels, left=outside)
        falling = np.interp(-x, -upper[order], levels, left=outside)
        return np.minimum(rising, falling)[()]

    def _rows(self) -> Rows:
        table = [["level", "least pf", "greatest pf"]]
        for k in np.argsort(self.levels)[::-1]:
            ends = [(self.lower[k], self.lower_std_errors[k]), (self.upper[k], self.upper_std_errors[k])]
            table.append([f"{self.levels[k]:.4g}", *(f"{pf:.3e} +- {error:.1e}" for pf, error in ends)])
        basis = f"{self.estimator.replace('_', ' ')}, with at least {self.effective_samples:,.0f} effective samples"
        return [*columns(table), ("estimator", basis)]

    def _figures(self) -> Figures:
        caption = (
            "At each level, the range of pf that the parameters allow: most plausible at 1, barely possible at 0. "
            "Black lines are 95 % confidence intervals."
        )
        order = np.argsort(self.levels)
        cuts = [(self.lower[k], self.upper[k]) for k in order]
        errors = [(self.lower_std_errors[k], self.upper_std_errors[k]) for k in order]
        levels = sorted(self.levels)
        yield "membership", Membership(self._title, caption, "failure probability", levels, cuts, errors)

    def _answer(self) -> str:
        cuts = sorted(zip(self.levels, self.lower, self.upper, strict=True), reverse=True)
        names = {1: "at its most plausible", 0: "over all that the fuzzy parameters allow"}
        parts = [
            f"{between(lower, upper)} {names.get(int(level), '') if level in names else f'at membership {level:g}'}"
            for level, lower, upper in dict.fromkeys([cuts[0], cuts[-1]])
        ]
        return f"The failure probability is {', and '.join(parts)}."


@method("fuzzy", _ACCOUNT)
def fuzzy_pf(
    problem: Problem,
    *,
    levels: int | Sequence[float] = 21,
    target_cov: float | None = None,
    estimator: Literal["single_loop", "nested"] = "single_loop",
    max_calls: float | None = None,
    on_nan: OnNan = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> FuzzyPfResult:
    """Find the membership function of pf when parameters are fuzzy: its alpha-cut at each level. The cuts nest.

        [pf]_alpha = [min pf(theta), max pf(theta)],    over theta in [theta]_alpha

    The single loop weights one set of samples anew for each theta, so all the cuts together usually cost fewer
    calls than `pbox_bounds` does for the widest.

    Parameters
    ----------
    levels
        Levels from 0 to 1, or how many to space evenly.
    target_cov
        The standard error to reach at each end of each cut, as a share of it. By default 0.01, or 0.05 on the
        Python backend.
    estimator
        "single_loop" weights one set of samples anew for each value of the parameters. "nested" calls the model
        anew, on common random numbers, and takes tens to hundreds of times as many calls.
    max_calls
        A limit on all model calls: by default 1e11, or on the Python backend 1e7 (1e8 if nested).
    on_nan, rng, workers, executor, checkpoint, progress
        As for `monte_carlo`.

    Returns
    -------
    FuzzyPfResult
        The `lower` and `upper` end of each cut, with their errors, and `membership(pf)`.

    References
    ----------
    Cheng L, Lu Z, Li L (2014). Global sensitivity analysis of fuzzy distribution parameter on failure
        probability and its single-loop estimation. Journal of Applied Mathematics 2014, article 490718.

    Examples
    --------
    >>> import fastrel as fr
    >>> strength = fr.Normal(mean=fr.Triangular(25, 30, 35), std=3)
    >>> problem = fr.Problem("r - s", {"r": strength, "s": fr.Normal(mean=20, std=4)})
    >>> result = fr.fuzzy_pf(problem, levels=[0, 1], target_cov=0.002, rng=1)
    >>> print(f"{result.upper[0]:.2f} {result.upper[1]:.3f}")  # Phi(-1) and Phi(-2)
    0.16 0.023
    """
    wanted = _levels(levels)
    with start_run(fuzzy_budget(estimator, max_calls)) as run:
        optimiser = AlphaCutOptimiser(run, estimator, target_cov)
        descending, places = np.unique(-wanted, return_inverse=True)
        ends = optimiser.valued(optimiser.settle(-descending))
        optimiser.warn(-descending, ends)
        thetas, probabilities = ends.thetas[0, places], ends.probabilities[0, places]
        cov, effective = optimiser.estimator.errors(thetas.reshape(2 * len(wanted), len(optimiser.numbers)))
        errors = np.where(probabilities > 0, probabilities * np.minimum(cov, 1e300).reshape(-1, 2), np.inf)
        pf = (probabilities if optimiser.estimator.side > 0 else 1 - probabilities).clip(0, 1)
        return finish(
            run,
            FuzzyPfResult,
            converged=optimiser.converged,
            estimator=estimator,
            levels=tuple(wanted.tolist()),
            lower=tuple(pf[:, 0].tolist()),
            upper=tuple(pf[:, 1].tolist()),
            lower_std_errors=tuple(errors[:, 0].tolist()),
            upper_std_errors=tuple(errors[:, 1].tolist()),
            best_cases=tuple(map(optimiser.parameters.named, thetas[:, 0])),
            worst_cases=tuple(map(optimiser.parameters.named, thetas[:, 1])),
            effective_samples=float(effective.min()),
        )


def _levels(stated: object) -> Floats:
    if isinstance(stated, numbers.Real):
        count = checks.count(stated, "The number of levels", least=2, most=MAX_LEVELS)
        return np.arange(count) / (count - 1)
    levels = checks.array(stated, "levels", 1)
    if not (0 < len(levels) <= MAX_LEVELS and ((levels >= 0) & (levels <= 1)).all()):
        raise InputError(f"levels must be 1 to {MAX_LEVELS:,} numbers from 0 to 1, got {shown(stated)}.")
    return levels
