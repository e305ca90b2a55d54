"""Multiple importance sampling: samples from several proposals, added to until they serve every theta asked about.

Each sample is weighted against the density of all the proposals together (the balance heuristic of Veach and
Guibas, 1995). The first proposal dominates the whole box, so that every weight has finite variance.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from fastrel.algorithms.parametric.factors import factors_of
from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.algorithms.parametric.proposals import Proposal, mixture_for
from fastrel.algorithms.parametric.reweighted import Reweighted
from fastrel.algorithms.sampling.importance import NEGLIGIBLE_SHARE, undefined_matters
from fastrel.algorithms.sampling.stopping import FEWEST_CALLS
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.core.run import Run
from fastrel.core.sample_size import shortfalls
from fastrel.kernels.weights import Mixture, log_sum
from fastrel.model.model import Model
from fastrel.numerics.box_search import NOTHING
from fastrel.numerics.designs import placed, probe_design

_MOST_PROPOSALS = 40  # the densities to evaluate grow as their square
_FIRST_KEPT = ByEffort(2000, 300)  # from a new proposal: enough to judge its efficiency
_PROBES, _PROBE_COV, _PROBE_PROPOSALS = 24, 0.4, ByEffort(8, 3)  # a rough first view of the whole box
_ROUGH_COV = 0.1  # enough to tell where an extreme is, before samples are spent there
_SEARCHES, _ADDITIONS = 12, 60  # caps on the rounds of searching, and of sampling after each
_SAME_THETA = 0.02  # of the box: a proposal so near an earlier one would add nothing
AIM = 0.97  # of a target, so that the noise of the error seldom costs another round
_MOST_VALUES, _LEAST_ROOM = 2**25, 100  # stored for all samples, 256 MB; and samples worth a further round
_EFFICIENT = 0.15  # effective samples for each one stored, below which a theta gets a proposal of its own
_NEIGHBOURHOOD = 0.6  # natural steps that a proposal covers, where a support moves
_LEAST_RETURN = 0.2  # of the effective samples that a round should have added


class MultipleImportanceSampler:
    """The event is failure if `side` is 1, and survival if it is -1."""

    def __init__(self, run: Run, parameters: Parameters, side: int = 1) -> None:
        self.run, self.parameters, self.side = run, parameters, side
        self._factors = linear, direct = factors_of(parameters)
        names = parameters.model.names
        self._varying = [names[each.row] for each in linear]
        self._varying += [name for each in direct for name in each.names]
        self._proposals: list[Proposal] = []
        self._tried: list[Floats] = []
        self._densities: dict[tuple[int, int], Floats] = {}
        self._stream = side + 1
        self.is_barren = False
        """Whether at some theta the event could not be found."""
        self._add_proposal(parameters.dominating())
        self._rebuild()

    @property
    def drawn(self) -> int:
        return sum(proposal.drawn for proposal in self._proposals)

    @property
    def mixtures(self) -> list[Mixture]:
        return [proposal.mixture for proposal in self._proposals]

    def twin(self) -> "MultipleImportanceSampler":
        """A sampler of the same proposals and about the same size, with independent samples."""
        other = copy.copy(self)
        other._proposals, other._densities = [], {}
        other._tried, other._stream = self._tried.copy(), self._stream + 8
        for number, proposal in enumerate(self._proposals):
            run = self.run.branch(proposal.run.model, draw=(other._stream, number, 0))
            other._proposals.append(Proposal(run, self.side, proposal.mixture))
            other._proposals[-1].draw(proposal.drawn)
        other._rebuild()
        return other

    def errors(self, thetas: Floats) -> tuple[Floats, Floats]:
        """The coefficients of variation, and the effective numbers of samples."""
        effective = self.estimate.sums(thetas).effective
        with np.errstate(divide="ignore"):
            return np.sqrt(np.maximum(1 / effective - 1 / max(self.drawn, 1), 0)), effective

    def settle(self, search: Callable[[], Floats], target: float) -> tuple[Floats, bool]:
        """Search and sample in turn. Gives what `search` finds on the final samples, and whether it has the target."""
        box = self.parameters.box
        probes = placed(box, probe_design(box[0] < box[1], _PROBES, self.run.seed))
        self.improve(probes, _PROBE_COV, _PROBE_PROPOSALS[self.run.effort])
        rough = max(_ROUGH_COV, target)
        for _ in range(_SEARCHES):
            thetas = search()
            if self.serves(thetas, target):
                return thetas, True
            if self.serves(thetas, rough):
                rough = target
            if not self.improve(thetas, AIM * max(rough, target)):
                return thetas, False
        thetas = search()
        return thetas, self.serves(thetas, target)

    def improve(self, thetas: Floats, target: float, most_proposals: int = _MOST_PROPOSALS) -> bool:
        """Sample again for whichever theta is worst, until all have the target. Says whether anything was added."""
        before, skipped = self.drawn, np.zeros(len(thetas), dtype=bool)
        for _ in range(_ADDITIONS):
            lacking = np.where(skipped, 0, self._shortfalls(thetas, target))
            if not lacking.any() or self._room < _LEAST_ROOM or self.run.calls_left < FEWEST_CALLS:
                break
            worst = int(lacking.argmax())
            skipped[worst] = not self._serve(thetas[worst], float(lacking[worst]), most_proposals)
        return self.drawn > before

    def add_proposal_at(self, theta: Floats) -> bool:
        """Where a support moves, the proposal covers its neighbours too, or the least move would leave it."""
        parameters = self.parameters
        self._tried.append(theta)
        reach = _NEIGHBOURHOOD * parameters.steps * parameters.moves_support
        near = np.clip(theta + np.outer([-1, 1], reach), *parameters.box)
        model = parameters.dominating(near) if np.ptp(near, axis=0).any() else parameters.model_at(theta)
        if added := self._add_proposal(model):
            self._rebuild()
        return added

    def answer_for_undefined(self, thetas: Floats, target: float) -> None:
        """Samples without a value were kept as failures. That is an error, or a doubt, where they have weight."""
        undefined = np.concatenate([np.empty(0, bool), *(each.is_undefined for each in self._proposals)])
        for theta in thetas if undefined.any() else ():
            log_weights = self.estimate.log_weights(theta)
            weights = np.exp(log_weights - max(log_weights.max(), NOTHING))
            share = weights[undefined].sum() / max(weights.sum(), 1e-300)
            if undefined_matters(share, target) and not self.run.nan_fails:
                self.run.refuse_nan(self._x[:, np.argmax(weights * undefined)])
            if share > NEGLIGIBLE_SHARE:
                self.run.warn(
                    "nan_counted",
                    f"The model had no value for {undefined.sum():,} samples, which were counted as failures.",
                )

    def serves(self, thetas: Floats, target: float) -> bool:
        return not self._shortfalls(thetas, target).any()

    def _shortfalls(self, thetas: Floats, target: float) -> Floats:
        """By what factor each theta lacks samples, or 0 if it does not."""
        cov, effective = self.errors(thetas)
        factors = shortfalls(cov, effective, target)
        return np.where((factors <= 1) | ((effective == 0) & self.is_barren), 0, factors)

    def _serve(self, theta: Floats, shortfall: float, most_proposals: int) -> bool:
        efficiencies = self._efficiencies(theta)
        reach = _SAME_THETA * self.parameters.span
        is_new = not any((np.abs(theta - each) <= reach).all() for each in self._tried)
        if efficiencies.max(initial=0) < _EFFICIENT and is_new and len(self._tried) < most_proposals:
            return self.add_proposal_at(theta)
        if not efficiencies.any() or (most_proposals < _MOST_PROPOSALS and efficiencies.max() < _EFFICIENT):
            return False
        proposal, (effective,) = self._proposals[efficiencies.argmax()], self.errors(theta[None])[1]
        kept = proposal.kept
        more = 1.03 * effective * (shortfall - 1) / efficiencies.max()
        proposal.keep_about(min(max(more, 0.03 * proposal.kept, 50), 8 * proposal.kept + 1000, self._room))
        self._rebuild()
        gained = self.errors(theta[None])[1][0] - effective
        if gained > _LEAST_RETURN * (proposal.kept - kept) * efficiencies.max():
            return True
        # The error comes from a place that this proposal does not reach.
        return is_new and len(self._tried) < most_proposals and self.add_proposal_at(theta)

    def _efficiencies(self, theta: Floats) -> Floats:
        """For each proposal taken alone, its effective samples at theta for each that is stored.

        A proposal that sees only a part of the event may look better than it is, so that is allowed for.
        """
        if not self._proposals:
            return np.zeros(0)
        log_densities = self.estimate.log_weights(theta) - self._offsets
        total, efficiencies, first = self.estimate.values(theta[None])[0], [], 0
        for number, proposal in enumerate(self._proposals):
            own = log_densities[first : first + proposal.kept] - self._densities[number, number]
            first += proposal.kept
            top = own.max(initial=NOTHING)
            weights = np.exp(own - top)
            effective = weights.sum() ** 2 / max(weights @ weights, 1e-300)
            seen = math.exp(min(top - total, 700)) * weights.sum() / proposal.drawn
            share = effective / max(proposal.kept, 1)
            efficiencies.append(share * min(1.2 * seen, 1) ** 2 * min(effective / 20, 1))
        return np.array(efficiencies)

    @property
    def _room(self) -> int:
        width = 4 * len(self.parameters.model.names) + len(self._proposals) + 4
        return _MOST_VALUES // width - sum(proposal.kept for proposal in self._proposals)

    def _add_proposal(self, model: Model) -> bool:
        run, mixture = self.run.branch(model, draw=(self._stream, len(self._tried))), None
        with run.allowance(run.calls_left // 2):
            if run.calls_left >= FEWEST_CALLS:
                mixture = mixture_for(run, self.side)
                self.is_barren |= mixture is None
        if mixture is not None:
            self._proposals.append(Proposal(run, self.side, mixture))
            self._proposals[-1].keep_about(_FIRST_KEPT[self.run.effort])
        return mixture is not None

    def _rebuild(self) -> None:
        proposals, dimension = self._proposals, len(self.parameters.model.names)
        log_drawn = np.log([[max(proposal.drawn, 1)] for proposal in proposals])
        offsets = [np.empty(0)]
        for j, owner in enumerate(proposals):
            for k, proposal in enumerate(proposals):
                known = self._densities.setdefault((j, k), np.empty(0))
                if len(known) < owner.kept:
                    x, z = owner.x[:, len(known) :], owner.z[:, len(known) :]
                    fresh = proposal.log_density(x, z, self._varying)
                    self._densities[j, k] = np.append(known, fresh.clip(-1e300))
            densities = np.array([self._densities[j, k] for k in range(len(proposals))])
            offsets.append(-log_sum(densities + log_drawn))
            offsets[-1][offsets[-1] > 1e299] = -np.inf  # rounded onto an end of the support
        self._x = np.hstack([np.empty((dimension, 0)), *(proposal.x for proposal in proposals)])
        self._offsets = np.concatenate(offsets)
        self.estimate = Reweighted(self.parameters, self._factors, self._x, self._offsets, self.run.threads)
