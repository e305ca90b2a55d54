"""FORM from start to end: the search with its warnings, and what the tangent plane at the design point gives."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastrel import checks
from fastrel.algorithms.form.boundary import ACROSS
from fastrel.algorithms.form.rounding import warn_of_rounding
from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.algorithms.form.step_size import LONGEST_STEP
from fastrel.algorithms.form.surface import Point, Surface
from fastrel.arrays import Floats
from fastrel.core.run import Run
from fastrel.core.standard_space import StandardSpace
from fastrel.errors import InputError, ModelError, named_values
from fastrel.model.model import Model
from fastrel.numerics.normal import normal_density, pf_of
from fastrel.runtime.seeds import generator_of
from fastrel.variables.sensitivity import beta_derivatives

RIVALS_MATTER = 0.05  # as a share of pf: less is within FORM's own error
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


@dataclass(frozen=True, kw_only=True)
class FormMode:
    """FORM's result for one part of a system by itself. The numbers are NaN if no design point was found.

    `share` is `pf` over `system_pf`, for a part whose failure is the system's, and otherwise NaN.
    """

    beta: float
    pf: float
    alpha: Mapping[str, float]
    design_point: Mapping[str, float]
    share: float = math.nan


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
    alpha: Mapping[str, float] = field(default_factory=dict)


def search_design_points(run: Run, starts: int | None, step: float | None) -> DesignPointSearch:
    """A finished search, on a branch with the warnings. If its nearest point cannot be trusted, it has no points."""
    starts = None if starts is None else checks.count(starts, "starts", most=_MOST_STARTS)
    if step is not None:
        step = checks.positive(step, "step")
        if step > LONGEST_STEP:
            raise InputError(f"step is in standard deviations, and at most {LONGEST_STEP:g}; got {step:g}.")
    search = new_search(
        run.branch(replace(run.model, step=step or 0.0)), list(run.model.named_parts.values())
    )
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


def new_search(run: Run, parts: Sequence[int] = ()) -> DesignPointSearch:
    """A search, not yet started, for the side of the limit state that the medians are not on.

    It can also search the `parts`, which are nodes of the model.
    """
    space = StandardSpace(run)
    rng = generator_of(run.seed)
    surface = Surface(space, 1, parts)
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
    return DesignPointSearch(surface if at_origin >= 0 else Surface(space, -1, parts), rng)


def conclude(search: DesignPointSearch, instead: str = "failure_probability") -> None:
    """Warn, naming what to use `instead`, and drop design points that a nearer crossing shows to be wrong."""
    run, surface, points = search.surface.run, search.surface, search.points
    if not surface.has_all_modes:
        run.warn_of_modes()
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
    else:
        warn_of_rounding(run)
    nearest, rivals = points[0].distance if points else math.inf, sum(relative_weights(points)[1:])
    if (
        points
        and points[0].inside is not None
        and np.linalg.norm(points[0].inside - points[0].u) < ACROSS / 2
    ):
        run.warn(
            "thin_region",
            f"g changes sign again just beyond the design point, so a plane overstates that region. Use {instead}.",
        )
    if rivals > RIVALS_MATTER:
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


def relative_weights(points: Sequence[Point]) -> list[float]:
    """Each one's first-order probability over the nearest's, by the tail's leading term, which cannot underflow."""
    nearest = min((point.distance for point in points), default=0.0)
    distances = (point.distance for point in points)
    return [math.exp((nearest**2 - each**2) / 2) * (1 + nearest) / (1 + each) for each in distances]


def _place(space: StandardSpace, u: Floats) -> str:
    return named_values(space.run.model.names, space.to_physical(u[:, None])[:, 0])


def first_order(search: DesignPointSearch) -> FirstOrder:
    """NaN throughout if the search has no points."""
    run, joint = search.surface.run, search.surface.run.model.joint
    side = search.surface.side
    described = tuple(_described(search, search.points, [side] * len(search.points)))
    importance = dict.fromkeys(joint.marginals, math.nan)
    alpha = importance.copy()
    d_pf = dict.fromkeys(run.model.parameter_keys, math.nan)
    nearest = DesignPoint(beta=math.nan, x=importance.copy(), u=importance.copy(), kink=False)
    if described:
        nearest, into_failure = described[0], side * search.points[0].normal
        gradient, density = run.model.transform.gradient_in_z(into_failure), normal_density(nearest.beta)
        importance, alpha = importance_along(run.model, into_failure), _alpha(run.model, into_failure)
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
        alpha=alpha,
    )


def importance_along(model: Model, normal: Floats) -> dict[str, float]:
    """Each variable's share of the variance of a plane, leaving out the covariances."""
    gradient = model.transform.gradient_in_z(normal)
    total = math.fsum(each**2 for each in gradient.values())
    return {name: gradient.get(name, 0.0) ** 2 / total for name in model.joint.marginals}


def form_modes(search: DesignPointSearch, found: Sequence[Sequence[Point]]) -> dict[str, FormMode]:
    """From the design points of each part."""
    model, sides = search.surface.run.model, [part.side for part in search.surface.parts]
    firsts = [(points[0], side) for points, side in zip(found, sides, strict=True) if points]
    described = _described(search, [point for point, _ in firsts], [side for _, side in firsts])
    modes, unknown = {}, dict.fromkeys(model.joint.marginals, math.nan)
    for (name, node), points, side in zip(model.named_parts.items(), found, sides, strict=True):
        beta, alpha, x = math.nan if model.graph.value(node) is None else side * math.inf, unknown, unknown
        if points:
            point = next(described)
            beta, alpha, x = point.beta, _alpha(model, side * points[0].normal), dict(point.x)
        modes[name] = FormMode(beta=beta, pf=pf_of(beta), alpha=alpha, design_point=x)
    return modes


def _alpha(model: Model, into_failure: Floats) -> dict[str, float]:
    return {name: 0.0 - z for name, z in model.transform.likeliest_z(into_failure).items()}


def _described(
    search: DesignPointSearch, points: Sequence[Point], sides: Sequence[int]
) -> Iterator[DesignPoint]:
    model, space = search.surface.run.model, search.surface.space
    taken = space.to_physical(np.array([point.u for point in points]).T).T.tolist() if points else []
    for point, side, values in zip(points, sides, taken, strict=True):
        z, known = model.transform.likeliest_z(point.u), dict(zip(model.names, values, strict=True))
        x = {k: known[k] if k in known else float(model.joint.marginals[k].from_standard(z[k])) for k in z}
        yield DesignPoint(beta=0.0 + side * point.distance, x=x, u=z, kink=point.is_kink)
