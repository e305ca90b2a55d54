"""The score function method: the derivatives of pf for every parameter, from the samples that estimate pf itself.

A derivative is the mean over the event of the score, d log f / d parameter. If an end of the support moves with
the parameter, a term is added for the probability that crosses it, and that needs g with the variable at that end.
"""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.sampling.callbacks import SampleBlock
from fastrel.arrays import Floats
from fastrel.core.estimate import Derivatives
from fastrel.core.run import Run
from fastrel.errors import InputError, listed, shown
from fastrel.kernels.weights import Mixture
from fastrel.variables import Distribution
from fastrel.variables.joint import Joint
from fastrel.variables.sensitivity import natural_steps, neighbours
from fastrel.variables.transform import Transform

_BLOCK = 2**13  # samples at a time, to spread the cost of NumPy's calls
_DOMINANT, _MANY = 0.3, 100  # one of so many samples should not make this share of the variance
_LOG_RANGE = 100  # of the weights about their unit, within which squares neither overflow nor vanish
_END_STEP = 1e-7  # for a parameter that moves an end, so that few samples lie between the two ends


class _Term(NamedTuple):
    """`ends` has the row of h for each moving end, and the rate at which probability crosses it."""

    step: float
    score: Callable[[Floats], Floats]
    ends: list[tuple[int, float]]


class ScoreSums(NamedTuple):
    """For each term, of its values at `received` samples: the sum, the sum of squares, and the largest square.

    The values are changes over `steps` of the parameters, and in units of a weight, so that squares stay in range.
    """

    received: int
    log_unit: float
    steps: Floats
    values: Floats
    squares: Floats
    largest: Floats

    def merged(self, other: "ScoreSums") -> "ScoreSums":
        if not (self.received and other.received):
            return other if other.received else self
        small, large = sorted([other, self], key=lambda each: each.log_unit)
        shrink = math.exp(small.log_unit - large.log_unit) * (large.steps / small.steps)
        return large._replace(
            received=large.received + small.received,
            values=large.values + small.values * shrink,
            squares=large.squares + small.squares * shrink**2,
            largest=np.maximum(large.largest, small.largest * shrink**2),
        )


