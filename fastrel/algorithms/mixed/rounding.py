"""Rounding that shows only in the intervals, as when they alone feed a solver. `form/rounding.py` has the idea."""

from itertools import pairwise

import numpy as np

from fastrel.algorithms.form.rounding import CLEARLY, uneven
from fastrel.algorithms.mixed.mpp import Mpp
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.numerics.differences import inward

# An effect is a change of beta over the whole box.
_STEPS = (0.02, 0.047, 0.083)  # as for u; the last only checks
_MIDDLE_STEP = 4e-4  # a hundred times the short one, and still too short to reach a crease
_ASIDE, _FAR = 0.25, 0.4  # shares of the box
_FAINT = 1e-3  # an effect that does not matter
_WANTED_ERROR = 0.03  # of the effects, as a share of their length


def notice_rounding_in_y(space: MixedSpace, case: Mpp) -> None:
    """The signs are a slope of exactly 0 in an interval that does have an effect, or quotients that scatter."""
    if space.run.rounding.step or not space.may_be_rounded or np.isnan(case.slope):
        return
    region = space.region
    move = inward(case.y, region.centre, region.span * uneven(region.size))
    (value, *_), (slopes, *_) = space.gradients_in_y(case.u, case.y)
    flat = (slopes == 0) & (region.span > 0)
    is_suspect = space.scatter_in_y > _FAINT * case.slope
    if flat.any() and not is_suspect:
        (far,) = space.at(case.u[:, None], case.y + _FAR * flat * move)
        is_suspect = abs(far - value) > _FAINT * case.slope
    if is_suspect:
        space.run.rounding.step = _needed_step(space, case, case.y + _ASIDE * move)
    space.scatter_in_y = 0.0


def _needed_step(space: MixedSpace, case: Mpp, y: Floats) -> float:
    """0 if the short one is sound at this y. A crease gives the same signs, but only at itself."""
    scale = space.region.span / case.slope
    short, best = scale * space.gradients_in_y(case.u, y)[1][0], (np.inf, 0.0)
    effects = (scale * space.long_gradients_in_y(case.u, y, step)[1][0] for step in (_MIDDLE_STEP, *_STEPS))
    if np.linalg.norm(next(effects) - short) < _FAINT and short[scale > 0].all():
        return 0.0
    for step, (own, longer) in zip(_STEPS, pairwise(effects), strict=False):
        error, misfit, size = np.linalg.norm([own - longer, own - short, own], axis=1)
        if misfit > max(CLEARLY * error, _FAINT):
            best = min(best, (error, step))
        if error < _WANTED_ERROR * size:
            break
    return best[1]
