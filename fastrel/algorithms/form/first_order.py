"""FORM from start to end: the search with its warnings, and what the tangent plane at the design point gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fastrel import checks
from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.algorithms.form.step_size import LONGEST_STEP
from fastrel.algorithms.form.surface import Point, Surface
from fastrel.arrays import Floats
from fastrel.core.run import Run
from fastrel.core.standard_space import StandardSpace
from fastrel.errors import InputError, ModelError, named_values
from fastrel.numerics.normal import normal_density, pf_of
from fastrel.runtime.seeds import generator_of
from fastrel.variables.sensitivity import beta_derivatives

_RIVALS_MATTER = 0.05  # as a share of pf: less is within FORM's own error
_STEADY_TURN = 0.05  # radians, which move beta by about 0.1 %
_MOST_STARTS = 10_000  # more is a slip, and would fill the memory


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
class FirstOrder:
    """The fields are those of the result of `form`."""

    converged: bool
    beta: float
    pf: float
    design_point: Mapping[str, float]
    design_point_u: Mapping[str, float]
    design_points: tuple[DesignPoint, ...]
    importance: Mapping[str, float]
    d_pf: Mapping[str, float]
    starts: int


def search_design_points(run: Run, starts: int | None, step: float | None) -> DesignPointSearch:
    """A finished search, on a branch with the warnings. If its nearest point cannot be trusted, it has no points."""
    starts = None if starts is None else checks.count(starts, "starts", most=_MOST_STARTS)
    if step is not None:
        step = checks.positive(step, "step")
        if step > LONGEST_STEP:
            raise InputError(f"step is in standard deviations, and at most {LONGEST_STEP:g}; got {step:g}.")
    search = new_search(run.branch(replace(run.model, step=step or 0.0)))
    search.run(starts)
    conclude(search)
    if search.surface.step and search.points and not search.points[0].is_kink:
        _check_step(search.surface, search.points[0])
    return search


def _check_step(surface: Surface, point: Point) -> None:
    """Rounding can turn the gradient, and the search then converges to the wrong point."""
    longer = surface.gradients(point.u[:, None], np.zeros(1), point.mode, stretch=3)[:, 0]
    if not -(longer @ point.normal) > math.cos(_STEADY_TURN) * np.linalg.norm(longer):
        surface.run.warn(
            "step_size",
            f"The gradient at the design point turns when the difference step of {surface.step:g} is tripled, so "
            "this result is in doubt. Give a longer `step` if the model has few digits, and a shorter one if it "
            "is sharply curved.",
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
        space.diagnose(median)
        raise ModelError(
            f"The model returned NaN at {_place(space, median)}, the variables' medians. FORM needs a value there."
        )
    return DesignPointSearch(surface if at_origin >= 0 else Surface(space, -1), rng)


def conclude(search: DesignPointSearch, instead: str = "failure_probability") -> None:
    """Warn, naming what to use `instead`, and drop design points that a nearer crossing shows to be wrong."""
    run, surface, points = search.surface.run, search.surface, search.points
    if search.is_undercut:
        run.warn(
            "no_design_point",
            f"The search did not converge. g changes sign within a distance of {surface.crossed.distance:.3f} in "
            "standard normal space, but no design point was found that near: g may jump, be flat or be noisy "
            f"there. Use {instead}.",
        )
        points.clear()
        return
    if not points:
        verdict = "impossible" if surface.side > 0 else "certain"
        run.warn(
            "no_design_point",
            f"The search did not converge: g has the same sign wherever it looked. Failure may be {verdict}, or "
            f"g may be flat. Use {instead}.",
        )
    elif surface.coarse:
        run.warn(
            "noisy_model",
            "The search converged only with long difference steps, so g may be noisy or rounded to a few digits. "
            "Such steps can hide a kink.",
        )
    nearest = points[0].distance if points else math.inf
    # In logarithms, by the tail's leading term, since the probabilities may underflow.
    others = [point.distance for point in points[1:]]
    rivals = sum(math.exp((nearest**2 - each**2) / 2) * (1 + nearest) / (1 + each) for each in others)
    if rivals > _RIVALS_MATTER:
        run.warn(
            "several_design_points",
            f"There are several design points ({len(points)} found), and this result sees only the nearest. To "
            f"first order the others weigh up to {rivals:.2g} times as much as it does. Use {instead}.",
        )
    if surface.undefined.u is not None and surface.undefined.distance < nearest:
        likelier = ", which is more likely than the design point" if points else ""
        run.warn(
            "nan_left_out",
            f"The model has no value at {_place(surface.space, surface.undefined.u)}{likelier}. "
            "This result leaves such points out.",
        )


def _place(space: StandardSpace, u: Floats) -> str:
    return named_values(space.run.model.names, space.to_physical(u[:, None])[:, 0])


def first_order(search: DesignPointSearch) -> FirstOrder:
    """NaN throughout if the search has no points."""
    run, joint = search.surface.run, search.surface.run.model.joint
    described = tuple(_described(search, point) for point in search.points)
    importance = dict.fromkeys(joint.marginals, math.nan)
    d_pf = dict.fromkeys(run.model.parameter_keys, math.nan)
    nearest = DesignPoint(beta=math.nan, x=importance.copy(), u=importance.copy(), kink=False)
    if described:
        nearest, alpha = described[0], search.surface.side * search.points[0].normal
        gradient = run.model.transform.gradient_in_z(alpha)
        total, density = math.fsum(each**2 for each in gradient.values()), normal_density(nearest.beta)
        importance = {name: gradient.get(name, 0.0) ** 2 / total for name in joint.marginals}
        d_pf = {key: 0.0 - density * d for key, d in beta_derivatives(joint, nearest.u, gradient).items()}
    return FirstOrder(
        converged=bool(described),
        beta=nearest.beta,
        pf=pf_of(nearest.beta),
        design_point=nearest.x,
        design_point_u=nearest.u,
        design_points=described,
        importance=importance,
        d_pf=d_pf,
        starts=search.starts,
    )


def _described(search: DesignPointSearch, point: Point) -> DesignPoint:
    run, joint = search.surface.run, search.surface.run.model.joint
    z = run.model.transform.likeliest_z(point.u)
    taken = search.surface.space.to_physical(point.u[:, None])[:, 0]
    known = dict(zip(run.model.names, taken.tolist(), strict=True))
    x = {k: known[k] if k in known else float(joint.marginals[k].from_standard(z[k])) for k in z}
    return DesignPoint(beta=0.0 + search.surface.side * point.distance, x=x, u=z, kink=point.is_kink)
