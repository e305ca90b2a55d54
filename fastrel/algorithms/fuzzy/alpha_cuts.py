"""Alpha-cut optimisation: the range of pf at each level, also with some parameters held."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrel import checks
from fastrel.algorithms.fuzzy.estimators import Estimator, NestedLoops, SingleLoop, rarer_side
from fastrel.algorithms.parametric.multiple_importance import advice
from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.algorithms.sampling.stopping import FEWEST_CALLS, budget_of
from fastrel.arrays import Floats, Ints
from fastrel.core.budget import BudgetSpent
from fastrel.core.effort import ByEffort
from fastrel.core.options import target_of
from fastrel.core.run import Run
from fastrel.errors import InputError
from fastrel.numerics.box_search import NOTHING
from fastrel.variables import Interval, Trapezoidal
from fastrel.variables.fuzzy import Fuzzy
from fastrel.variables.imprecise import Uncertain

# For many ends of cuts.
_MAX_CALLS = {"single_loop": ByEffort(10**11, 10**7), "nested": ByEffort(10**11, 10**8)}
_SHORT = 1.2  # times the target: the end of a held cut that is nearer is not worth more samples


class AlphaCutBounds(NamedTuple):
    """By held value, level and end: the event's probability, and where it is attained. The lower pf comes first."""

    probabilities: Floats
    thetas: Floats

    @property
    def all_thetas(self) -> Floats:
        return _rows(self.thetas)


def _rows(thetas: Floats) -> Floats:
    return thetas.reshape(math.prod(thetas.shape[:-1]), thetas.shape[-1])


def as_fuzzy(number: Uncertain) -> Fuzzy:
    lower, upper = number.lower, number.upper
    return Trapezoidal(lower, lower, upper, upper) if isinstance(number, Interval) else number


def fuzzy_budget(estimator: str, max_calls: float | None) -> int | ByEffort[int]:
    checks.one_of(estimator, "estimator", tuple(_MAX_CALLS))
    return budget_of(max_calls, _MAX_CALLS[estimator], least=10 * FEWEST_CALLS)


