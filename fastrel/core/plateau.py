"""Whether the values of g that were seen show a region in which it is exactly zero."""

from dataclasses import dataclass

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import Notice

_FEWEST_ZEROS = 4  # fewer may be chance, or a search that landed on the limit state
_ZEROS_A_FAILURE = 0.1  # fewer change pf little, whichever way they are counted
_SATURATED = 8  # standard deviations, from which a bounded variable is at its very bound


@dataclass
class Plateau:
    """Samples are counted apart from the points that a search chose, whose shares mean nothing."""

    zeros: int = 0
    negatives: int = 0
    chosen_zeros: int = 0
    chosen_negatives: int = 0

    def see_counts(self, zeros: int, negatives: int) -> None:
        self.zeros += zeros
        self.negatives += negatives

    def see_samples(self, g: Floats) -> None:
        self.see_counts(int((g == 0).sum()), int((g < 0).sum()))

    def see_points(self, u: Floats, g: Floats) -> None:
        self.chosen_zeros += int((np.abs(u[:, g == 0]) < _SATURATED).all(axis=0).sum())
        self.chosen_negatives += int((g < 0).sum())

    def notices(self) -> list[Notice]:
        is_sampled = self.zeros >= _FEWEST_ZEROS + _ZEROS_A_FAILURE * self.negatives
        is_floor = self.chosen_zeros >= _FEWEST_ZEROS and not (self.negatives or self.chosen_negatives)
        text = (
            "g is exactly 0 over a whole region, and 0 counts as safe. A margin that is clipped at zero, or "
            "a flag of 0 or 1, hides its failures so. Return the margin itself, with all its digits."
        )
        return [Notice("zero_plateau", text)] if is_sampled or is_floor else []
