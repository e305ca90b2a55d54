"""Where to look for the extremes: each way to fail has its own worst corner, and short samples tell which can lead."""

import math

import numpy as np

from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.algorithms.parametric.planes import TangentPlanes, planes_of
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.core.run import Run
from fastrel.core.standard_space import StandardSpace
from fastrel.numerics.box_search import BoxSearch
from fastrel.numerics.designs import placed
from fastrel.runtime.seeds import Draw

_TOLERANCE = 1e-3  # of log pf, for the climb on the planes
_MOST_BOXES = 21  # among more levels, the leaders of one are those of its neighbours
_PLANES_ERR = math.log(
    1e4
)  # by up to this factor, as on a thin band; a corner that promises less is not tried
_SIZES = ByEffort((2**10, 2**12, 2**14, 2**16), (2**8, 2**10, 2**12))  # of the trials, round by round
_ERRORS, _ROUGH_COV = (
    4,
    0.3,
)  # standard errors that part two trials; an error beyond which a trial shows nothing
_CLIMB = math.log(1.5)  # what a search may yet gain from a corner that the planes chose
_RIVALS = 3  # in a box, that are sampled in full: of corners that the trials cannot tell apart, any will do
_ABANDONED = 0.1  # of beta: a climb that loses its own plane so much has been drawn away by another


class _Trial:
    """Fresh samples at one corner, drawn at the design points that the planes predict."""

    def __init__(self, run: Run, side: int, planes: TangentPlanes, theta: Floats, plane: int) -> None:
        self.theta, self._promise = theta, float(planes.values(theta[None])[0])
        self.count = ImportanceSampler(StandardSpace(run), side, planes.mixture(theta, plane))

    @property
    def is_rough(self) -> bool:
        return self.count.cov > _ROUGH_COV

    @property
    def least(self) -> float:
        return -math.inf if self.is_rough else self.count.log_probability - _ERRORS * self.count.cov

    @property
    def most(self) -> float:
        sampled = self.count.log_probability + _ERRORS * min(self.count.cov, 1)
        return max(sampled, self._promise) if self.is_rough else sampled


class Corners:
    """Starts for the searches of `boxes`, of which the first holds all the others. `density` has found the event.

    `rivals` has, for some of the boxes, the thetas that may give its greatest probability, and `least` has one for
    the least. If there are several ways to fail, `patterns` tells how to place the corner of each in any box.
    """

    def __init__(
        self, run: Run, parameters: Parameters, side: int, density: ImportanceDensity | None, boxes: Floats
    ) -> None:
        self._run, self._parameters, self._side = run, parameters, side
        self.rivals: list[Floats] = []
        self.least = none = np.empty((0, len(parameters.keys)))
        self.patterns = {1: none, -1: none}
        """By the sign of a `BoxSearch`, in shares of a box."""
        boxes = boxes[np.ptp(boxes, axis=1).any(axis=1)]
        if not (density and len(boxes) and (planes := planes_of(parameters, density)).count):
            return
        self._planes, widest = planes, boxes[:1]
        self.least = BoxSearch(planes, 1, _TOLERANCE, run.seed).locally(widest, widest.mean(axis=1)).thetas
        own, patterns = planes.corners(), []
        chosen = np.linspace(0, len(boxes) - 1, _MOST_BOXES if planes.count > 1 else 1).round().astype(int)
        for box in boxes[np.unique(chosen)]:
            thetas, owners = self._climbed(box, placed(box, own))
            self.rivals.append(self._raced(thetas, owners) if len(thetas) > 1 else thetas)
            patterns.append(_shares(box, self.rivals[-1]))
        self.patterns = {1: _shares(widest[0], self.least), -1: np.unique(np.vstack(patterns), axis=0)}

    def _climbed(self, box: Floats, starts: Floats) -> tuple[Floats, list[int]]:
        """The distinct summits of all the planes together, from the corner of each; and a plane for each of them."""
        planes, boxes = self._planes, np.broadcast_to(box, (len(starts), *box.shape))
        summits = BoxSearch(planes, -1, _TOLERANCE, self._run.seed).locally(boxes, starts).thetas
        losses = [planes.betas(summits[k])[k] - planes.betas(starts[k])[k] for k in range(planes.count)]
        is_lost = np.array(losses) > _ABANDONED
        thetas = np.where(is_lost[:, None], starts, summits)
        thetas, owners = (
            np.vstack([thetas, summits[is_lost]]),
            np.r_[: planes.count, np.full(is_lost.sum(), -1)],
        )
        kept = np.unique(_shares(box, thetas), axis=0, return_index=True)[1]
        promises = planes.values(thetas[kept])
        kept = kept[promises > promises.max() - _PLANES_ERR]
        return thetas[kept], owners[kept].tolist()

    def _raced(self, thetas: Floats, owners: list[int]) -> Floats:
        """The best few that fresh samples do not rule out, and all of which they show nothing."""
        run, trials = self._run, []
        for number, (theta, plane) in enumerate(zip(thetas, owners, strict=True)):
            branch = run.branch(self._parameters.model_at(theta), draw=(Draw.CORNERS, number))
            trials.append(_Trial(branch, self._side, self._planes, theta, plane))
        for size in _SIZES[run.effort]:
            for trial in trials:
                trial.count.extend_to(size)
            floor = max(trial.least for trial in trials) - _CLIMB
            trials = [trial for trial in trials if trial.most > floor]
            if len(trials) <= _RIVALS:
                break
            if not any(trial.is_rough for trial in trials):
                floor = sorted(trial.count.log_probability for trial in trials)[-_RIVALS]
                trials = [trial for trial in trials if trial.most >= floor]
        trials.sort(key=lambda trial: -trial.count.log_probability)
        return np.array([trial.theta for k, trial in enumerate(trials) if k < _RIVALS or trial.is_rough])


def _shares(box: Floats, thetas: Floats) -> Floats:
    """Rounded, so that the ends of climbs to one summit are alike."""
    span = box[1] - box[0]
    shares: Floats = np.divide(thetas - box[0], span, out=np.full_like(thetas, 0.5), where=span > 0)
    return shares.round(2)
