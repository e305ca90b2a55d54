"""Noticing that g is rounded or noisy, and finding a difference step that is long enough for it.

Short differences of such a g are zero, or a few units of its last digit. A search shows signs of that at no cost,
and only then is the gradient measured with longer steps. If two of them agree with each other, and not with the
short one, it is the short one that is wrong.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.form.family import Family
from fastrel.arrays import Bools, Floats, Ints
from fastrel.core.run import Run

# Distances are in standard deviations, and errors are shares of the length of the gradient.
_STEPS = (0.02, 0.073, 0.27, 0.97, 2.1)  # in no whole ratios, lest they round alike; the last only checks
_HARMLESS = 3e-4  # an error that the searches' tolerances allow
CLEARLY = 3  # times the gap between two long steps, by which the short one must be off
_WANTED_ERROR = 0.05  # for each unit of the step
_KEPT_AT_KINK = 0.6  # of the gap between the two sides' differences, at the next shorter step
_SECANT_ERROR = 5e-3  # far beyond that of a forward difference
_BENDING = 4  # over a long move, g can bend so many times more than its gradients at the ends show
_SHORTEST_MOVE = 1e-6  # over which the change of a smooth g is more than its own rounding
_FARTHEST = 37  # beyond this the variables themselves level off
_ASIDE = 0.05  # from the place of a sign, which may be that of a kink or a jump: rounding is everywhere
_GOLDEN = (5**0.5 - 1) / 2

State = tuple[Floats, Floats, Floats]
"""Points, with their values and gradients."""


class Place(NamedTuple):
    u: Floats
    value: float
    gradient: Floats


class Signs:
    """What a batch of searches shows: differences of zero, a change that the gradients belie, or a stall."""

    def __init__(self, family: Family) -> None:
        self._family, self._is_watching = family, family.may_be_rounded
        self._ends: dict[int, tuple[tuple[bool, bool, float], Place]] = {}
        self._belied: set[int] = set()

    def see_steps(self, modes: Ints, before: State, after: State) -> None:
        """The mean slope over a move lies about between those at its ends, even across a kink."""
        if not self._is_watching:
            return
        (u, value, gradient), (later_u, later_value, later_gradient) = before, after
        move, mean = later_u - u, (gradient + later_gradient) / 2
        length, slope, turn = np.linalg.norm([move, mean, later_gradient - gradient], axis=1)
        allowed = length * (_SECANT_ERROR * slope + turn * (1 + _BENDING * length**2))
        is_belied = np.abs(later_value - value - (mean * move).sum(axis=0)) > allowed
        self._belied.update(modes[is_belied & (length > _SHORTEST_MOVE)].tolist())

    def see_end(self, mode: int, end: Place, is_done: bool = True, is_lost: bool = False) -> None:
        """Keep the best for each mode. A smooth g is often flat at the very origin, so that tells nothing."""
        rank = not is_done, is_lost, float(np.linalg.norm(end.u))
        is_telling = self._is_watching and (is_done or rank[2] > 0) and rank[2] < _FARTHEST
        if is_telling and (mode not in self._ends or rank < self._ends[mode][0]):
            self._ends[mode] = rank, end

    def lengthen_step(self) -> bool:
        """Look into each sign once, and say whether the run now has a longer step."""
        family = self._family
        for mode, ((is_unfinished, is_lost, _), end) in self._ends.items():
            taken = family.takes(mode)
            flat = taken & (end.gradient == 0)
            if flat.any() and self._is_new(b"flat", taken, flat) and _has_effect(family, mode, end, flat):
                sign = b"flat"
            elif family.run.model.step:  # the user's step stays, unless it misses a variable
                continue
            elif (mode in self._belied or family.exact) and self._is_new(b"belied", taken):
                sign = b"belied"
            elif is_unfinished and not is_lost and self._is_new(b"stalled", taken):
                sign = b"stalled"
            else:
                continue
            if _measure(family, mode, end.u, is_certain=sign != b"stalled"):
                return True
        return False

    def _is_new(self, sign: bytes, *variables: Bools) -> bool:
        key = sign + np.packbits(variables).tobytes()
        is_new = key not in self._family.checked
        self._family.checked.add(key)
        return is_new


def uneven(count: int) -> Floats:
    """Numbers from 0.5 to 1 in no simple ratios, for a move that no symmetry of g can hide."""
    return 1 - np.arange(count) * _GOLDEN % 1 / 2


def _has_effect(family: Family, mode: int, place: Place, flat: Bools) -> bool:
    """Whether a long move of the `flat` variables raises g one way and lowers it the other, as on a staircase.

    They move together, so that any number of idle ones cost two calls. A branch that is not in use acts one way.
    """
    count = int(flat.sum())
    least = _HARMLESS * np.linalg.norm(place.gradient)
    for signs in (1, (-1) ** np.arange(count))[: min(count, 2)]:  # in case their effects cancel
        move = np.zeros_like(place.u)
        move[flat] = _STEPS[-1] * uneven(count) * signs
        (ahead,) = family.values((place.u + move)[:, None], mode) - place.value
        if abs(ahead) > least:
            (behind,) = family.values((place.u - move)[:, None], mode) - place.value
            if ahead * behind < 0:
                return True
    return False


def _measure(family: Family, mode: int, near: Floats, is_certain: bool) -> bool:
    """Lengthen the step if that is called for. Unless the sign `is_certain`, stop once the short one seems sound."""
    u = (near + _ASIDE * uneven(family.dimension) / family.dimension**0.5)[:, None]
    value = family.values(u, mode)
    place = Place(u[:, 0], value[0], family.gradients(u, value, mode)[:, 0])
    steps = [step for step in _STEPS if step > 2 * family.step]
    sides = (np.array(family.one_sided(place.u, place.value, mode, step)) for step in steps)
    best, is_still_flat, longest = (np.inf, 0.0), None, None
    for step, (own, longest) in zip(steps, pairwise(sides), strict=False):
        gradient, next_gradient = own.mean(axis=0), longest.mean(axis=0)
        size = max(np.linalg.norm(gradient), np.linalg.norm(next_gradient))
        error, misfit = np.linalg.norm([gradient - next_gradient, gradient - place.gradient], axis=1) / size
        gap, next_gap = np.linalg.norm([own[0] - own[1], longest[0] - longest[1]], axis=1) / size
        if is_still_flat is None:
            is_still_flat = ~own.any(axis=0)
            if not is_certain and misfit <= max(error, _HARMLESS):
                return False
        is_kink = gap > max(misfit, _KEPT_AT_KINK * next_gap)
        if misfit > max(CLEARLY * error, _HARMLESS) and not is_kink:
            best = min(best, (error, step))
            if error <= _WANTED_ERROR * step:
                break
    if not best[1] and longest is not None and (is_still_flat & (longest.prod(axis=0) > 0)).any():
        best = _WANTED_ERROR, steps[-2]  # the treads are so wide that no step is good, but any is better
    if best[1]:
        family.run.rounding.error, family.run.rounding.step = map(float, best)
    return bool(best[1])


def warn_of_rounding(run: Run) -> None:
    if step := run.rounding.step:
        run.warn(
            "noisy_model",
            f"g seems noisy or rounded to a few digits, so the search took differences over {step:g} "
            "standard deviations. Such steps can hide a kink.",
        )
