"""The failure probability of an expensive model: learn its sign, then sample the surrogate."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastrel.algorithms.kriging.ak_mcs import AkMcs, SignEstimate
from fastrel.algorithms.kriging.learner import Learner, by_name, substituted
from fastrel.algorithms.kriging.plan import Plan, Surrogate
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.core.estimate import beta_of, pf_of
from fastrel.core.run import Run
from fastrel.errors import ModelError, named_values
from fastrel.model.assemble import assemble, outputs
from fastrel.model.graph import Graph
from fastrel.model.model import Model, Part, parts_of
from fastrel.model.modes import parts
from fastrel.model.sampling import physical
from fastrel.variables import Normal
from fastrel.variables.joint import Joint

DEFAULT_TARGET = 0.02
_REACH = 3.0  # the standard deviations that make one unit of a view
_MOST_SAMPLES = 10**7


def estimate_by_kriging(run: Run, plan: Plan, target: float) -> tuple[list[str], dict[str, Any]]:
    """The methods used, in order, and the fields of the result."""
    model, graph = run.model, Graph()
    u = [graph.input(row) for row in range(len(model.names))]
    x = physical(graph, model, u)
    components = list(dict.fromkeys(parts_of(model.system)))
    root, *nodes = graph.adopt(model.graph, [model.root, *(part.node for part in components)], x.__getitem__)
    learner = Learner(run, plan, graph, parts(graph, root), _views(graph, model, u, x), sign_only=True)
    boundary, to_physical = AkMcs(learner, root), assemble(graph, outputs(x))

    def check_undefined(tolerable: float) -> None:
        """Raise if a point without a value is likely enough to matter."""
        undefined = learner.points[:, np.isnan(learner.values).any(axis=0)]
        if not undefined.size:
            return
        nearest = undefined[:, [np.linalg.norm(undefined, axis=0).argmin()]]
        point = to_physical(nearest)[:, 0]
        if not run.nan_fails and pf_of(float(np.linalg.norm(nearest))) > tolerable:
            if run.calls_left:
                list(run.sweep(learner.tape, 0, 1, inputs=nearest))  # the model's own exception says more
            run.refuse_nan(point)
        if undefined.size == learner.points.size:
            raise ModelError(
                f"The model had no value at any point, such as {named_values(model.names, point)}."
            )

    boundary.start()
    check_undefined(0.01)
    # The sampling takes at most a quarter of the variance allowed, and the surrogate the rest.
    signs, is_learnt = boundary.learn(2 * math.sqrt(0.75) * target)
    check_undefined(signs.probability / 100)

    emulated, (mean,) = learner.emulated([root])
    standard = Joint(dict.fromkeys(model.names, Normal(mean=0, std=1)), {})
    free = learner.free_run(replace(model, graph=emulated, root=mean, system=Part("g", mean), joint=standard))
    free.max_calls = _MOST_SAMPLES * max(1, round((0.01 / target) ** 2)) if signs.probability else 200_000
    used, fields = estimate(free, min(target / 2, 0.01))
    is_sampled = fields["converged"] or fields["cov"] <= target / 2
    for text in free.doubts:
        if "max_calls" not in text:  # that is the budget of true calls, and would not help
            run.doubt(f"On the surrogate: {text}")
    if signs.probability and not boundary.has_seen(signs.side):
        event = "failed" if signs.side > 0 else "survived"
        run.doubt(f"No call of the model {event}, so the estimate may be an artefact of the surrogate.")
    fields |= _with_error(fields, signs)
    agrees = _state_doubts(learner, signs, fields["pf"], target, is_learnt, is_sampled)

    rows = {node: graph.input(row) for row, node in enumerate(learner.targets)}
    values = assemble(graph, outputs(substituted(graph, nodes, rows)))(learner.values)
    return ["kriging", *used], fields | {
        "converged": is_learnt and is_sampled and agrees,
        "nan_count": int(np.isnan(learner.values).any(axis=0).sum()) * run.nan_fails,
        "surrogate": Surrogate(
            signs.error,
            by_name(model.names, to_physical(learner.points)),
            by_name([part.label for part in components], values),
        ),
    }


def _views(graph: Graph, model: Model, u: list[int], x: list[int]) -> list[list[int]]:
    """Standard space, and the variables themselves unless they are the same: g may be simpler in either."""

    def scaled(node: int, centre: float, unit: float) -> int:
        node = graph.apply("div", graph.apply("sub", node, graph.constant(centre)), graph.constant(unit))
        return graph.apply("max", graph.apply("min", node, graph.constant(1e6)), graph.constant(-1e6))

    views = [[scaled(node, 0, _REACH) for node in u]]
    marginals = [model.joint.marginals[name] for name in model.names]
    lower, middle, upper = np.array(
        [dist.from_standard(np.array([-_REACH, 0, _REACH])) for dist in marginals]
    ).T
    units = (upper - lower) / 2
    if not all(isinstance(dist, Normal) for dist in marginals) and (np.isfinite(units) & (units > 0)).all():
        views.append([scaled(*each) for each in zip(x, middle, units, strict=True)])
    return views


def _with_error(fields: dict[str, Any], signs: SignEstimate) -> dict[str, Any]:
    """The fields that change when the surrogate's error joins that of the sampling."""
    pf, (lower, upper) = fields["pf"], fields["confidence_interval"]
    scale = (pf if signs.side > 0 else 1 - pf) / signs.probability if signs.probability else 1.0
    down, up = (signs.below * scale, signs.above * scale)[:: signs.side]
    std_error = math.hypot(fields["std_error"], max(down, up) / 2)
    return {
        "std_error": std_error,
        "cov": std_error / pf if pf else math.inf,
        "confidence_interval": (
            max(pf - math.hypot(pf - lower, down), 0.0),
            min(pf + math.hypot(upper - pf, up), 1.0),
        ),
    }


def _state_doubts(
    learner: Learner, signs: SignEstimate, pf: float, target: float, is_learnt: bool, is_sampled: bool
) -> bool:
    """Say also whether the final sampling found what the learning had seen."""
    run, rarer = learner.run, pf if signs.side > 0 else 1 - pf
    if not signs.probability:
        run.doubt(
            f"The surrogate shows no {'failure' if signs.side > 0 else 'survival'} after {run.calls:,} calls. That "
            "does not show that there is none: g may be flat, or lead away from it."
        )
    if not (is_learnt or run.calls_left):
        run.budget_ran_out(signs.error / 2, target)
    if signs.probability and not is_sampled:
        run.doubt("The sampling of the surrogate did not reach its target; see the standard error.")
    if learner.is_flat.any() and signs.probability:
        run.doubt("A part of g had the same value at every call, and is taken to have it everywhere.")
    if signs.blur > max(10 * target, 0.2) * signs.probability:
        run.doubt(
            "g is noisy, or has detail that the surrogate cannot follow, on a scale that may change pf. The "
            "estimate is for the smoothed g."
        )
    if undefined := int(np.isnan(learner.values).any(axis=0).sum()):
        fate = "counted as failures" if run.nan_fails else "left out, as too unlikely to change pf"
        run.doubt(f"The model had no value at {undefined:,} of its {run.calls:,} points, which were {fate}.")
    # The pool's own error grows with the number of its levels.
    allowed = 1.5 + beta_of(signs.probability) ** 2 / 10
    if is_learnt and rarer > allowed * signs.probability:
        run.doubt(
            "The final sampling found more of the event than the learning had seen, so part of it rests on a "
            "region in which the surrogate was not tested."
        )
        return False
    return True
