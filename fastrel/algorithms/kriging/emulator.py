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
_SURPRISE, _MOST_WIDENING = 3, 6  # standard deviations; the second keeps one wild miss from swamping the rest
# Growth of the data that is worth a fit; and after a surprise.
_RECHOOSE, _RETUNE = (1.25, 1.05), (1.06, 1.02)


class Form(NamedTuple):
    """Which coordinates the process takes, and the size beyond which it sees values on a logarithmic scale."""

    view: int = 0
    knee: float = math.inf

    def warped(self, values: Floats) -> Floats:
        return values if math.isinf(self.knee) else np.arcsinh(values / self.knee)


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

    def fit(self, views: Floats, values: Floats) -> None:
        """The kernel is tuned, and its kind chosen, only as the data grow by some share or bring a surprise."""
        size, was_surprised = len(values), bool(self._scores) and self._scores[-1] > _SURPRISE
        if self._kernel is None or size >= self._chosen_at * _RECHOOSE[was_surprised]:
            self._choose(views, values)
            self._tuned_at = self._chosen_at = size
        elif size >= self._tuned_at * _RETUNE[was_surprised]:
            self._kernel = self._fit(self._form, views, values, self._kernel, thorough=False).kernel
            self._tuned_at = size
        assert self._kernel
        self.condition(views, values, self._kernel)

    def condition(self, views: Floats, values: Floats, kernel: Kernel) -> None:
        self.process = Process(self._seen(views), self._form.warped(values), kernel)

    def predict(self, views: Floats) -> tuple[Floats, Floats]:
        """The standard deviation is widened if the latest predictions missed by more than it allowed."""
        mean, std = self.process.predict(self._seen(views))
        recent = np.minimum(self._scores[-_MEMORY:] or [1.0], _MOST_WIDENING)
        return mean, std * max(1.0, math.sqrt(np.mean(recent**2)))

    def covariance(self, views: Floats) -> Floats:
        return self.process.covariance(self._seen(views))

    def judge(self, views: Floats, values: Floats) -> tuple[Floats, Floats]:
        """For new values: the predictions, and the sizes of those errors that came as a surprise."""
        mean, std = self.process.predict(self._seen(views))
        errors = np.abs(self._form.warped(values) - mean)
        usual = np.hypot(std, self.process.noise) + 1e-6 * self.process.spread
        with np.errstate(all="ignore"):
            scores = np.nan_to_num(errors / usual)
        self._scores += scores.tolist()
        return mean, np.where(scores > _SURPRISE, errors, 0)

    def add_to(self, graph: Graph, views: Sequence[Sequence[int]]) -> int:
        return self.process.add_to(graph, [views[self._form.view][row] for row in self.rows])

    def _seen(self, views: Floats) -> Floats:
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
            cost += np.log(np.hypot(values, form.knee)).mean() * (len(values) - 1)
        return Fit(cost, kernel)
