"""Which fuzzy parameter matters: the area by which fixing it moves the membership function of pf."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import Literal

import numpy as np

from fastrel import checks
from fastrel.algorithms.fuzzy.alpha_cuts import AlphaCutBounds, AlphaCutOptimiser
from fastrel.algorithms.fuzzy.quadrature import RULES, Rule, areas_between, level_nodes, value_nodes
from fastrel.arrays import Floats
from fastrel.core.entry import method
from fastrel.core.result import Result, Rows, columns
from fastrel.core.run import Run, Runner, Store
from fastrel.errors import InputError
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng

Group = tuple[int, ...]

_AFFORDABLE_CUTS = 30_000
_PARTS = 16  # of the samples, for the jackknife
_APART = 2.5  # standard errors of a difference, beyond which two indices do not tie


@dataclass(frozen=True, kw_only=True, repr=False)
class FuzzyImportanceResult(Result):
    """The indices are areas, in units of probability. Each mapping has its largest first.

    Attributes
    ----------
    main, joint, conditional
        Keyed like "r.std", "r.std,s.std" and "r.std|s.std": the last is the effect of r.std once s.std is fixed.
    std_errors
        Of every index, by its key.
    ranking
        The keys of `main` in groups, the most important first. Those in a group cannot be told apart.
    area
        The area under the membership function of pf, as a scale for the indices.
    effective_samples
        How many samples' worth of weight the least well served end of a cut has.
    """

    _title = "Importance of fuzzy parameters"

    estimator: str
    main: Mapping[str, float]
    joint: Mapping[str, float]
    conditional: Mapping[str, float]
    std_errors: Mapping[str, float]
    ranking: tuple[tuple[str, ...], ...]
    area: float
    effective_samples: float

    def _rows(self) -> Rows:
        def cells(key: str, index: float) -> list[str]:
            return [
                key,
                f"{index:.3e} +- {self.std_errors[key]:.1e}",
                f"{100 * index / self.area:5.1f} %" if self.area else "",
            ]

        table, rank = [["parameter", "main index", "of the area", "rank"]], 1
        for tied in self.ranking:
            table += [[*cells(key, self.main[key]), f"{rank}{' (tie)' * (len(tied) > 1)}"] for key in tied]
            rank += len(tied)
        rows = [("area of pf's membership", f"{self.area:.3e}"), *columns(table)]
        for title, indices in [("joint index", self.joint), ("conditional index", self.conditional)]:
            if indices:
                rows += [
                    ("", ""),
                    *columns(
                        [["parameters", title, "of the area"], *(cells(*item) for item in indices.items())]
                    ),
                ]
        return rows


@method
def fuzzy_importance(
    problem: Problem,
    *,
    pairs: bool = False,
    target_cov: float | None = None,
    estimator: Literal["single_loop", "nested"] = "single_loop",
    max_calls: float | None = None,
    on_nan: Literal["raise", "fail"] = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> FuzzyImportanceResult:
    """Rank the fuzzy and interval parameters by the indices of Cheng et al. (2014).

    With `pairs`, also find the joint and the conditional index of every pair. The other options are as for
    `fuzzy_pf`; `target_cov` applies to the ends of the cuts, and not to the indices.
    """
    checks.truth(pairs, "pairs")
    with Run(
        "fuzzy_importance",
        problem,
        takes="fuzzy",
        rng=rng,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
        on_nan=on_nan,
    ) as run:
        keys = [f"{name}.{key}" for name, dist in run.model.imprecise.items() for key in dist.uncertain]
        if not keys:
            raise InputError(
                "fuzzy_importance needs a fuzzy or interval parameter, and the problem has none."
            )
        optimiser = AlphaCutOptimiser(run, estimator, target_cov, max_calls, _PARTS)
        areas = _Areas(optimiser, pairs)
        # A parameter that cannot vary, or that g does not depend on, is held by holding nothing.
        held = {
            key: (optimiser.parameters.keys.index(key),) if key in optimiser.parameters.keys else ()
            for key in keys
        }
        main = {key: areas.between((), held[key]) for key in keys}
        joint: dict[str, Floats] = {}
        conditional: dict[str, Floats] = {}
        for a, b in combinations(keys, 2) if pairs else ():
            both = tuple(sorted(held[a] + held[b]))
            joint[f"{a},{b}"] = areas.between((), both)
            conditional |= {
                f"{a}|{b}": areas.between(held[b], both),
                f"{b}|{a}": areas.between(held[a], both),
            }
        return run.finish(
            FuzzyImportanceResult,
            converged=optimiser.converged,
            estimator=estimator,
            main=_largest_first(main),
            joint=_largest_first(joint),
            conditional=_largest_first(conditional),
            std_errors={key: areas.error(index) for key, index in (main | joint | conditional).items()},
            ranking=_ranking(main, areas),
            area=areas.whole,
            effective_samples=areas.effective_samples,
        )


class _Areas:
    """A quantity is an array: its estimate from all the samples, and then from all but each part in turn."""

    def __init__(self, optimiser: AlphaCutOptimiser, pairs: bool) -> None:
        self._optimiser = optimiser
        singles = range(len(optimiser.numbers))
        groups = [*((k,) for k in singles), *(combinations(singles, 2) if pairs else ())]
        self._rule = self._affordable_rule(groups)
        self._levels, self._level_weights = level_nodes(self._rule.levels)
        self._nodes = [value_nodes(number, self._rule.values) for number in optimiser.numbers]
        located = self._locate(groups)
        ends = {group: optimiser.valued(thetas) for group, thetas in located.items()}
        optimiser.state_doubts(self._levels, ends[()])
        self._cuts = {group: self._replicated(group, ends[group]) for group in ends}
        self.whole = float(np.ptp(self._cuts[()][0], axis=-1) @ self._level_weights)
        self.effective_samples = float(optimiser.estimator.errors(ends[()].all_thetas)[1].min())

    def between(self, outer: Group, inner: Group) -> Floats:
        """The mean area between the functions with `outer` held and with `inner` held, which includes it."""
        first = self._cuts[outer]
        shape = [len(self._nodes[k][0]) if k in outer else 1 for k in inner]
        areas = areas_between(
            first.reshape(len(first), *shape, *first.shape[-2:]), self._cuts[inner], self._level_weights
        )
        for k in reversed(inner):
            areas = areas @ self._nodes[k][1]
        return areas

    def error(self, quantity: Floats, size: float | None = None) -> float:
        """By the jackknife, together with the error of the quadrature in a quantity of that `size`."""
        if not self._cuts[()].any():  # the event was never seen
            return math.inf
        sampling = math.sqrt((_PARTS - 1) * quantity[1:].var())
        return math.hypot(sampling, self._rule.error * (quantity[0] if size is None else size))

    def _affordable_rule(self, groups: list[Group]) -> Rule:
        def cuts(rule: Rule) -> int:
            sizes = [len(value_nodes(number, rule.values)[0]) for number in self._optimiser.numbers]
            return rule.levels * sum(math.prod(sizes[k] for k in group) for group in groups)

        if self._optimiser.is_nested:
            return RULES[-1]
        if self._optimiser.estimator.is_slow:
            return RULES[2]
        return next((rule for rule in RULES[:2] if cuts(rule) <= _AFFORDABLE_CUTS), RULES[2])

    def _locate(self, groups: list[Group]) -> dict[Group, Floats]:
        """The ends of the cuts with nothing held, and with each group held, once the samples serve the widest."""
        optimiser = self._optimiser
        held = {group: np.array(list(product(*(self._nodes[k][0] for k in group)))) for group in groups}
        located: dict[Group, Floats] = {(): optimiser.settle(self._levels, 1 + sum(map(len, held.values())))}
        for done, (group, values) in enumerate(held.items(), start=1):
            located[group] = optimiser.locate(self._levels, group, values)
            optimiser.run.show_progress(done, len(groups), "sets of cuts")
        if widest := [np.concatenate(located[group][:, -1]) for group in groups if len(group) == 1]:
            optimiser.refine(np.unique(np.vstack(widest), axis=0))
        return located

    def _replicated(self, group: Group, ends: AlphaCutBounds) -> Floats:
        """The cuts as a quantity, with an axis for each held parameter."""
        parts = self._optimiser.estimator.parts(ends.all_thetas).reshape(_PARTS, *ends.probabilities.shape)
        without_each = (parts.sum(axis=0) - parts) / (_PARTS - 1)
        cuts = np.concatenate([ends.probabilities[None], without_each]).clip(max=1)
        return np.reshape(cuts, (1 + _PARTS, *(len(self._nodes[k][0]) for k in group), len(self._levels), 2))


def _largest_first(indices: Mapping[str, Floats]) -> dict[str, float]:
    return {key: float(indices[key][0]) for key in sorted(indices, key=lambda key: -indices[key][0])}


def _ranking(main: Mapping[str, Floats], areas: _Areas) -> tuple[tuple[str, ...], ...]:
    """Common samples make the error of a difference other than that of two separate estimates."""
    groups: list[list[str]] = []
    for key in _largest_first(main):
        leader = main[groups[-1][0]] if groups else None
        if leader is not None and leader[0] - main[key][0] <= _APART * areas.error(
            leader - main[key], leader[0]
        ):
            groups[-1].append(key)
        else:
            groups.append([key])
    return tuple(map(tuple, groups))
