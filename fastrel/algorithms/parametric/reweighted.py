"""The probability of the event at any theta, from one stored set of samples and no further model calls."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from fastrel.algorithms.parametric.factors import DirectFactor, LinearFactor
from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.arrays import Floats, Ints, distinct_rows
from fastrel.kernels.reweight import Sums, WeightedSamples
from fastrel.numerics.box_search import NOTHING
from fastrel.numerics.differences import gradients_in_box

# Of the box; where a support moves, only a long step shows the trend of the jumps.
_STEP, _SUPPORT_STEP = 1e-4, 0.1
_CACHED_VALUES = 2**23  # of densities: 64 MB
_CAUTION = 2  # standard errors


class Reweighted:
    """The weight of a sample is exp(offset) times the density of its varying variables at theta."""

    def __init__(
        self,
        parameters: Parameters,
        factors: tuple[list[LinearFactor], list[DirectFactor]],
        x: Floats,
        offsets: Floats,
        workers: int,
    ) -> None:
        self._parameters, self._x, self._workers = parameters, x, workers
        self._linear, self._direct = factors
        self._parts: list[tuple[Ints, WeightedSamples]] = []
        self._offsets = offsets + sum(each.reference.log_pdf(x[each.row]) for each in self._linear)
        self._offsets[np.isnan(self._offsets)] = -np.inf
        statistics = [each.statistics(x[each.row]) for each in self._linear]
        self._features = np.vstack([np.empty((0, len(offsets))), *statistics])
        self._edges = np.cumsum([0, *map(len, statistics)])
        self._samples = WeightedSamples(self._features, self._offsets)
        self._direct_columns = [column for each in self._direct for column in each.columns.tolist()]
        cached = max(8, _CACHED_VALUES // max(len(offsets), 1))
        self._log_density = lru_cache(maxsize=cached)(self._direct_density)

    @property
    def is_direct(self) -> bool:
        """Whether some density must be evaluated afresh for each theta, which is slow."""
        return bool(self._direct)

    def parts(self, thetas: Floats, count: int) -> Floats:
        """The probabilities from `count` shares of the samples, dealt at random to vary as separate runs do."""
        if len(self._parts) != count:
            dealt = np.random.default_rng(0).integers(count, size=len(self._offsets))
            hands = (np.flatnonzero(dealt == k) for k in range(count))
            self._parts = [(k, WeightedSamples(self._features[:, k], self._offsets[k])) for k in hands]
        constants, coefficients = self._terms(thetas)
        logs = np.empty((count, len(thetas)))
        for rows, offsets in self._groups(thetas):
            for k, (own, samples) in enumerate(self._parts):
                if self._direct:
                    samples.set_offsets(offsets[own])
                logs[k, rows] = samples.sums(coefficients[rows], workers=self._workers).log_total
        return np.asarray(count * np.exp(logs + constants))

    def values(self, thetas: Floats) -> Floats:
        """The logarithms of the probabilities."""
        return self.sums(thetas).log_total

    def with_gradients(self, thetas: Floats) -> tuple[Floats, Floats]:
        sums = self.sums(thetas, with_means=True)
        return sums.log_total, self.slopes(thetas, sums)

    def slopes(self, thetas: Floats, sums: Sums) -> Floats:
        """`sums` are those at the thetas, with their means."""
        parameters, shares = self._parameters, np.zeros(thetas.shape[1])
        direct = self._direct_columns
        shares[direct] = np.where(parameters.moves_support[direct], _SUPPORT_STEP, _STEP)
        slopes = gradients_in_box(self.values, thetas, sums.log_total, parameters.box, shares)
        for factor, first, last in zip(self._linear, self._edges, self._edges[1:], strict=False):
            for column in factor.columns[parameters.span[factor.columns] > 0]:
                rates = factor.slopes(thetas, column)
                slopes[:, column] = rates[:, 0] + (rates[:, 1:] * sums.means[:, first:last]).sum(axis=1)
        return slopes

    def sums(self, thetas: Floats, with_means: bool = False) -> Sums:
        constants, coefficients = self._terms(thetas)
        log_total, effective = np.empty((2, len(thetas)))
        means = np.empty_like(coefficients)
        for rows, offsets in self._groups(thetas):
            if self._direct:
                self._samples.set_offsets(offsets)
            sums = self._samples.sums(coefficients[rows], with_means=with_means, workers=self._workers)
            log_total[rows], effective[rows], means[rows] = sums
        return Sums(np.maximum(log_total + constants, NOTHING), effective, means)

    def log_weights(self, theta: Floats) -> Floats:
        (constant,), (coefficients,) = self._terms(theta[None])
        return np.asarray(self._offsets_at(theta) + coefficients @ self._features + constant)

    def _groups(self, thetas: Floats) -> Iterator[tuple[Ints, Floats]]:
        """The rows that have the same direct factors, with their offsets. The kernel takes a group at once."""
        _, places = distinct_rows(thetas[:, self._direct_columns])
        order = np.argsort(places, kind="stable")
        for rows in filter(len, np.split(order, np.flatnonzero(np.diff(places[order])) + 1)):
            yield rows, self._offsets_at(thetas[rows[0]])

    def _terms(self, thetas: Floats) -> tuple[Floats, Floats]:
        terms = [np.zeros((len(thetas), 1)), *(each.terms(thetas) for each in self._linear if len(thetas))]
        coefficients = np.hstack([each[:, 1:] for each in terms]).reshape(len(thetas), len(self._features))
        return np.sum([each[:, 0] for each in terms], axis=0), coefficients

    def _offsets_at(self, theta: Floats) -> Floats:
        densities = (self._log_density(each, tuple(theta[each.columns].tolist())) for each in self._direct)
        return sum(densities, self._offsets)

    def _direct_density(self, factor: DirectFactor, values: tuple[float, ...]) -> Floats:
        theta = self._parameters.centre.copy()
        theta[factor.columns] = values
        return np.nan_to_num(factor.log_density(theta, self._x), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)


class Cautious:
    """The same with each error counted against a search of this `sign`, which then keeps near the samples.

    It is walled in where they are worth under `fewest`: an estimate can there be wrong by any factor.
    """

    def __init__(self, estimate: Reweighted, sign: int, fewest: float) -> None:
        self._estimate, self._sign, self._fewest = estimate, sign, fewest

    def values(self, thetas: Floats) -> Floats:
        return self._penalised(self._estimate.sums(thetas))

    def with_gradients(self, thetas: Floats) -> tuple[Floats, Floats]:
        sums = self._estimate.sums(thetas, with_means=True)
        return self._penalised(sums), self._estimate.slopes(thetas, sums)

    def _penalised(self, sums: Sums) -> Floats:
        penalty = _CAUTION / np.sqrt(np.maximum(sums.effective, 1)) - NOTHING * (
            sums.effective < self._fewest
        )
        return np.asarray(sums.log_total + self._sign * np.where(sums.effective > 0, penalty, 0))
