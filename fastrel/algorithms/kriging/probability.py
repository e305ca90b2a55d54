"""The failure probability of an expensive model: learn its sign, then sample the surrogate."""

import math
from dataclasses import replace

import numpy as np

from fastrel.algorithms.kriging.ak_mcs import AkMcs
from fastrel.algorithms.kriging.calls import Calls, by_name
from fastrel.algorithms.kriging.patchwork import Patchwork
from fastrel.algorithms.kriging.plan import Plan, Surrogate
from fastrel.algorithms.kriging.signs import SignEstimate
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.algorithms.sampling.stopping import AMPLE_CALLS
from fastrel.arrays import Floats
from fastrel.core.estimate import PfEstimate
from fastrel.core.run import Run
from fastrel.errors import ModelError, named_values
from fastrel.model.assemble import tape_of
from fastrel.model.graph import Graph
from fastrel.model.model import Model, Part, parts_of
from fastrel.model.modes import parts
from fastrel.model.sampling import physical
from fastrel.numerics.normal import beta_of, pf_of
from fastrel.runtime.seeds import Stream, generator_of
from fastrel.variables import Normal
from fastrel.variables.joint import Joint

DEFAULT_TARGET = 0.02  # a finer one costs true calls for digits that the inputs seldom have
_REACH = 3.0  # the standard deviations that make one unit of a view
_EDGE = 1e6  # of a view, which a heavy tail must not take to infinity
_MOST_SAMPLES = 10**7  # of the surrogate, for a target of 1 %: a few seconds
_NEGLIGIBLE = 0.01  # a point without a value that is less likely, beside pf, cannot move it by its error
_MOST_BRANCHES = 64  # each takes a fit in every round; with more, the pieces are found as in a black box
_NOISY = 0.2  # of pf: the least share within the noise of zero that could bias it by more than its error


def estimate_by_kriging(run: Run, plan: Plan, target: float) -> tuple[list[str], PfEstimate, Surrogate]:
    """The methods used, in order, the estimate, and the surrogate behind it."""
    model, graph = run.model, Graph()
    u = [graph.input(row) for row in range(len(model.names))]
    x = physical(graph, model, u)
    components = list(dict.fromkeys(parts_of(model.system)))
    root, *nodes = graph.adopt(model.graph, [model.root, *(part.node for part in components)], x.__getitem__)
    by_modes = _by_modes(graph, model, root, x)
    targets = dict.fromkeys([root, *nodes, *parts(graph, root), *parts(graph, by_modes)])
    calls = Calls(run, plan, graph, list(targets), _views(graph, model, u, x))
    rng = generator_of(run.seed, Stream.DESIGN)
    patchwork = Patchwork(calls, root, by_modes, rng)
    ak_mcs, to_physical = AkMcs(patchwork, rng), tape_of(graph, x)

    def without_value() -> Floats:
        """The points that were to be fitted and have none. A probe need not have one."""
        return calls.points[:, patchwork.taken[np.isnan(calls.values_of([root])[0, patchwork.taken])]]

    def check_undefined(tolerable: float) -> None:
        """Raise if a point without a value is likely enough to matter."""
        if not (undefined := without_value()).size:
            return
        nearest = undefined[:, [np.linalg.norm(undefined, axis=0).argmin()]]
        point = to_physical(nearest)[:, 0]
        if not run.nan_fails and pf_of(float(np.linalg.norm(nearest))) > tolerable:
            if run.calls_left:
                run.diagnose(calls.tape, nearest[:, 0])
            run.refuse_nan(point)
        if undefined.size == calls.points.size:
            raise ModelError(
                f"The model had no value at any point, such as {named_values(model.names, point)}."
            )

    ak_mcs.start()
    check_undefined(_NEGLIGIBLE)
    # The sampling takes at most a quarter of the variance allowed, and the surrogate the rest.
    signs, is_learnt = ak_mcs.learn(2 * math.sqrt(0.75) * target)
    check_undefined(_NEGLIGIBLE * signs.probability)

    emulated, mean = patchwork.emulated()
    standard = Joint(dict.fromkeys(model.names, Normal(mean=0, std=1)), {})
    samples = _MOST_SAMPLES * max(1, round((0.01 / target) ** 2)) if signs.probability else AMPLE_CALLS
    surrogate = replace(model, graph=emulated, root=mean, system=Part("g", mean), joint=standard)
    free = calls.free_run(surrogate, samples)
    used, found = estimate(free, min(target / 2, 0.01))
    is_sampled = found.converged or found.cov <= target / 2
    # These two advise a larger budget of true calls, which would not help.
    kept = [each for each in free.warnings if each.code not in ("budget_spent", "short_search")]
    run.relay(kept, "On the surrogate: ")
    if signs.probability and not ak_mcs.has_seen(signs.side):
        event = "failed" if signs.side > 0 else "survived"
        text = f"No call of the model {event}, so the estimate may be an artefact of the surrogate."
        run.warn("surrogate_only", text)
    undefined = without_value().shape[1]
    agrees = _warn(patchwork, signs, found.pf, target, is_learnt, is_sampled, undefined)
    is_blocked = is_learnt and ak_mcs.probes.is_blocked
    if is_blocked or not (is_learnt or run.calls_left):
        cause = (
            "in some directions the model has no value that far out" if is_blocked else "the calls ran out"
        )
        text = f"Other ways to fail were not ruled out as far out as they could change pf: {cause}."
        run.warn("surrogate_unprobed", text)

    values, nan_count = calls.values_of(nodes), undefined * run.nan_fails
    converged = is_learnt and is_sampled and agrees and not is_blocked
    found = replace(_with_error(found, signs), converged=converged, nan_count=nan_count)
    # Users fit models of their own to these, which a probe without a value would stop.
    is_listed = np.isfinite(values).all(axis=0) | np.isin(np.arange(calls.count), patchwork.taken)
    points, labels = to_physical(calls.points[:, is_listed]), [part.label for part in components]
    report = Surrogate(signs.error, by_name(model.names, points), by_name(labels, values[:, is_listed]))
    return ["kriging", *used], found, report