class ScoreFunction:
    """A sample callback. The event is h < 0, with h = `side` times g; `mixture` is what the samples were drawn from.

    `keys` limits the work to some parameters.
    """

    def __init__(
        self, run: Run, side: int = 1, mixture: Mixture | None = None, keys: Collection[str] | None = None
    ) -> None:
        self._run, self._side, self._mixture = run, side, mixture
        self.variants: list[tuple[int, float]] = []
        self._terms: dict[str, _Term] = {}
        self._refusals: dict[str, str] = {}
        for row, name in enumerate(run.model.names):
            for parameter in run.model.joint.marginals[name].parameters:
                if keys is not None and f"{name}.{parameter}" not in keys:
                    continue
                term = self._term(row, name, parameter)
                if isinstance(term, str):
                    self._refusals[f"{name}.{parameter}"] = term
                else:
                    self._terms[f"{name}.{parameter}"] = term
        self._waiting: list[SampleBlock] = []
        self._held, self._steps = 0, np.array([term.step for term in self._terms.values()])
        self._sums = ScoreSums(0, 0.0, self._steps, *np.zeros((3, len(self._terms))))

    @property
    def meaning(self) -> str:
        return f"scores for {' '.join(self._terms)}"

    @property
    def sums(self) -> ScoreSums:
        self._add_waiting()
        return self._sums

    @sums.setter
    def sums(self, sums: ScoreSums) -> None:
        self._sums = sums

    def receive(self, samples: SampleBlock) -> None:
        self._waiting.append(samples)
        self._held += samples.h.shape[1]
        if self._held >= _BLOCK:
            self._add_waiting()

    def estimates(self, samples: int) -> dict[str, tuple[float, float]]:
        """Each derivative with its standard error, after `samples` samples in all."""
        sums = self.sums
        means = sums.values / samples
        variances = np.maximum(sums.squares / samples - means**2, 0) / max(samples - 1, 1)
        unit = math.exp(sums.log_unit) / sums.steps
        errors = unit * np.sqrt(variances) if sums.received > 1 else np.full(len(means), np.inf)
        found = dict.fromkeys(self._run.model.parameter_keys, (0.0, 0.0))
        found |= dict.fromkeys(self._refusals, (math.nan, math.nan))
        pairs = zip((self._side * unit * means + 0.0).tolist(), errors.tolist(), strict=True)
        return found | dict(zip(self._terms, pairs, strict=True))

    def derivatives(self, samples: int) -> Derivatives:
        """For a result. It also warns."""
        found = self.estimates(samples)
        self.warn_of_refusals(self._run)
        shaky = list(compress(self._terms, self._sums.largest > _DOMINANT * self._sums.squares))
        if shaky and self._sums.received >= _MANY:
            self._run.warn(
                "derivative_error_uncertain",
                f"One sample makes much of the variance of the derivative for {listed(shaky[:6])}, "
                "so its standard error is itself uncertain.",
            )
        d_pf, errors = ({key: pair[k] for key, pair in found.items()} for k in (0, 1))
        steps = natural_steps(self._run.model.joint.marginals)
        return Derivatives(d_pf=d_pf, d_pf_std_errors=errors, steps=steps)

    def warn_of_refusals(self, run: Run) -> None:
        for key, reason in self._refusals.items():
            text = f"Sampling cannot give the derivative for {shown(key)}: {reason}. Use form for it."
            run.warn("derivative_unavailable", text)

    def _term(self, row: int, name: str, parameter: str) -> _Term | str:
        """The term of one parameter, or why it has none."""
        model = self._run.model
        dist = model.joint.marginals[name]
        below, above, width = neighbours(dist, parameter)
        if math.isnan(width):
            return "the parameter takes whole numbers only"
        moves = below.support != above.support
        if name in model.joint.correlated:
            with suppress(InputError):
                if not moves:
                    marginals, pairs = model.joint.marginals, model.joint.pairs
                    joints = (Joint({**marginals, name: each}, pairs) for each in (below, above))
                    low, high = (Transform(each, model.names).correlated_log_pdf for each in joints)
                    return _Term(width, lambda x: _difference(low(x), high(x), width), [])
            cause = "it moves the support of a correlated variable"
            return cause if moves else "a correlation is at its limit"
        if not moves:
            low, high = below.log_pdf, above.log_pdf
            return _Term(width, lambda x: _difference(low(x[row]), high(x[row]), width), [])
        below, above, width = neighbours(dist, parameter, _END_STEP)
        ends = []
        for k, end in enumerate(dist.support):
            speed = (above.support[k] - below.support[k]) / width if math.isfinite(end) else 0
            rate = (2 * k - 1) * speed * math.exp(dist.log_pdf(end)) if speed else 0
            if math.isinf(rate):
                return "it moves an end of the support at which the density is infinite"
            if rate:
                ends.append((self._variant(row, end + (1 - 2 * k) * 1e-12 * dist.std), rate))
        return _Term(width, lambda x: _edge_score(below, dist, above, x[row], width), ends)

    def _variant(self, row: int, value: float) -> int:
        if (row, value) not in self.variants:
            self.variants.append((row, value))
        return 1 + self.variants.index((row, value))

    def _add_waiting(self) -> None:
        if not self._waiting:
            return
        fields = zip(*self._waiting, strict=True)
        h, x, u, log_weights = (None if parts[0] is None else np.hstack(parts) for parts in fields)
        assert h is not None
        assert x is not None
        self._waiting, self._held = [], 0
        log_unit, is_in_event = 0.0, ~(h >= 0) if self._side > 0 else h < 0
        weights = is_in_event.astype(np.float64)
        if u is not None and log_weights is not None:
            logs = np.array([log_weights, *(self._log_weights_without(row, u) for row, _ in self.variants)])
            logs = np.where(
                np.isnan(logs), log_weights, logs
            )  # if a replay of shards cannot tell the density
            log_unit = self._sums.log_unit if self._sums.received else float(log_weights.max())
            if abs((heaviest := logs.max(where=is_in_event, initial=logs.min())) - log_unit) > _LOG_RANGE:
                log_unit = float(heaviest)
            weights *= np.exp(np.minimum(logs - log_unit, _LOG_RANGE))
        table = np.empty((3, len(self._terms)))
        for k, term in enumerate(self._terms.values()):
            values = np.where(weights[0] > 0, term.score(x), 0) * weights[0]
            for number, rate in term.ends:
                values += rate * weights[number]
            values *= term.step
            squares = values**2
            table[:, k] = values.sum(), squares.sum(), squares.max()
        self._sums = self._sums.merged(ScoreSums(h.shape[1], log_unit, self._steps, *table))

    def _log_weights_without(self, row: int, u: Floats) -> Floats:
        """A variant ignores one variable, whose weight would then add only noise."""
        assert self._mixture
        return self._mixture.without(row).log_weights(np.delete(u, row, axis=0))


def _difference(below: Floats, above: Floats, width: float) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((above - below) / width, posinf=0, neginf=0)  # a sample rounded onto an end


def _edge_score(
    below: Distribution, dist: Distribution, above: Distribution, x: Floats, width: float
) -> Floats:
    """One-sided for a sample that lies outside the support of a neighbour."""
    low, own, high = (each.log_pdf(x) for each in (below, dist, above))
    inside = np.isfinite(low) & np.isfinite(high)
    low, high = np.where(np.isfinite(low), low, own), np.where(np.isfinite(high), high, own)
    one_sided = _difference(low, high, width / 2)
    return np.where(inside, one_sided / 2, one_sided)
