"""One output of a model, with the Kriging model that suits its values so far."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.kriging.likelihood import Fit, Kernel, best_fit
from fastrel.algorithms.kriging.process import Process
from fastrel.arrays import Floats
from fastrel.model.graph import Graph

_MEMORY = 6  # how many of the latest predictions judge the standard deviation
_SWITCH = 2.0  # the gain in log likelihood that is worth a change of form
SURPRISE, _MOST_WIDENING = 3, 6  # standard deviations; the second keeps one wild miss from swamping the rest
_ROUNDING = 1e-6  # of the spread: the square root of the least nugget
_TINY = 1e-150  # for a constant's standard deviation, so that a miss of it is finite
_FREEDOM = 3  # of Student's t for an error: a kernel from few calls can be far too sure of itself
# Growth of the data that is worth a fit; and after a surprise.
_RECHOOSE, _RETUNE = (1.25, 1.05), (1.06, 1.02)


class Form(NamedTuple):
    """Which coordinates the process takes, and the size beyond which it sees values on a logarithmic scale."""

    view: int = 0
    knee: float = math.inf

    def warped(self, values: Floats) -> Floats:
        return values if math.isinf(self.knee) else np.arcsinh(values / self.knee)

    def stretch(self, values: Floats) -> Floats:
        """The change in each value for a unit of its warped one."""
        return np.ones_like(values) if math.isinf(self.knee) else np.hypot(values, self.knee)


class Emulator:
    """`views` are the same points in each kind of coordinates, of which it reads `rows`.

    With `sign_only` it may predict a rising function of the output, which has the same sign.
    """

    process: Process

    def __init__(self, rows: Sequence[int], sign_only: bool) -> None:
        self.rows, self._sign_only = list(rows), sign_only
        self._form = Form()
        self._kernel: Kernel | None = None
        self._tuned_at = self._chosen_at = 0
        self._scores: list[float] = []
        self._cost: float | None = None

    @property
    def spread(self) -> float:
        return self.process.spread

    @property
    def noise(self) -> float:
        return self.process.noise

    @property
    def nugget(self) -> float:
        return self.process.kernel.nugget

    def fit(self, views: Floats, values: Floats) -> None:
        """The kernel is tuned, and its kind chosen, only as the data grow by some share or bring a surprise."""
        size, was_surprised = len(values), bool(self._scores) and self._scores[-1] > SURPRISE
        if self._kernel is None or size >= self._chosen_at * _RECHOOSE[was_surprised]:
            self._choose(views, values)
            self._tuned_at = self._chosen_at = size
        elif size >= self._tuned_at * _RETUNE[was_surprised]:
            self._kernel = self._fit(self._form, views, values, self._kernel, thorough=False).kernel
            self._tuned_at = size
        assert self._kernel
        self._cost = None
        self.condition(views, values, self._kernel)

    def condition(self, views: Floats, values: Floats, kernel: Kernel) -> None:
        self.process = Process(self.seen(views), self._form.warped(values), kernel)

    def predict(self, views: Floats) -> tuple[Floats, Floats]:
        """The standard deviation is widened if the latest predictions missed by more than it allowed."""
        mean, std = self.process.predict(self.seen(views))
        recent = np.minimum(self._scores[-_MEMORY:] or [1.0], _MOST_WIDENING)
        return mean, std * max(1.0, math.sqrt(np.mean(recent**2)))

    def covariance(self, views: Floats) -> Floats:
        return self.process.covariance(self.seen(views))

    def judge(self, views: Floats, values: Floats) -> tuple[Floats, Floats]:
        """For new values: the predictions, and the sizes of those errors that came as a surprise."""
        mean, std = self.process.predict(self.seen(views))
        errors = np.abs(self._form.warped(values) - mean)
        with np.errstate(all="ignore"):
            scores = np.nan_to_num(errors / self._usual(std))
        self._scores += scores.tolist()
        return mean, np.where(scores > SURPRISE, errors, 0)

    def errors(self, views: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The values less the predictions, and the standard deviations of that, in the units of the values."""
        mean, std = self.predict(views)
        stretch = self._form.stretch(values)
        return stretch * (self._form.warped(values) - mean), stretch * self._usual(std)

    def left_out(self, values: Floats) -> tuple[Floats, Floats]:
        """The same for the values that it was fitted to, each predicted from the others."""
        (errors, stds), stretch = self.process.left_out(), self._form.stretch(values)
        return stretch * errors, stretch * (stds + _ROUNDING * self.spread)

    def sketch(self, views: Floats, values: Floats) -> "Emulator":
        """A quick fit to other values, taken to be very smooth in this view. Its first `fit` chooses afresh."""
        other = Emulator(self.rows, self._sign_only)
        other._form, smooth = Form(self._form.view), self.process.kernel._replace(is_matern=False)
        other._cost, other._kernel = best_fit(other.seen(views), values, None, like=smooth)
        other.condition(views, values, other._kernel)
        return other

    def cost(self, views: Floats, values: Floats) -> float:
        """That of a `Fit` to the values that it has, in its present form."""
        if self._cost is None:
            self._cost = self._fit(self._form, views, values, self._kernel, thorough=False).cost
        return self._cost

    def add_to(self, graph: Graph, views: Sequence[Sequence[int]]) -> int:
        return self.process.add_to(graph, [views[self._form.view][row] for row in self.rows])

    def _usual(self, std: Floats) -> Floats:
        return np.asarray(np.hypot(std, self.noise) + _ROUNDING * self.spread + _TINY)

    def seen(self, views: Floats) -> Floats:
        return np.asarray(views[self._form.view, self.rows])

    def _choose(self, views: Floats, values: Floats) -> None:
        best = self._fit(self._form, views, values, self._kernel)

        def is_far(form: Form) -> bool:
            """Whether the known kernel is too poor a start."""
            is_sharper = form.knee < 1e-3 * min(self._form.knee, np.abs(values).max())
            return form.view != self._form.view or is_sharper

        def consider(form: Form) -> None:
            nonlocal best
            rival = self._fit(form, views, values, best.kernel, thorough=is_far(form))
            if rival.cost < best.cost - _SWITCH:
                best, self._form = rival, form

        for view in set(range(len(views))) - {self._form.view}:
            consider(self._form._replace(view=view))
        sizes = np.abs(values[values != 0])
        if self._sign_only and np.ptp(values) and len(values) > len(self.rows) + 4:
            # Points near zero say nothing of the scale, so once g has changed sign the smallest are left out.
            knees = np.geomspace(sizes.max() / 5, min(np.quantile(sizes, 0.25), sizes.max() / 20), 4)
            is_one_sided = not values.min() < 0 < values.max()
            for knee in [math.inf, *knees, *[sizes.min() / 10] * is_one_sided]:
                if knee != self._form.knee:
                    consider(self._form._replace(knee=knee))
        self._kernel = best.kernel

    def _fit(
        self, form: Form, views: Floats, values: Floats, known: Kernel | None, *, thorough: bool = True
    ) -> Fit:
        cost, kernel = best_fit(views[form.view, self.rows], form.warped(values), known, thorough=thorough)
        if math.isfinite(form.knee):  # the Jacobian, so that costs compare; the trend takes up one value
            cost += np.log(form.stretch(values)).mean() * (len(values) - 1)
        return Fit(cost, kernel)


def scores_of(means: Floats, stds: Floats) -> Floats:
    """How many standard deviations each mean is above zero. A g of exactly zero is safe."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(means / stds, nan=1e6).clip(-1e6, 1e6))


def misfit(errors: Floats, stds: Floats) -> Floats:
    """Minus the log density of each error, up to a constant."""
    return np.asarray(
        np.log(stds) + (_FREEDOM + 1) * np.log(np.hypot(1, errors / stds / math.sqrt(_FREEDOM)))
    )
