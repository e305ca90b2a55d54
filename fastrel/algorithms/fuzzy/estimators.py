"""The two ways to know pf at any theta: one set of samples weighted anew, or a new run each time."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from fastrel.algorithms.parametric.corners import Corners
from fastrel.algorithms.parametric.derivatives import NEAR_ONE
from fastrel.algorithms.parametric.multiple_importance import AIM, MultipleImportanceSampler
from fastrel.algorithms.parametric.nested import Nested, Shift
from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.algorithms.parametric.proposals import mixture_for, surveyed
from fastrel.algorithms.sampling.stopping import pilot_run
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.core.run import Run
from fastrel.core.sample_size import Growth, shortfalls
from fastrel.errors import InputError, Notice
from fastrel.kernels.weights import Mixture
from fastrel.numerics.box_search import BoxSearch
from fastrel.numerics.designs import placed, probe_design
from fastrel.runtime.seeds import Draw

_FIRST_SAMPLES = 128, 4096  # the range for the nested estimator, within which the budget chooses
_PILOT = ByEffort(1000, 40)  # samples: enough to tell a pf near 1 from one that is not
_ROUNDS, _MOST_SHIFTS = 10, 6  # caps on the searches of the nested estimator, and on its proposals
_GROWTH = Growth(margin=1.15, least=1.3, most=math.inf)  # each round costs a whole new search
_LOCATING_COV = 0.05  # an extreme is flat, so a rough place costs little of its value
_LEAST_EFFICIENCY = 0.01  # effective samples for each one drawn, below which a new shift beats more samples


class Estimator(Protocol):
    """It estimates the probability of failure if `side` is 1, and of survival if it is -1."""

    side: int
    is_slow: bool
    """Whether each theta costs so much that few should be asked about."""

    @property
    def is_starved(self) -> bool:
        """Whether it has gone without samples for want of calls."""

    @property
    def notices(self) -> list[Notice]:
        """The doubts of its searches for the event."""

    def search(self, sign: int, target: float) -> BoxSearch: ...

    def settle(self, search: Callable[[], Floats], boxes: Floats, target: float, searches: int = 1) -> bool:
        """Sample until the thetas that `search` gives have the target, and say whether they do.

        It searches the `boxes`, widest first. The budget must last for so many `searches` on the final samples.
        """

    def refine(self, thetas: Floats, target: float) -> bool:
        """Once settled, sample for these thetas too if that needs no new search. False if it fell short."""

    def values(self, thetas: Floats) -> Floats:
        """The logarithms of the probabilities."""

    def errors(self, thetas: Floats) -> tuple[Floats, Floats]:
        """The coefficients of variation, and the effective numbers of samples."""

    def parts(self, thetas: Floats) -> Floats:
        """The probabilities from each part of the samples, in rows."""

    def answer_for_undefined(self, thetas: Floats, target: float) -> None: ...


def rarer_side(run: Run, parameters: Parameters) -> int:
    """Survival is sampled if failure seems the likelier throughout the box."""
    thetas = [parameters.centre]
    if parameters.span.any():
        thetas += list(placed(parameters.box, probe_design(parameters.span > 0, 12, 0)[1:9]))
    for theta in thetas:
        branch = run.branch(parameters.model_at(theta), draw=(Draw.RARER_SIDE,))
        if pilot_run(branch, _PILOT[run.effort])[0].pf < math.exp(NEAR_ONE):
            return 1
    return -1


class SingleLoop:
    """One sampler locates the extremes and an independent one values them, so that none is an extreme of noise."""

    def __init__(self, run: Run, parameters: Parameters, side: int, parts: int) -> None:
        self._run, self.side, self._parts = run, side, parts
        with run.allowance(run.calls_left // 6):  # or the first proposal could leave the judge no calls
            self._scout = self._judge = MultipleImportanceSampler(run, parameters, side)
        self.is_slow = self._scout.estimate.is_direct
        self._fineness = 10 if parameters.moves_support.any() else 100

    @property
    def is_starved(self) -> bool:
        return self._judge.is_starved

    @property
    def notices(self) -> list[Notice]:
        return self._judge.notices

    def search(self, sign: int, target: float) -> BoxSearch:
        return self._scout.search(sign, target / self._fineness)

    def settle(self, search: Callable[[], Floats], boxes: Floats, target: float, searches: int = 1) -> bool:
        with self._run.allowance(self._run.calls_left // 3):
            thetas, is_located = self._scout.settle(
                search, min(2 * target, max(target, _LOCATING_COV)), boxes
            )
        self._judge = self._scout.twin()
        return self.refine(thetas, target) and is_located and self._scout.has_corners

    def refine(self, thetas: Floats, target: float) -> bool:
        self._judge.improve(thetas, AIM * target)
        return self._judge.serves(thetas, target)

    def values(self, thetas: Floats) -> Floats:
        return self._judge.estimate.values(thetas)

    def errors(self, thetas: Floats) -> tuple[Floats, Floats]:
        return self._judge.errors(thetas)

    def parts(self, thetas: Floats) -> Floats:
        return self._judge.estimate.parts(thetas, self._parts)

    def answer_for_undefined(self, thetas: Floats, target: float) -> None:
        self._judge.answer_for_undefined(thetas, target)


class NestedLoops:
    """The standard normal samples are common to all theta. They are shifted towards the event if it is rare."""

    is_slow = True

    def __init__(self, run: Run, parameters: Parameters, side: int, parts: int) -> None:
        self._run, self._parameters, self.side, self._parts = run, parameters, side, parts
        self._shifts = [Shift(Mixture(np.zeros(len(run.model.names)), 1.0, 1.0), run.model)]
        self._tried: list[bytes] = []
        self._corners: Corners | None = None
        self._most_shifts, self.is_starved = _MOST_SHIFTS, False
        self.notices: list[Notice] = []
        self._samples = int(np.clip(run.calls_left // 10**5, *_FIRST_SAMPLES))
        self._shift_for(parameters.centre)

    def search(self, sign: int, target: float) -> BoxSearch:
        known = self._corners.patterns[sign] if self._corners else None
        return BoxSearch(self._nested, sign, target / 10, self._run.seed, probes=12, known=known)

    def settle(self, search: Callable[[], Floats], boxes: Floats, target: float, searches: int = 1) -> bool:
        has_corners = self._shift_for_corners(boxes)
        for _ in range(_ROUNDS):
            before = self._run.calls
            thetas = search()
            cov, effective = self.errors(thetas)
            lacking = shortfalls(cov, effective, target)
            worst = int(lacking.argmax())
            if lacking[worst] <= 1:
                return has_corners
            affordable = self._run.calls_left / (1 + 2 * searches) / max(self._run.calls - before, 1)
            if affordable < _GROWTH.least:
                self.is_starved = True
                break
            if effective[worst] < _LEAST_EFFICIENCY * self._samples and self._shift_for(thetas[worst]):
                continue
            if not effective[worst]:
                break
            self._samples = math.ceil(self._samples * min(_GROWTH.factor(cov[worst], target), affordable))
            self._restart()
        return False

    def refine(self, thetas: Floats, target: float) -> bool:
        """Other samples would move the extremes, so none are added."""
        return True

    def values(self, thetas: Floats) -> Floats:
        return self._nested.values(thetas)

    def errors(self, thetas: Floats) -> tuple[Floats, Floats]:
        return self._nested.errors(thetas)

    def parts(self, thetas: Floats) -> Floats:
        return self._nested.parts(thetas)

    def answer_for_undefined(self, thetas: Floats, target: float) -> None:
        """Each run has answered for its own."""

    def _shift_for_corners(self, boxes: Floats) -> bool:
        """Where modes vie, the samples must reach each at its own corner. Say whether the calls sufficed."""
        try:
            model = self._parameters.dominating()
        except InputError:  # which only the single loop needs
            model = self._parameters.model_at(self._parameters.centre)
        run = self._run.branch(model, draw=(Draw.SHIFT,))
        with run.allowance(run.calls_left // 4) as search:
            self._corners = Corners(run, self._parameters, self.side, surveyed(run, self.side), boxes)
        self.notices += run.warnings
        self.is_starved |= search.ran_out
        if self._corners and len(patterns := self._corners.patterns[-1]) > 1:
            self._most_shifts += len(patterns)
            for theta in placed(boxes[0], patterns):
                self._shift_for(theta)
        return not search.ran_out

    def _shift_for(self, theta: Floats) -> bool:
        before = len(self._shifts)
        if theta.tobytes() not in self._tried and len(self._tried) < self._most_shifts:
            self._tried.append(theta.tobytes())
            run = self._run.branch(self._parameters.model_at(theta), draw=(Draw.SHIFT,))
            with run.allowance(run.calls_left // 4):
                mixture = mixture_for(run, self.side)
                if mixture and (mixture.means.any() or (mixture.scales != 1).any() or mixture.axes.size):
                    self._shifts.append(Shift(mixture, run.model))
            self.notices += run.warnings
        self._restart()
        return len(self._shifts) > before

    def _restart(self) -> None:
        run, shifts = self._run, self._shifts.copy()
        self._nested = Nested(run, self._parameters, shifts, self._samples, self.side, parts=self._parts)
