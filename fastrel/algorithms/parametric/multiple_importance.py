"""Multiple importance sampling: samples from several proposals, added to until they serve every theta asked about.

Each sample is weighted against the density of all the proposals together (the balance heuristic of Veach and
Guibas, 1995). The first proposal dominates the whole box, so that every weight has finite variance.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from fastrel.algorithms.parametric.corners import Corners
from fastrel.algorithms.parametric.factors import factors_of
from fastrel.algorithms.parametric.nested import Shift
from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.algorithms.parametric.proposals import Proposal, mixture_for, surveyed
from fastrel.algorithms.parametric.reweighted import Cautious, Reweighted
from fastrel.algorithms.sampling.importance import NEGLIGIBLE_SHARE, undefined_matters
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.stopping import FEWEST_CALLS
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.core.run import Run
from fastrel.core.sample_size import shortfalls
from fastrel.errors import Notice
from fastrel.kernels.weights import log_sum
from fastrel.model.assemble import tape_of
from fastrel.model.model import Model
from fastrel.numerics.box_search import NOTHING, BoxSearch
from fastrel.numerics.designs import placed, probe_design

_MOST_PROPOSALS = 40  # the densities to evaluate grow as their square
_FIRST_KEPT = ByEffort(2000, 300)  # from a new proposal: enough to judge its efficiency
_PROBES, _PROBE_COV, _PROBE_PROPOSALS = 24, 0.4, ByEffort(8, 3)  # a rough first view of the whole box
_ROUGH_COV = 0.1  # enough to tell where an extreme is, before samples are spent there
_SEARCHES, _ADDITIONS = 12, 60  # caps on the rounds of searching, and of sampling after each
_BOLD_SEARCHES = 3  # may leap to where the samples are few; more would only chase their noise
_WALL = 0.8  # of the effective samples for a rough estimate: later searches stay where there are as many
_LEVEL = 2  # standard errors, within which a later search has gained nothing
# The finest error that is needed to tell two corners apart; and the errors within which they vie.
_RIVAL_COV, _RIVAL_ERRORS = 0.03, 3
_SAME_THETA = 0.02  # of the box: a proposal so near an earlier one would add nothing
AIM = 0.97  # of a target, so that the noise of the error seldom costs another round
_MOST_VALUES, _LEAST_ROOM = 2**25, 100  # stored for all samples, 256 MB; and samples worth a further round
_EFFICIENT = 0.15  # effective samples for each one stored, below which a theta gets a proposal of its own
# Where a support moves, the natural steps that each proposal at one theta covers in turn. The event may be far
# rarer there than at its neighbours.
_NEIGHBOURHOODS = 0.6, 0.05, 0.0
_LEAST_RETURN = 0.2  # of the effective samples that a round should have added


def advice(is_starved: bool) -> str:
    """For a warning that the samples fell short."""
    if is_starved:
        return "A larger `max_calls` may help."
    return "It had calls to spare, so narrow the ranges, fix the parameters that matter least, or raise `target_cov`."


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
        self._empty: list[Floats] = []
        self._densities: dict[tuple[int, int], Floats] = {}
        self._stream = side + 1
        self.is_barren = False
        """Whether at some theta the event could not be found."""
        self.is_starved = False
        """Whether it has gone without samples for want of calls."""
        self.notices: list[Notice] = []
        """The doubts of its searches for the event."""
        self._survey: ImportanceDensity | None = None
        self._corners: Corners | None = None
        self.has_corners = False
        """Whether every corner that might give the greatest probability is in sight."""
        self._caution: tuple[float, Floats] | None = None
        self._add_proposal(parameters.dominating())
        self._rebuild()

    @property
    def drawn(self) -> int:
        return sum(proposal.drawn for proposal in self._proposals)

    @property
    def shifts(self) -> list[Shift]:
        return [Shift(proposal.mixture, proposal.run.model) for proposal in self._proposals]

    def twin(self) -> "MultipleImportanceSampler":
        """A sampler of the same proposals and about the same size, with independent samples."""
        other = copy.copy(self)
        other._proposals, other._densities = [], {}
        other._tried, other._empty, other._stream = self._tried.copy(), self._empty.copy(), self._stream + 8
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

    def search(self, sign: int, tolerance: float) -> BoxSearch:
        known = self._corners.patterns[sign] if self._corners else None
        if self._caution is None:
            return BoxSearch(self.estimate, sign, tolerance, self.run.seed, known=known)
        fewest, visited = self._caution
        landscape = Cautious(self.estimate, sign, fewest)
        return BoxSearch(landscape, sign, tolerance, self.run.seed, known=known, visited=visited)

    def settle(
        self, search: Callable[[], Floats], target: float, boxes: Floats | None = None
    ) -> tuple[Floats, bool]:
        """Search and sample in turn. Gives what `search` found last, and whether that has the target.

        If it finds the extremes of the probability in `boxes`, widest first, each mode's corner is sampled first.
        """
        box = self.parameters.box
        probes = placed(box, probe_design(box[0] < box[1], _PROBES, self.run.seed))
        self.improve(probes, _PROBE_COV, _PROBE_PROPOSALS[self.run.effort])
        if boxes is not None:
            self._serve_corners(boxes, target)
        rough, thetas = max(_ROUGH_COV, target), search()
        before = thetas
        for number in range(1, _SEARCHES + 1):
            if self.serves(thetas, target):
                break
            is_cautious = boxes is not None and number >= _BOLD_SEARCHES
            if self.serves(thetas, rough) or is_cautious:
                rough = target
            if not self.improve(thetas, AIM * rough):
                break
            if is_cautious:
                least = self._corners.least if self._corners else thetas[:0]
                self.improve(least, AIM * target)  # or the wall would shut it out
                self._caution = self._wall(before, thetas, target), np.vstack([before, thetas, least])
            before, thetas = thetas, search()
            self._caution = None
        return thetas, self.serves(thetas, target)

    def _wall(self, before: Floats, after: Floats, target: float) -> float:
        """The fewest effective samples at which the next search may stop.

        Among many parameters a search always gains some noise. If the last gained no more, the next only chooses
        among the thetas that have the target.
        """
        gains = np.abs(self.estimate.values(after) - self.estimate.values(before))
        if self.serves(np.vstack([before, after]), target) and (gains <= _LEVEL * target).all():
            return min(float(self.errors(after)[1].min()), target**-2)
        return _WALL / max(_ROUGH_COV, target) ** 2

    def _serve_corners(self, boxes: Floats, target: float) -> None:
        """Sample until the rivals for each greatest value can be told apart."""
        if self._corners is None:
            with self.run.allowance(self.run.calls_left // 2) as trials:
                self._corners = Corners(self.run, self.parameters, self.side, self._survey, boxes)
            self.is_starved |= trials.ran_out
        if (corners := self._corners) is None:
            return
        rough, rivals = max(_ROUGH_COV, target), np.vstack([corners.least[:0], *corners.rivals])
        self.improve(np.vstack([rivals, corners.least]), rough)
        close = [rivals[:0]]
        for thetas in corners.rivals:
            values, margins = self.estimate.values(thetas), _RIVAL_ERRORS * self.errors(thetas)[0]
            vying = thetas[values + margins >= (values - margins).max()]
            close += [vying] if len(vying) > 1 else []
        self.improve(np.vstack(close), max(_RIVAL_COV, target))
        self.has_corners = self.serves(rivals, max(_PROBE_COV, target))

    def improve(self, thetas: Floats, target: float, most_proposals: int = _MOST_PROPOSALS) -> bool:
        """Sample again for whichever theta is worst, until all have the target. Says whether anything was added."""
        before, skipped = self.drawn, np.zeros(len(thetas), dtype=bool)
        for _ in range(_ADDITIONS):
            lacking = np.where(skipped, 0, self._shortfalls(thetas, target))
            if not lacking.any() or self._room < _LEAST_ROOM:
                break
            if self.run.calls_left < FEWEST_CALLS:
                self.is_starved = True
                break
            worst = int(lacking.argmax())
            skipped[worst] = not self._serve(thetas[worst], float(lacking[worst]), most_proposals)
        return self.drawn > before

    def add_proposal_at(self, theta: Floats) -> bool:
        """Where a support moves, the proposal covers its neighbours too, or the least move would leave it."""
        parameters = self.parameters
        tries = -1 if self.is_barren else min(self._near(theta, self._tried), len(_NEIGHBOURHOODS) - 1)
        reach = _NEIGHBOURHOODS[tries] * parameters.steps * parameters.moves_support
        self._tried.append(theta)
        near = np.clip(theta + np.outer([-1, 1], reach), *parameters.box)
        model = parameters.dominating(near) if np.ptp(near, axis=0).any() else parameters.model_at(theta)
        if added := self._add_proposal(model):
            self._rebuild()
        else:
            self._empty.append(theta)
        return added

    def answer_for_undefined(self, thetas: Floats, target: float) -> None:
        """Samples without a value were kept as failures. That is an error, or a doubt, where they have weight."""
        undefined = np.concatenate([np.empty(0, bool), *(each.is_undefined for each in self._proposals)])
        for theta in thetas if undefined.any() else ():
            log_weights = self.estimate.log_weights(theta)
            weights = np.exp(log_weights - max(log_weights.max(), NOTHING))
            share = weights[undefined].sum() / max(weights.sum(), 1e-300)
            if undefined_matters(share, target) and not self.run.nan_fails:
                model, point = self.run.model, self._x[:, np.argmax(weights * undefined)]
                self.run.diagnose(tape_of(model.graph, [model.root]), point)
                self.run.refuse_nan(point)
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
        is_empty = (effective == 0) & self.is_barren
        if self.parameters.moves_support.any() and len(self._tried) < _MOST_PROPOSALS:
            # The event can then be impossible at one theta and only rare at the next.
            is_empty[is_empty] = [self._near(theta, self._empty) > 0 for theta in thetas[is_empty]]
        return np.where((factors <= 1) | is_empty, 0, factors)

    def _near(self, theta: Floats, others: list[Floats]) -> int:
        reach = _SAME_THETA * self.parameters.span
        return sum(bool((np.abs(theta - each) <= reach).all()) for each in others)

    def _serve(self, theta: Floats, shortfall: float, most_proposals: int) -> bool:
        efficiencies = self._efficiencies(theta)
        tries = len(_NEIGHBOURHOODS) if self.parameters.moves_support.any() else 1
        is_new = self._near(theta, self._tried) < tries and not self._near(theta, self._empty)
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
        with run.allowance(run.calls_left // 2) as search:
            if can_search := run.calls_left >= FEWEST_CALLS:
                survey = None
                if not self._tried:  # even a common event may have a mode that is rare but at one corner
                    survey = self._survey = surveyed(run, self.side)
                mixture = mixture_for(run, self.side, survey)
                self.is_barren |= mixture is None
        self.is_starved |= search.ran_out or not can_search
        self.notices += run.warnings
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
