"""Which fuzzy parameter matters: the area by which fixing it moves the membership function of pf."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

from fastrel import checks
from fastrel.algorithms.fuzzy.alpha_cuts import AlphaCutOptimiser, fuzzy_budget
from fastrel.algorithms.fuzzy.areas import PARTS, Areas
from fastrel.arrays import Floats
from fastrel.core import references
from fastrel.core.entry import finish, method, start_run
from fastrel.core.options import OnNan, Runner, Store
from fastrel.core.registry import Account
from fastrel.core.result import Result
from fastrel.display.bars import Figures, bar_with_error, ranked
from fastrel.display.charts import Bars
from fastrel.display.tables import Rows, columns
from fastrel.errors import InputError
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng

_APART = 2.5  # standard errors of a difference, beyond which two indices do not tie
_ACCOUNT = Account(
    "Importance of fuzzy parameters",
    "Measures how far the membership function of pf shifts, on average, when a parameter is fixed.",
    (references.CHENG,),
)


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
            share = f"{100 * index / self.area:5.1f} %" if self.area else ""
            return [key, f"{index:.3e} +- {self.std_errors[key]:.1e}", share]

        table, rank = [["parameter", "main index", "of the area", "rank"]], 1
        for tied in self.ranking:
            table += [[*cells(key, self.main[key]), f"{rank}{' (tie)' * (len(tied) > 1)}"] for key in tied]
            rank += len(tied)
        rows = [("area of pf's membership", f"{self.area:.3e}"), *columns(table)]
        for title, indices in [("joint index", self.joint), ("conditional index", self.conditional)]:
            if indices:
                table = [["parameters", title, "of the area"], *(cells(*item) for item in indices.items())]
                rows += [("", ""), *columns(table)]
        return rows

    def _figures(self) -> Figures:
        second_known = "the first parameter, once the second is known,"
        for kind, title, what, indices in [
            ("importance", "Importance of fuzzy parameters", "a parameter", self.main),
            ("joint", "Joint importance", "a pair of parameters", self.joint),
            ("conditional", "Conditional importance", second_known, self.conditional),
        ]:
            if indices or kind == "importance":
                bars = [bar_with_error(key, index, self.std_errors[key]) for key, index in indices.items()]
                caption = f"How far knowing {what} would shift the membership function of pf"
                caption += ", with 95 % intervals."
                yield kind, Bars(title, caption, "index, in units of probability", ranked(bars))

    def _answer(self) -> str:
        if not (self.ranking and self.area > 0):
            return super()._answer()
        if len(first := self.ranking[0]) == 1:
            return f"Knowing {first[0]} better would do most to sharpen the failure probability."
        names = f"{', '.join(first[:8])}{', ...' * (len(first) > 8) or '.'}"
        return f"The parameters that matter most cannot be told apart: {names}"


@method("fuzzy", _ACCOUNT)
def fuzzy_importance(
    problem: Problem,
    *,
    pairs: bool = False,
    target_cov: float | None = None,
    estimator: Literal["single_loop", "nested"] = "single_loop",
    max_calls: float | None = None,
    on_nan: OnNan = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> FuzzyImportanceResult:
    """Rank the fuzzy and interval parameters by how far knowing each would move the membership function of pf.

        index_i = E over theta_i of the area between mu(pf) and mu(pf | theta_i)

    The mean is weighted by the membership of theta_i. The single loop reuses one set of samples for every cut, so
    it costs about as many calls as `fuzzy_pf`, though far more searching.

    Parameters
    ----------
    pairs
        Also find the joint and the conditional index of every pair.
    target_cov, estimator, max_calls
        As for `fuzzy_pf`. The target applies to the ends of the cuts, and not to the indices.
    on_nan, rng, workers, executor, checkpoint, progress
        As for `monte_carlo`.

    Returns
    -------
    FuzzyImportanceResult
        The `main` indices with their `std_errors`, and a `ranking` that says which cannot be told apart.

    References
    ----------
    Cheng L, Lu Z, Li L (2014). Global sensitivity analysis of fuzzy distribution parameter on failure
        probability and its single-loop estimation. Journal of Applied Mathematics 2014, article 490718.

    Examples
    --------
    >>> import fastrel as fr
    >>> r = fr.Normal(mean=fr.Triangular(27, 30, 33), std=3)
    >>> s = fr.Normal(mean=fr.Triangular(19, 20, 21), std=4)
    >>> fr.fuzzy_importance(fr.Problem("r - s", {"r": r, "s": s}), rng=1).ranking
    (('r.mean',), ('s.mean',))
    """
    checks.truth(pairs, "pairs")
    with start_run(fuzzy_budget(estimator, max_calls)) as run:
        keys = [f"{name}.{key}" for name, dist in run.model.imprecise.items() for key in dist.uncertain]
        if not keys:
            raise InputError(
                "fuzzy_importance needs a fuzzy or interval parameter, and the problem has none."
            )
        optimiser = AlphaCutOptimiser(run, estimator, target_cov, PARTS)
        areas = Areas(optimiser, pairs)
        # A parameter that cannot vary, or that g does not depend on, is held by holding nothing.
        columns_of = {key: (column,) for column, key in enumerate(optimiser.parameters.keys)}
        held = {key: columns_of.get(key, ()) for key in keys}
        main = {key: areas.between((), held[key]) for key in keys}
        joint: dict[str, Floats] = {}
        conditional: dict[str, Floats] = {}
        for a, b in combinations(keys, 2) if pairs else ():
            both = tuple(sorted(held[a] + held[b]))
            joint[f"{a},{b}"] = areas.between((), both)
            conditional[f"{a}|{b}"] = areas.between(held[b], both)
            conditional[f"{b}|{a}"] = areas.between(held[a], both)
        return finish(
            run,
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


def _largest_first(indices: Mapping[str, Floats]) -> dict[str, float]:
    return {key: float(indices[key][0]) for key in sorted(indices, key=lambda key: -indices[key][0])}


def _ranking(main: Mapping[str, Floats], areas: Areas) -> tuple[tuple[str, ...], ...]:
    """Common samples make the error of a difference other than that of two separate estimates."""
    groups: list[list[str]] = []
    for key in _largest_first(main):
        leader = main[groups[-1][0] if groups else key]
        if groups and leader[0] - main[key][0] <= _APART * areas.error(leader - main[key], leader[0]):
            groups[-1].append(key)
        else:
            groups.append([key])
    return tuple(map(tuple, groups))