class AlphaCutOptimiser:
    """Finds cuts on the estimator that is named.

    The samples are split into `parts` independent parts, to find the error of whatever is made from the cuts.
    """

    def __init__(self, run: Run, estimator: str, target_cov: float | None, parts: int = 1) -> None:
        self.run, self.target, self.is_nested = run, target_of(run.effort, target_cov), estimator == "nested"
        self.parameters = Parameters(run.model)
        imprecise, columns = run.model.imprecise, self.parameters.columns
        self.numbers = [as_fuzzy(imprecise[name].uncertain[key]) for name in columns for key in columns[name]]
        kind = NestedLoops if self.is_nested else SingleLoop
        self.estimator: Estimator = kind(run, self.parameters, rarer_side(run, self.parameters), parts)
        self._signs = self.estimator.side, -self.estimator.side
        self.converged = True

    def settle(self, levels: Floats, sets: int = 1) -> Floats:
        """Locate the ends of the cuts at `levels`, highest first, and sample until they have the target.

        Calls are left for `sets` such sets of cuts in all.
        """
        found: list[Floats] = []

        def search() -> Floats:
            found[:] = [self.locate(levels, (), np.empty((1, 0)))]
            return _rows(found[0])

        self.converged &= self.estimator.settle(search, self._cuts(levels)[::-1], self.target, sets)
        return found[0]

    def refine(self, thetas: Floats) -> None:
        """Sample again for those of `thetas` that fall well short of the target."""
        cov, effective = self.estimator.errors(thetas)
        is_short = (cov > _SHORT * self.target) & (effective > 0)
        self.converged &= self.estimator.refine(thetas[is_short], self.target)

    def locate(self, levels: Floats, columns: Sequence[int], values: Floats) -> Floats:
        """The thetas at the ends of the cuts, with the parameters `columns` held at each row of `values` in turn."""
        size = len(self.numbers)
        boxes: Floats = np.empty((len(values), len(levels), 2, size))
        boxes[:] = self._cuts(levels)
        boxes[..., list(columns)] = values[:, None, None]
        flat, scouts = boxes.reshape(len(values) * len(levels), 2, size), self._scouts(values, len(levels))
        try:
            searches = (self.estimator.search(sign, self.target) for sign in self._signs)
            ends = [search.by_patterns(flat, scouts).thetas for search in searches]
        except BudgetSpent:
            raise InputError(
                f"{self.run.calls + self.run.calls_left:,} calls are too few for the nested estimator to search every "
                'cut. Give a larger `max_calls`, or use estimator="single_loop".'
            ) from None
        return np.stack(ends, axis=1).reshape(boxes.shape)

    def valued(self, thetas: Floats) -> AlphaCutBounds:
        logs: Floats = self.estimator.values(_rows(thetas)).reshape(thetas.shape[:-1])
        signs = np.array(self._signs)
        # Ends that all but agree can swap, and each cut must hold those above it.
        swapped = signs[0] * logs[..., 0] > signs[0] * logs[..., 1]
        thetas[swapped], logs[swapped] = thetas[swapped][:, ::-1], logs[swapped][:, ::-1]
        for k in range(1, logs.shape[1]):
            inside = signs * logs[:, k] > signs * logs[:, k - 1]
            thetas[:, k][inside], logs[:, k][inside] = thetas[:, k - 1][inside], logs[:, k - 1][inside]
        return AlphaCutBounds(np.where(logs > NOTHING, np.exp(logs), 0), thetas)

    def warn(self, levels: Floats, ends: AlphaCutBounds) -> None:
        self.estimator.answer_for_undefined(ends.all_thetas, self.target)
        probabilities, event = ends.probabilities[0], "failure" if self.estimator.side > 0 else "survivor"
        self.run.relay(self.estimator.notices)
        if not self.converged:
            worst = np.nan_to_num(self.estimator.errors(ends.all_thetas)[0], posinf=0).max()
            text = "The samples were too few at some values of the parameters, so a cut may be too narrow."
            if worst > self.target:
                text = f"Not every end of a cut reached the coefficient of variation of {self.target:g}; "
                text += f"the worst has {worst:.2g}."
            text += f" {advice(self.estimator.is_starved)}"
            if self.estimator.is_starved:
                self.run.warn("budget_spent", text)
            else:
                self.run.warn("search_unsettled", text)
        if (unseen := levels[(probabilities == 0).any(axis=1)]).size:
            self.converged = False
            self.run.warn(
                "no_failures" if self.estimator.side > 0 else "all_failed",
                f"No {event} was seen at an end of the cuts at level {unseen.max():.3g} and below. Those ends are "
                "unresolved, and not shown to be exact.",
            )
        if probabilities.max() > 1:
            self.run.warn(
                "pf_clipped",
                f"An estimated probability came out at {probabilities.max():.4g}, by chance, and was set to 1.",
            )

    def _cuts(self, levels: Floats) -> Floats:
        """The box of the parameters at each level."""
        return np.reshape([each.cut(levels) for each in self.numbers], (len(self.numbers), 2, len(levels))).T

    def _scouts(self, values: Floats, levels: int) -> Ints:
        """The boxes to search globally: a few levels, for the middle and the extreme held values."""
        if not values.size:
            return np.unique(np.linspace(levels - 1, 0, 3 if self.is_nested else 7).round().astype(np.int64))
        scaled = (values - values.mean(axis=0)) / np.ptp(values, axis=0)
        directions = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])[: 2 * values.shape[1], : values.shape[1]]
        rows = np.append((scaled @ directions.T).argmax(axis=0), np.abs(scaled).sum(axis=1).argmin())
        return np.unique(rows[:, None] * levels + [levels - 1, levels // 2][: 1 if self.is_nested else 2])
