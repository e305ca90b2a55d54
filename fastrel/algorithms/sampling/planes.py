"""The first-order probability of a system: that of its parts' tangent planes, with their correlations."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.form.first_order import FormMode, form_modes, importance_along, relative_weights
from fastrel.algorithms.form.parts import part_points
from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.algorithms.form.surface import Point
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.arrays import Floats, Pair
from fastrel.core.effort import THOROUGH
from fastrel.core.run import Run
from fastrel.errors import shown
from fastrel.lazy import special
from fastrel.model.graph import Graph
from fastrel.model.model import Group, Model, Part, fold, members_in, parts_of
from fastrel.numerics.designs import latin_hypercube
from fastrel.numerics.normal import pf_of
from fastrel.runtime.seeds import generator_of
from fastrel.variables import Normal
from fastrel.variables.joint import Joint

_LINES, _FEWEST_LINES = 2**12, 16  # for a plane of a series system; the most leave an error of about 0.1 %
_CROSSINGS = 2**24  # of a line with a plane, in all: a tenth of a second
_TARGET, _MOST_DRAWS = (
    0.005,
    2**28,
)  # for other systems: far within FORM's own error, and a few seconds at most
_MISFIT = 0.1  # standard deviations: at beta = 3, that moves pf by a third
_NO_SLOPE = 1e-12  # a smaller part of a unit normal is what a search leaves of zero


@dataclass(frozen=True, kw_only=True, repr=False)
class FirstOrderSystem:
    """The fields are those of the result of `form`."""

    modes: Mapping[str, FormMode] = field(default_factory=dict)
    system_pf: float = math.nan
    system_pf_error: float = math.nan
    system_importance: Mapping[str, float] = field(default_factory=dict)


class _Planes(NamedTuple):
    """The least ("min") or the greatest ("max") of its members. A design point stands for `side` times its plane."""

    op: str
    members: Sequence["_Planes | Point"]
    side: int = 1

    def points(self) -> Iterator[tuple[Point, int]]:
        for member in self.members:
            yield from [(member, self.side)] if isinstance(member, Point) else member.points()

    def at(self, u: Floats) -> float:
        values = (
            self.side * float(each.distance - each.normal @ u) if isinstance(each, Point) else each.at(u)
            for each in self.members
        )
        return min(values, default=math.inf) if self.op == "min" else max(values, default=-math.inf)

    @property
    def is_series(self) -> bool:
        inner = (member.is_series for member in self.members if isinstance(member, _Planes))
        return (self.op == "min" or len(self.members) == 1) and all(inner)


def first_order_system(search: DesignPointSearch) -> FirstOrderSystem:
    """A g that is all one part is the system of its design points."""
    surface, run, model = search.surface, search.surface.run, search.surface.run.model
    modes, planes = dict[str, FormMode](), _of_points(search.points, surface.side)
    if isinstance(model.layout, Group):
        found = part_points(search)
        modes = form_modes(search, found)
        own = dict(zip(modes, map(_of_points, found, (part.side for part in surface.parts)), strict=True))
        planes = fold(model.layout, lambda part: own[part.label], _Planes)
        _warn_of_parts(run, {part.label: own[part.label] for part in parts_of(model.layout)}, modes)
    if not search.points:
        return FirstOrderSystem(modes=modes, system_importance=dict.fromkeys(model.joint.marginals, math.nan))

    if abs(miss := planes.at(search.points[0].u)) > _MISFIT:
        run.warn(
            "planes_misfit",
            f"The parts' tangent planes pass {abs(miss):.2g} standard deviations from the system's design point, so "
            "system_pf may be far off. Use failure_probability.",
        )
    signed = list(planes.points())
    betas = np.array([side * point.distance for point, side in signed])
    normals = np.array([side * point.normal for point, side in signed]).reshape(-1, surface.dimension)
    pf, error = (
        _union(betas, normals, run.seed) if planes.is_series else _sampled(run, planes, betas, normals)
    )
    for name in members_in(model.layout, "min") if pf else []:
        modes[name] = replace(modes[name], share=min(modes[name].pf / pf, 1.0))
    # In a parallel system the parts' own points are not where it fails.
    points = [point for point, _ in signed] if planes.is_series and surface.side > 0 else []
    weights = np.array(relative_weights(points := points or search.points))
    shares = (
        weights @ [list(importance_along(model, point.normal).values()) for point in points] / weights.sum()
    )
    importance = dict(zip(model.joint.marginals, shares.tolist(), strict=True))
    return FirstOrderSystem(modes=modes, system_pf=pf, system_pf_error=error, system_importance=importance)


def _of_points(points: Sequence[Point], side: int) -> _Planes:
    return _Planes("min" if side > 0 else "max", points, side)


def _warn_of_parts(run: Run, parts: Mapping[str, _Planes], modes: Mapping[str, FormMode]) -> None:
    if lost := [name for name in parts if math.isnan(modes[name].beta)]:
        run.warn(
            "part_left_out",
            f"No design point was found for {shown(lost)}. system_pf takes such a part to keep the sign that it has "
            "at the medians, though its g may only be flat there. Use failure_probability.",
        )
    if kinked := [name for name, each in parts.items() if any(point.is_kink for point, _ in each.points())]:
        run.warn(
            "design_point_kink",
            f"A design point of {shown(kinked)} lies on a kink, where a plane fits badly. Use failure_probability.",
        )


def _union(betas: Floats, normals: Floats, seed: int) -> Pair:
    """The probability beyond any of the planes, and the standard error of its integration.

    Each plane adds what lies beyond it and no likelier one. On a line along its normal that is an interval.
    """
    if len(betas) < 2:
        return math.fsum(map(pf_of, betas)), 0.0
    order = np.argsort(betas)
    betas, factor = betas[order], _reduced(normals[order]).T
    alone, correlations = special.ndtr(-betas), factor.T @ factor
    if not alone[0]:
        return 0.0, 0.0
    heights = factor.T @ special.ndtri(latin_hypercube(len(factor), _LINES, generator_of(seed)).T)
    overlaps, first = np.zeros(_LINES), 0
    for k in range(1, len(betas)):
        count = int(np.clip(_CROSSINGS * alone[k] / alone.sum() / k, _FEWEST_LINES, _LINES))
        lines, first = (first + np.arange(count)) % _LINES, first + count
        slopes = correlations[:k, [k]]
        room = betas[:k, None] - heights[:k, lines] + slopes * heights[k, lines]
        ends = room / np.where(np.abs(slopes) < _NO_SLOPE, _NO_SLOPE, slopes)
        rises = slopes[:, 0] > -_NO_SLOPE
        lower, upper = ends[~rises].max(axis=0, initial=betas[k]), ends[rises].min(axis=0, initial=np.inf)
        own = np.maximum(special.ndtr(-lower) - special.ndtr(-upper), 0)
        overlaps[lines] += (alone[k] - own) / alone[0] * _LINES / count
    pf, error = alone.sum() - alone[0] * overlaps.mean(), alone[0] * overlaps.std() / math.sqrt(_LINES)
    return float(np.clip(pf, alone[0], 1)), float(error)


def _sampled(run: Run, planes: _Planes, betas: Floats, normals: Floats) -> Pair:
    """By sampling a model of the planes, in the coordinates in which it has the fewest terms."""
    choices = (
        normals[:, np.abs(normals).max(axis=0, initial=0) > _NO_SLOPE],
        _reduced(normals),
    )
    slopes = min(choices, key=lambda each: np.count_nonzero(np.abs(each) > _NO_SLOPE))
    graph, rows = Graph(), zip(betas.tolist(), slopes.tolist(), strict=True)

    def node(member: _Planes | Point) -> int:
        if isinstance(member, _Planes):
            empty = [graph.constant(math.inf if member.op == "min" else -math.inf)]
            return graph.join(member.op, list(map(node, member.members)) or empty)
        beta, row = next(rows)
        terms = (
            graph.apply("mul", graph.constant(-a), graph.input(j))
            for j, a in enumerate(row)
            if abs(a) > _NO_SLOPE
        )
        return graph.join("add", [graph.constant(beta), *terms])

    root, names = node(planes), tuple(f"u{j}" for j in range(max(slopes.shape[1], 1)))
    joint = Joint(dict.fromkeys(names, Normal(mean=0, std=1)), {})
    free = run.aside(
        Model(graph, root, names, joint, Part("g", root)), THOROUGH, _MOST_DRAWS // len(names), run.threads
    )
    found = estimate(free, _TARGET)[1]
    run.relay((each for each in free.warnings if each.code != "budget_spent"), "For system_pf: ")
    return found.pf, found.std_error


def _reduced(normals: Floats) -> Floats:
    """The same rows, in no more coordinates than there are rows."""
    return np.asarray(np.linalg.qr(normals.T, mode="r")).T