def _by_modes(graph: Graph, model: Model, root: int, x: list[int]) -> int:
    """The least of the failure modes, whose leaves are free of the switches that lead to failure; or else `root`."""
    if not (model.has_all_modes and any(mode.settings for mode in model.modes)):
        return root
    modes = [model.in_mode(mode) for mode in model.modes]
    least = graph.join("min", graph.adopt(modes[-1].graph, [mode.root for mode in modes], x.__getitem__))
    return least if len(parts(graph, least)) <= len(parts(graph, root)) + _MOST_BRANCHES else root


def _views(graph: Graph, model: Model, u: list[int], x: list[int]) -> list[list[int]]:
    """Standard space, and the variables themselves unless they are the same: g may be simpler in either."""

    def scaled(node: int, centre: float, unit: float) -> int:
        node = graph.apply(
            "div", graph.apply("sub", node, graph.constant(centre)), graph.constant(unit * _EDGE)
        )
        # Not by min and max, whose branches would be failure modes of the surrogate.
        return graph.apply("mul", graph.apply("tanh", node), graph.constant(_EDGE))

    views = [[scaled(node, 0, _REACH) for node in u]]
    marginals = [model.joint.marginals[name] for name in model.names]
    reach = np.array([-_REACH, 0, _REACH])
    lower, middle, upper = np.array([dist.from_standard(reach) for dist in marginals]).T
    units = (upper - lower) / 2
    if not all(isinstance(dist, Normal) for dist in marginals) and (np.isfinite(units) & (units > 0)).all():
        views.append([scaled(*each) for each in zip(x, middle, units, strict=True)])
    return views


def _with_error(found: PfEstimate, signs: SignEstimate) -> PfEstimate:
    """The surrogate's error joins that of the sampling."""
    pf, (lower, upper) = found.pf, found.confidence_interval
    scale = (pf if signs.side > 0 else 1 - pf) / signs.probability if signs.probability else 1.0
    down, up = (signs.below * scale, signs.above * scale)[:: signs.side]
    std_error = math.hypot(found.std_error, max(down, up) / 2)
    interval = max(pf - math.hypot(pf - lower, down), 0.0), min(pf + math.hypot(upper - pf, up), 1.0)
    cov = std_error / pf if pf else math.inf
    return replace(found, std_error=std_error, cov=cov, confidence_interval=interval)


def _warn(
    patchwork: Patchwork,
    signs: SignEstimate,
    pf: float,
    target: float,
    is_learnt: bool,
    is_sampled: bool,
    undefined: int,
) -> bool:
    """Say also whether the final sampling found what the learning had seen."""
    run, rarer = patchwork.calls.run, pf if signs.side > 0 else 1 - pf
    if not signs.probability:
        run.warn(
            "no_failures" if signs.side > 0 else "all_failed",
            f"The surrogate shows no {'failure' if signs.side > 0 else 'survival'} after {run.calls:,} calls. That "
            "does not show that there is none: g may be flat, or lead away from it.",
        )
    if not (is_learnt or run.calls_left):
        run.warn_of_budget(signs.error / 2, target)
    if signs.probability and not is_sampled:
        text = "The sampling of the surrogate did not reach its target; see the standard error."
        run.warn("surrogate_sampling", text)
    if patchwork.is_flat and signs.probability:
        text = "A part of g had the same value at every call, and is taken to have it everywhere."
        run.warn("surrogate_flat", text)
    if signs.blur > max(10 * target, _NOISY) * signs.probability:
        run.warn(
            "noisy_model",
            "g is noisy, or has detail that the surrogate cannot follow, on a scale that may change pf. The "
            "estimate is for the smoothed g.",
        )
    if undefined:
        fate = "counted as failures" if run.nan_fails else "left out, as too unlikely to change pf"
        run.warn(
            "nan_counted" if run.nan_fails else "nan_left_out",
            f"The model had no value at {undefined:,} of its {run.calls:,} points, which were {fate}.",
        )
    # The pool's own error grows with the number of its levels.
    allowed = 1.5 + beta_of(signs.probability) ** 2 / 10
    if is_learnt and rarer > allowed * signs.probability:
        run.warn(
            "surrogate_disagrees",
            "The final sampling found more of the event than the learning had seen, so part of it rests on a "
            "region in which the surrogate was not tested.",
        )
        return False
    return True
