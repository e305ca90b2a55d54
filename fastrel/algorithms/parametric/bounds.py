"""The least and the greatest pf over a box of parameters: located by reweighting, and estimated afresh."""

import math
from dataclasses import replace

import numpy as np

from fastrel.algorithms.parametric.derivatives import NEAR_ONE
from fastrel.algorithms.parametric.multiple_importance import MultipleImportanceSampler, advice
from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.arrays import Floats
from fastrel.core.estimate import PfEstimate, SampledBounds
from fastrel.core.run import Run
from fastrel.errors import Notice
from fastrel.runtime.seeds import Draw

_NAMES = ("lower", "upper")
_SEARCH_COV = 0.01  # the finest that the search needs: fresh samples give the bounds their accuracy
# Searches for a bound; standard errors, so that chance alone never repeats one.
_ATTEMPTS, _CONTRADICTION = 3, 5


class PfBounds:
    def __init__(self, run: Run, parameters: Parameters, target: float, budget: int) -> None:
        self.run, self.parameters, self._target, self._budget = run, parameters, target, budget
        self.thetas = np.array([parameters.centre] * 2)
        self._samplers: dict[int, MultipleImportanceSampler] = {}
        self._sides, self._is_settled = [1, 1], [not parameters.span.any()] * 2
        self._effective = np.zeros(2)
        if not parameters.span.any():
            self.estimates = [self._estimate(0, 0, 1)] * 2
            return
        with run.allowance(budget // 2):
            self._search([0, 1], 1)
            if near_one := np.flatnonzero(self.sampler(1).estimate.values(self.thetas) > NEAR_ONE).tolist():
                self._search(near_one, -1)
        self.estimates = [self._confirmed(end) for end in (0, 1)]

    def sampler(self, side: int) -> MultipleImportanceSampler:
        if side not in self._samplers:
            self._samplers[side] = MultipleImportanceSampler(self.run, self.parameters, side)
        return self._samplers[side]

    def samplers(self) -> list[MultipleImportanceSampler]:
        """That of the rarer event, and then that of the other if it is the rarer in a part of the box."""
        lower, upper = sorted(each.pf for each, _ in self.estimates)
        sides = [-1] if lower > 0.5 else [1, -1] if upper > math.exp(NEAR_ONE) else [1]
        with self.run.allowance(self.run.calls_left // 4):
            return list(map(self.sampler, sides))

    def conclude(self) -> tuple[SampledBounds, Floats, Floats]:
        """Warn, and give the bounds, the theta of each, and the effective samples that the search had there."""
        if not all(self._is_settled):
            is_starved = any(each.is_starved for each in self._samplers.values())
            self.run.warn(
                "search_unsettled",
                "The samples were too few at some values of the parameters, so the search may have missed an extreme, "
                f"and the true range may be wider. {advice(is_starved)}",
            )
        for name, (_, notices) in zip(_NAMES, self.estimates, strict=True):
            self.run.relay(notices, f"For the {name} bound: " * bool(self.parameters.span.any()))
        said = {notice.code for notice in self.run.warnings}
        self.run.relay(
            each for one in self._samplers.values() for each in one.notices if each.code not in said
        )
        ends, order = [found for found, _ in self.estimates], [0, 1]
        if ends[0].pf > ends[1].pf and all(each.converged for each in ends):  # bounds that all but agree
            order.reverse()
        elif ends[0].pf > ends[1].pf:  # a starved one keeps its place and its interval
            weak = int(ends[1].cov > ends[0].cov)
            ends[weak] = replace(ends[weak], pf=ends[1 - weak].pf, beta=ends[1 - weak].beta)
        bounds = SampledBounds(*(ends[end] for end in order))
        bounds.converged &= all(self._is_settled)
        return bounds, self.thetas[order], self._effective[order]

    def _search(self, ends: list[int], side: int) -> None:
        sampler, target = self.sampler(side), max(self._target, _SEARCH_COV)

        def search() -> Floats:
            for end in ends:
                finder = sampler.search(side * (1 - 2 * end), target / 20)
                self.thetas[end] = finder.globally(self.parameters.box[None], self.thetas[[end]]).thetas[0]
                self._sides[end] = side
            return self.thetas[ends]

        sampler.settle(search, target, self.parameters.box[None])
        for end in ends:
            self._is_settled[end] = sampler.has_corners and sampler.serves(self.thetas[[end]], target)
        self._effective[ends] = sampler.errors(self.thetas[ends])[1]

    def _confirmed(self, end: int) -> tuple[PfEstimate, list[Notice]]:
        """If fresh samples contradict the sampler, it lacked a part of the event, and so the search is made again."""
        side = self._sides[end]
        sampler = self.sampler(side)
        for attempt in range(1, _ATTEMPTS + 1):
            found, notices = self._estimate(end, attempt - 1, 2 - end)
            theta = self.thetas[[end]]
            reweighted = math.exp(sampler.estimate.values(theta)[0])
            fresh = found.pf if side > 0 else 1 - found.pf
            error = math.hypot(found.std_error, reweighted * min(sampler.errors(theta)[0][0], 1))
            if abs(reweighted - fresh) <= _CONTRADICTION * error + 1e-15 * (side < 0) or not fresh:
                return found, notices
            if attempt == _ATTEMPTS or not found.converged:
                break
            with self.run.allowance((self._budget - self.run.calls) // 3):
                sampler.add_proposal_at(theta[0])
                self._search([end], side)
        self._is_settled[end] = False
        return found, notices

    def _estimate(self, end: int, attempt: int, parts: int) -> tuple[PfEstimate, list[Notice]]:
        model = self.parameters.model_at(self.thetas[end])
        run = self.run.branch(model, draw=(Draw.CONFIRMATION, end, attempt))
        with run.limited((self._budget - run.calls) // parts):
            return estimate(run, self._target)[1], run.warnings
