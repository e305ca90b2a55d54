"""The first-order reliability method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastrel import checks
from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.algorithms.form.step_size import LONGEST_STEP
from fastrel.algorithms.form.surface import Point, Surface
from fastrel.algorithms.sampling.cross_check import check_by_sampling
from fastrel.arrays import Floats
from fastrel.core.entry import method
from fastrel.core.estimate import pf_of
from fastrel.core.result import Result, Rows, columns
from fastrel.core.run import Run, Runner, Store
from fastrel.core.standard_space import StandardSpace
from fastrel.errors import InputError, ModelError, named_values
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng, generator_of
from fastrel.variables.sensitivity import beta_derivatives

_RIVALS_MATTER = 0.05
_MOST_ROWS = 12
_STEADY_TURN = 0.05  # radians


@dataclass(frozen=True, kw_only=True)
class DesignPoint:
    """A locally nearest point of the limit state.

    `x` has the variables' own values, and `u` their standard normal ones, which keep their correlation.
    `kink` says that the limit state has a corner there.
    """

    beta: float
    x: Mapping[str, float]
    u: Mapping[str, float]
    kink: bool


@dataclass(frozen=True, kw_only=True, repr=False)
class FormResult(Result):
    """If the search failed, `converged` is False and the numbers are NaN.

    Attributes
    ----------
    beta, pf
        The distance to the nearest design point, negative if the median point fails; and Phi(-beta).
    design_point, design_point_u
        That point, in the variables' own units and as standard normal values.
    design_points
        Every design point found, nearest first.
    importance
        Each variable's share of the variance of the linearised g, leaving out the covariances. They add up to 1.
    d_pf
        The derivative of `pf` with respect to each stated parameter, keyed like "r.mean".
    starts
        How many local searches were run.
    """

    _title = "FORM"

    beta: float
    pf: float
    design_point: Mapping[str, float]
    design_point_u: Mapping[str, float]
    design_points: tuple[DesignPoint, ...]
    importance: Mapping[str, float]
    d_pf: Mapping[str, float]
    starts: int

    def _rows(self) -> Rows:
        rows = [("failure probability", f"{self.pf:.3e}"), ("beta", f"{self.beta:.4f}"), *self._details()]
        if not self.design_points:
            return rows
        betas = ", ".join(f"{point.beta:.3f}" for point in self.design_points[:6])
        more = ", ..." * (len(self.design_points) > 6)
        starts = f"{self.starts} start{'s' * (self.starts > 1)}"
        rows.append(("design points", f"{len(self.design_points)} from {starts}, at beta = {betas}{more}"))
        names = sorted(self.importance, key=lambda name: -round(self.importance[name], 6))
        slopes: dict[str, list[str]] = {name: [] for name in names}
        for key, slope in self.d_pf.items():
            name, parameter = key.split(".")
            slopes[name].append(f"{parameter} {slope:.3g}")
        table = [["variable", "importance", "design point", "u", "d pf / d parameter"]]
        for name in names[:_MOST_ROWS]:
            place = [f"{self.design_point[name]:.5g}", f"{self.design_point_u[name]:+.3f}"]
            table.append([name, f"{100 * self.importance[name]:5.1f} %", *place, ", ".join(slopes[name])])
        rest = [("", f"and {len(names) - _MOST_ROWS:,} more")] if len(names) > _MOST_ROWS else []
        return [*rows, *columns(table), *rest]

    def _details(self) -> Rows:
        return []


@method
def form(
    problem: Problem,
    *,
    starts: int | None = None,
    step: float | None = None,
    rng: Rng = 0,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> FormResult:
    """Find the most likely way to fail, and approximate pf by the tangent plane of the limit state there.

    The approximation has no error estimate, and can be far off; `failure_probability` has one. On a compiled
    model a short importance sampling warns if pf is clearly off by more than a factor of two.

    Parameters
    ----------
    starts
        How many searches to start. By default up to 64 on a compiled model and one on the Python backend, and
        in either case one more for each part of a series system.
    step
        The step of central differences, in standard deviations, for a model that has few digits: 0.02 suits six,
        and 0.2 four. By default it is 0.02 or more for a `Solver`, and tiny otherwise. A formula needs none.
    rng
        Places the starts and the check's samples. It is fixed by default, so that a result repeats.
    workers, executor, checkpoint, progress
        As for `monte_carlo`.
    """
    starts = None if starts is None else checks.count(starts, "starts", most=10_000)
    with Run(
        "form", problem, rng=rng, workers=workers, executor=executor, checkpoint=checkpoint, progress=progress
    ) as run:
        search = search_design_points(run, starts, step)
        if search.points and search.points[0].is_kink:
            run.doubt(
                "The design point lies on a kink of the limit state, such as the corner of a parallel system. "
                "A plane there overstates the region beyond it; use failure_probability for pf."
            )
        fields = first_order_fields(search)
        check_by_sampling(search, fields["beta"])
        return run.finish(FormResult, **fields)


def search_design_points(run: Run, starts: int | None, step: float | None) -> DesignPointSearch:
    """A finished search, with its doubts stated. If its nearest point cannot be trusted, it has no points."""
    if step is not None:
        step = checks.positive(step, "step")
        if step > LONGEST_STEP:
            raise InputError(f"step is in standard deviations, and at most {LONGEST_STEP:g}; got {step:g}.")
        run.model = replace(run.model, step=step)
    search = new_search(run)
    search.run(starts)
    conclude(search)
    if search.surface.step and search.points and not search.points[0].is_kink:
        _check_step(search.surface, search.points[0])
    return search


def _check_step(surface: Surface, point: Point) -> None:
    """Rounding can turn the gradient, and the search then converges to the wrong point."""
    longer = surface.gradients(point.u[:, None], np.zeros(1), point.mode, stretch=3)[:, 0]
    if not -(longer @ point.normal) > math.cos(_STEADY_TURN) * np.linalg.norm(longer):
        surface.run.doubt(
            f"The gradient at the design point turns when the difference step of {surface.step:g} is tripled, so "
            "this result is in doubt. Give a longer `step` if the model has few digits, and a shorter one if it "
            "is sharply curved."
        )


def new_search(run: Run) -> DesignPointSearch:
    """A search, not yet started, for the side of the limit state that the medians are not on."""
    space = StandardSpace(run)
    rng = generator_of(run.seed)
    surface = Surface(space, 1)
    for radius in (0, 1e-6):  # g may be 0/0 at the very origin
        (at_origin,) = surface.values(radius * rng.standard_normal((space.dimension, 1)))
        if not math.isnan(at_origin):
            break
    else:
        median = np.zeros(space.dimension)
        space.call_strictly(median)  # the model's own exception says more
        raise ModelError(
            f"The model returned NaN at {_place(space, median)}, the variables' medians. "
            f"{run.method} needs a value there."
        )
    return DesignPointSearch(surface if at_origin >= 0 else Surface(space, -1), rng)


def conclude(search: DesignPointSearch) -> None:
    _state_doubts(search.surface.run, search)
    if search.is_undercut:
        search.points.clear()


def _state_doubts(run: Run, search: DesignPointSearch) -> None:
    surface, points = search.surface, search.points
    if search.is_undercut:
        run.doubt(
            f"The search did not converge. g changes sign within a distance of {surface.crossed.distance:.3f} in "
            "standard normal space, but no design point was found that near: g may jump, be flat or be noisy "
            "there. Use failure_probability."
        )
        return
    if not points:
        verdict = "impossible" if surface.side > 0 else "certain"
        run.doubt(
            f"The search did not converge: g has the same sign wherever it looked. Failure may be {verdict}, or "
            "g may be flat. Use failure_probability."
        )
    elif surface.coarse:
        run.doubt(
            "The search converged only with long difference steps, so g may be noisy or rounded to a few digits. "
            "Such steps can hide a kink."
        )
    nearest = points[0].distance if points else math.inf
    # In logarithms, by the tail's leading term, since the probabilities may underflow.
    rivals = sum(
        math.exp((nearest**2 - p.distance**2) / 2) * (1 + nearest) / (1 + p.distance) for p in points[1:]
    )
    if rivals > _RIVALS_MATTER:
        run.doubt(
            f"There are several design points ({len(points)} found), and this result sees only the nearest. To "
            f"first order the others weigh up to {rivals:.2g} times as much as it does. Use failure_probability."
        )
    if surface.undefined.u is not None and surface.undefined.distance < nearest:
        likelier = ", which is more likely than the design point" if points else ""
        run.doubt(
            f"The model has no value at {_place(surface.space, surface.undefined.u)}{likelier}. "
            "This result leaves such points out."
        )


def _place(space: StandardSpace, u: Floats) -> str:
    return named_values(space.run.model.names, space.to_physical(u[:, None])[:, 0])


def first_order_fields(search: DesignPointSearch) -> dict[str, Any]:
    run, side = search.surface.run, search.surface.side
    joint = run.model.joint
    common = {"starts": search.starts, "converged": bool(search.points)}
    if not search.points:
        unknown = {
            field: dict.fromkeys(joint.marginals, math.nan)
            for field in ("design_point", "design_point_u", "importance")
        }
        d_pf = {
            f"{name}.{key}": math.nan for name, dist in joint.marginals.items() for key in dist.parameters
        }
        return {"beta": math.nan, "pf": math.nan, "design_points": (), "d_pf": d_pf, **unknown, **common}

    described = tuple(_described(search, point) for point in search.points)
    nearest = described[0]
    gradient = _correlated_gradient(run, side * search.points[0].normal)
    total = math.fsum(slope**2 for slope in gradient.values())
    density = math.exp(-(nearest.beta**2) / 2) / math.sqrt(2 * math.pi)
    return {
        "beta": nearest.beta,
        "pf": pf_of(nearest.beta),
        "design_point": nearest.x,
        "design_point_u": nearest.u,
        "design_points": described,
        "importance": {name: gradient.get(name, 0.0) ** 2 / total for name in joint.marginals},
        "d_pf": {
            key: 0.0 - density * slope for key, slope in beta_derivatives(joint, nearest.u, gradient).items()
        },
        **common,
    }


def _correlated_gradient(run: Run, alpha: Floats) -> dict[str, float]:
    """The gradient of beta in the correlated normals, from its gradient `alpha` in the independent ones."""
    places, factor = run.model.joint.factor(run.model.names)
    gradient = alpha.copy()
    gradient[places] = np.linalg.solve(factor.T, alpha[places])
    return dict(zip(run.model.names, gradient.tolist(), strict=True))


def _described(search: DesignPointSearch, point: Point) -> DesignPoint:
    run, joint = search.surface.run, search.surface.run.model.joint
    # z = R inv(R_taken) z_taken also places the variables that g does not take: at their likeliest, given the rest.
    weights = _correlated_gradient(run, point.u)
    z = {name: weights.get(name, 0.0) for name in joint.marginals}
    z |= zip(joint.correlated, (joint.matrix @ [z[name] for name in joint.correlated]).tolist(), strict=True)
    x = dict(
        zip(run.model.names, search.surface.space.to_physical(point.u[:, None])[:, 0].tolist(), strict=True)
    )
    x = {
        name: x[name] if name in x else float(dist.from_standard(z[name]))
        for name, dist in joint.marginals.items()
    }
    return DesignPoint(beta=0.0 + search.surface.side * point.distance, x=x, u=z, kink=point.is_kink)
