"""The feasible region of interval variables, and the search of it for the extremes of a function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from fastrel import checks
from fastrel.arrays import Bools, Floats
from fastrel.core.effort import ByEffort
from fastrel.core.run import Run
from fastrel.errors import InputError, ModelError, UndefinedError, named_values, shown
from fastrel.kernels.ranges import Found, Objective, SearchSettings
from fastrel.model.graph import Graph
from fastrel.model.model import Constraint, Model
from fastrel.model.objective import objective_of
from fastrel.runtime.seeds import generator_of, key_of

MAX_INTERVALS = 1000  # a local search costs the cube of their number
MISS = 1e-10  # a point that counts as feasible misses a constraint by less than this share of the box
_PROOF_STEPS = 4e7  # boxes times operations, for each extreme: a few seconds
# The range of boxes for a proof, whatever the length of the formula; the upper bounds memory.
_BOXES = 2000, 10**6
# starts, scatter, scan and hops: see kernels/ranges/ranges.h.
_SEARCH = ByEffort((96, 128, 64, 25), (4, 32, 32, 8))
_FULL_SIZE = ByEffort(16, 30)  # beyond so many variables the starts are cut in proportion


@dataclass(frozen=True)
class Limits:
    """The user's options for a search."""

    tolerance: float = 1e-6
    max_boxes: int | None = None
    starts: int | None = None

    @classmethod
    def checked(cls, tolerance: float, max_boxes: float | None, starts: int | None) -> "Limits":
        return cls(
            checks.fraction(tolerance, "tolerance"),
            None if max_boxes is None else checks.count(max_boxes, "max_boxes"),
            None if starts is None else checks.count(starts, "starts", most=10**6),
        )


@dataclass(frozen=True)
class Region:
    """A box and its constraints. The graph's inputs are the variables `names`."""

    run: Run
    limits: Limits
    names: tuple[str, ...]
    box: Floats
    graph: Graph
    constraints: Sequence[Constraint]

    @classmethod
    def of(cls, run: Run, model: Model, limits: Limits) -> "Region":
        """`model` has interval variables alone. Nodes are added to a copy of its graph."""
        if len(model.names) > MAX_INTERVALS:
            raise InputError(f"The model has {len(model.names):,} intervals; the limit is {MAX_INTERVALS:,}.")
        intervals = [model.intervals[name] for name in model.names]
        box = np.array([[each.lower for each in intervals], [each.upper for each in intervals]])
        return cls(run, limits, model.names, box, model.graph.copy(), model.constraints)

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def span(self) -> Floats:
        return np.asarray(self.box[1] - self.box[0])

    @cached_property
    def centre(self) -> Floats:
        return np.asarray(self.box[0] + self.span / 2)

    def scattered(self, count: int) -> Floats:
        """Points of the box, as columns. They ignore the constraints."""
        unit_points = generator_of(self.run.seed).random((count, self.size))
        return np.asarray((self.box[0] + unit_points * self.span).T)

    @property
    def is_equality(self) -> Bools:
        return np.array([constraint.is_equality for constraint in self.constraints], dtype=bool)

    def with_constraints(self, constraints: Sequence[Constraint]) -> "Region":
        return replace(self, constraints=constraints)

    def objective(self, root: int, *, prove: bool = True) -> Objective:
        return objective_of(self.graph, root, self.constraints, self.size, prove=prove)

    def settings(self, objective: Objective, work: float = 1) -> SearchSettings:
        """For one box; or for each of many, with a fraction `work` of a full search."""
        boxes = self.limits.max_boxes or int(min(max(_PROOF_STEPS / objective.length, _BOXES[0]), _BOXES[1]))
        effort = self.run.effort
        starts, scatter, scan, hops = _SEARCH[effort]
        starts = self.limits.starts or max(2, int(starts * min(1, _FULL_SIZE[effort] / self.size)))
        if work < 1:
            starts, scatter, scan = int(starts * work), scatter // 2, scan // 2
            hops = int(hops * min(1, 2 * work**0.5))
        return SearchSettings(
            boxes=max(int(boxes * work), min(boxes, 1000)),
            starts=max(starts, 2 if work < 1 and effort.is_thorough else 1),
            scatter=scatter,
            scan=scan,
            hops=hops,
            tolerance=self.limits.tolerance,
            seed=key_of(self.run.seed)[0],
        )

    def find(
        self,
        objective: Objective,
        boxes: Floats | None = None,
        /,
        hints: Floats | None = None,
        *,
        work: float = 1,
        **changes: Any,
    ) -> Found:
        """The extremes over each of `boxes`, by default the whole. `changes` are to fields of the settings."""
        boxes = self.box[None] if boxes is None else boxes
        hints = np.empty((2, 0, self.size)) if hints is None else hints
        settings = self.settings(objective, work)._replace(**changes)
        hints = np.broadcast_to(hints, (len(boxes), *hints.shape[-3:]))
        found = self.run.search(objective, boxes, hints, settings)
        if found.undefined is None and np.isnan(found.noise).any():
            text = "A proof in the checkpoint rested on an earlier release's guess at the rounding of g."
            self.run.warn("checkpoint_unused", f"{text} It was made again, so the result is not affected.")
            found = self.run.search(objective, boxes, hints, settings._replace(seed=settings.seed ^ 1))
        if found.undefined is not None:
            self.refuse_point(objective, found.undefined)
        return found

    def refuse_point(self, objective: Objective, point: Floats) -> NoReturn:
        """Raise the model's own exception there, if it has one."""
        g = self.run.diagnose(objective.tape, point)[0]
        self.refuse("unbounded" if np.isinf(g) else "undefined", f"the model gives {g}", point)

    def refuse(self, fault: str, cause: str, point: Floats, subject: str = "g") -> NoReturn:
        try:
            self.run.explain_nan(dict(zip(self.names, point, strict=False)))
        except ModelError as error:
            raise UndefinedError(f"{subject} is undefined within the intervals. {error}") from error.__cause__
        raise UndefinedError(
            f"{subject} is {fault} within the intervals: {cause} at {named_values(self.names, point)}. Narrow "
            "the intervals, add a constraint, or mend the model."
        )

    def refuse_empty(self, is_proved: bool) -> NoReturn:
        """Name a set of constraints that conflict, from which none can be left out."""
        zero, blamed = self.graph.constant(0), list(self.constraints)
        for constraint in self.constraints if len(blamed) <= 50 and is_proved else ():
            others = self.with_constraints([each for each in blamed if each is not constraint])
            if others.constraints and np.isinf(others.find(others.objective(zero), work=0.05).bounds).all():
                blamed = list(others.constraints)
        texts = list(dict.fromkeys(shown(constraint.text) for constraint in blamed))
        listed = " and ".join(texts[:8]) + " and the rest" * (len(texts) > 8) + " together" * (len(texts) > 1)
        lead = "are infeasible: no point" if is_proved else "seem infeasible: the search found no point"
        raise InputError(
            f"The constraints {lead} within the intervals {'' if is_proved else 'that '}meets {listed}."
        )
