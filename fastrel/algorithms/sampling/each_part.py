"""The failure probability of each part of a system, and its share in the system's failures.

Each part gets an estimate of its own. The system's samples would not do: they seldom reach a part that is unlikely,
or the failures of a part that the system survives.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from fastrel.algorithms.sampling.stopping import FEWEST_CALLS
from fastrel.arrays import Pair
from fastrel.core.estimate import PfEstimate
from fastrel.core.run import Run
from fastrel.errors import ModelError, Notice, SolverError, shown
from fastrel.model.model import members_in
from fastrel.numerics.normal import beta_of

_CONTRADICTION = 5  # standard errors, which chance does not reach even among many parts


@dataclass(frozen=True, kw_only=True)
class ModeEstimate:
    """The estimate for one part of a system by itself. The numbers are NaN if there is none.

    `share` is the probability that the part has failed, given that the system has. Parts can fail together, so the
    shares can add up to more than 1.
    """

    pf: float = math.nan
    beta: float = math.nan
    std_error: float = math.nan
    confidence_interval: Pair = (math.nan, math.nan)
    share: float = math.nan
    share_std_error: float = math.nan
    converged: bool = False


class _Outcome(NamedTuple):
    found: PfEstimate | None
    notices: list[Notice]
    allowed: int

    @property
    def is_starved(self) -> bool:
        return any(each.code == "budget_spent" for each in self.notices)


def estimate_parts(
    run: Run, whole: PfEstimate, estimator: Callable[[Run], PfEstimate], fewest_calls: int = FEWEST_CALLS
) -> dict[str, ModeEstimate]:
    """With the calls that are left. `estimator` needs `fewest_calls` to start."""
    model = run.model
    parts, graph = model.named_parts, model.graph.copy()
    implied, needed = set(members_in(model.layout, "min")), set(members_in(model.layout, "max"))
    with_system = {
        name: node if name in implied else graph.apply("max", node, model.root)
        for name, node in parts.items()
        if name not in needed
    }
    nodes = [node for node in dict.fromkeys([*parts.values(), *with_system.values()]) if node != model.root]
    fixed = {node: _exact(value < 0) for node in nodes if (value := graph.value(node)) is not None}
    nodes = [node for node in nodes if node not in fixed]
    outcomes = {node: _Outcome(found, [], 0) for node, found in (fixed | {model.root: whole}).items()}

    def attempt(node: int, allowed: int) -> _Outcome:
        if allowed < fewest_calls:
            text = "Too few calls were left for an estimate. Give a larger budget as `max_calls`."
            return _Outcome(None, [Notice("budget_spent", text)], allowed)
        branch = run.branch(model.of_node(graph, node), draw=(node,))
        try:
            with run.limited(allowed):
                return _Outcome(estimator(branch), branch.warnings, allowed)
        except ModelError as error:  # where the system's own estimate did not need a value
            if isinstance(error, SolverError):
                raise
            return _Outcome(None, [Notice("part_left_out", f"There is no estimate. {error}")], allowed)

    while nodes:  # first with an even share each; then the starved ones again, with what the others left
        before = run.calls
        for number, node in enumerate(nodes):
            allowed = max(run.calls_left // (len(nodes) - number), min(fewest_calls, run.calls_left))
            if node not in outcomes or allowed > outcomes[node].allowed:
                outcomes[node] = attempt(node, allowed)
        nodes = [node for node in nodes if outcomes[node].is_starved and run.calls > before]

    if over := [name for name, node in with_system.items() if _exceeds(outcomes[node].found, whole)]:
        run.warn(
            "unsampled_region",
            f"The failures of the system that involve {shown(over)} are likelier than its estimate, which must have "
            "missed a region and is too low.",
        )
    named = [*parts.items(), *with_system.items()]
    _relay(run, [(name, notice) for name, node in named for notice in outcomes[node].notices])
    return {
        name: _mode(outcomes[node].found, outcomes[with_system.get(name, model.root)].found, whole)
        for name, node in parts.items()
    }


def _exact(fails: bool) -> PfEstimate:
    pf = float(fails)
    return PfEstimate(pf=pf, beta=beta_of(pf), std_error=0, cov=0, confidence_interval=(pf, pf), nan_count=0)


def _exceeds(part: PfEstimate | None, whole: PfEstimate) -> bool:
    return part is not None and part.pf - whole.pf > _CONTRADICTION * math.hypot(
        part.std_error, whole.std_error
    )


def _mode(alone: PfEstimate | None, with_system: PfEstimate | None, whole: PfEstimate) -> ModeEstimate:
    if not alone:
        return ModeEstimate()
    share = error = math.nan
    if with_system is whole:
        share, error = 1.0, 0.0
    elif with_system and whole.pf:
        share = with_system.pf / whole.pf
        error = math.hypot(with_system.std_error, share * whole.std_error) / whole.pf
    return ModeEstimate(
        pf=alone.pf,
        beta=alone.beta,
        std_error=alone.std_error,
        confidence_interval=alone.confidence_interval,
        share=min(share, 1.0),
        share_std_error=error,
        converged=alone.converged and bool(with_system and with_system.converged),
    )


def _relay(run: Run, notices: list[tuple[str, Notice]]) -> None:
    """One warning for each code, however many parts have it."""
    texts = defaultdict[str, dict[str, str]](dict)
    for name, (code, text) in notices:
        texts[code].setdefault(name, text)
    for code, by_name in texts.items():
        (name, text), *others = by_name.items()
        alike = f" The same goes for {shown([other for other, _ in others])}." if others else ""
        run.warn(code, f"For the part {shown(name)}: {text}{alike}")
