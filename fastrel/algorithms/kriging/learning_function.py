"""Choosing the calls that would remove the most doubt about the sign of g, over a whole population."""

import numpy as np

from fastrel.algorithms.kriging.calls import Calls
from fastrel.algorithms.kriging.emulator import scores_of
from fastrel.algorithms.kriging.gate import Gate
from fastrel.algorithms.kriging.patchwork import Patchwork
from fastrel.algorithms.kriging.population import Population
from fastrel.arrays import Floats

_SHORTLIST = 200  # candidates for the learning function, whose cost is their square
_ROUND = 30  # a round adds at least one call in so many, since its own cost grows with their square
_NEWTON_STEPS, _LONGEST_STEP = 6, 3.0  # onto a gate's edge, which is a plane in some view
_NEWTON_STEP = 1e-4  # for its slope
SAME_POINT = 1e-9  # a second call there would only repeat the first


def most_telling(
    patchwork: Patchwork, doubtful: Population, rng: np.random.Generator, gate_score: float = 0
) -> Floats:
    """The points whose values would remove the most doubt about the others, each given those before it."""
    calls, total = patchwork.calls, doubtful.weights.sum()
    if not total:
        return doubtful.u[:, :0]
    chances, batch = doubtful.weights / total, max(calls.plan.batch, len(patchwork.taken) // _ROUND)
    draws = rng.choice(len(chances), _SHORTLIST + batch, p=chances)
    u, counts = np.unique(doubtful.u[:, draws], axis=1, return_counts=True)
    nearest, distances = calls.nearest_call(u)
    is_open = ~np.isnan(patchwork.g[nearest]) & (distances > SAME_POINT)
    u, counts = u[:, is_open], counts[is_open]
    if not u.size:
        return u
    scores = scores_of(*patchwork.predict(u))
    governing = np.abs(scores - patchwork.system(scores)).argmin(axis=0)
    views, covariance, nuggets = calls.views(u), np.zeros((len(counts),) * 2), np.zeros(len(counts))
    for part in np.unique(governing):
        own, emulator = np.flatnonzero(governing == part), patchwork.members[part]
        covariance[np.ix_(own, own)] = emulator.covariance(views[:, :, own])
        nuggets[own] = emulator.nugget
    shares = counts / np.maximum(covariance.diagonal(), 1e-15)
    chosen: list[int] = []
    for _ in range(min(batch, len(counts))):
        variances = covariance.diagonal().clip(0) + nuggets
        gains = shares @ covariance**2 / variances
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        covariance = covariance - np.outer(covariance[best], covariance[best]) / variances[best]
    for best in chosen:
        member = patchwork.members[governing[best]]
        odds = {gate: scores[patchwork.members.index(gate), best] for gate in patchwork.gates.get(member, [])}
        if isinstance(member, Gate):
            gate, score = member, gate_score
        elif min(odds.values(), default=0) > 0:  # outside its gates a call would tell a piece nothing
            gate, score = min(odds, key=odds.__getitem__), 0
        else:
            continue
        moved = _onto(calls, gate, u[:, best], score)
        if not any(part.is_idle(gate, calls.views(moved[:, None])) for part in patchwork.parts):
            u[:, best] = moved
    return u[:, chosen]


def _onto(calls: Calls, gate: Gate, u: Floats, score: float) -> Floats:
    """Move a point to this score. A call tells a gate only a side, so it tells most where the odds are even."""
    steps = _NEWTON_STEP * np.eye(len(u), len(u) + 1, 1)
    for _ in range(_NEWTON_STEPS):
        means, stds = gate.predict(calls.views(u[:, None] + steps))
        slope = (means[1:] - means[0]) / _NEWTON_STEP
        step = slope * (score * stds[0] - means[0]) / (slope @ slope or 1)
        u = u + step / max(1, np.linalg.norm(step) / _LONGEST_STEP)
    return u
