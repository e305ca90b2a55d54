"""The log density of the samples as a function of theta, as a sum of factors.

In an exponential family a factor is linear in a few statistics of each sample, which suits the kernel. Any other
factor has to be evaluated afresh for each value of its parameters.
"""

from functools import lru_cache

import numpy as np

from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.arrays import Floats, distinct_rows
from fastrel.numerics.differences import inward
from fastrel.variables.transform import Transform

_STEP = 1e-5  # of a natural step, for a one-sided difference
_MOST_SPANS, _LEAST_STEP = 1e3, 1e-12  # keep that step within a hundredth of the range, and above rounding
_HUGE = 1e100  # stands for an infinite statistic, whose product with 0 would be NaN
_CACHED = 2**14  # values of theta, to bound the memory


class LinearFactor:
    """log f(x | theta) - log f(x | centre) = constant(theta) + statistics(x) . coefficients(theta)"""

    def __init__(self, parameters: Parameters, name: str) -> None:
        self._parameters, self._name = parameters, name
        self.row = parameters.model.names.index(name)
        self.columns = np.array(list(parameters.columns[name].values()))
        self.reference = parameters.dist(name, parameters.of(name, parameters.centre))
        count = len(self.statistics(np.array([self.reference.mean])))
        # The relation is exact, so any few points give the coefficients.
        low, high = self.reference.support
        anchors = self.reference.mean + self.reference.std * np.linspace(-1, 1, count + 1)
        mean = self.reference.mean
        self._anchors = anchors.clip((low + 3 * mean) / 4, (high + 3 * mean) / 4)
        self._inverse = np.linalg.inv(np.vstack([np.ones(count + 1), self.statistics(self._anchors)]).T)
        self._at_centre = self.reference.log_pdf(self._anchors)
        self._terms = lru_cache(maxsize=_CACHED)(self._solve)

    @staticmethod
    def suits(parameters: Parameters, name: str) -> bool:
        dist, columns = parameters.model.joint.marginals[name], list(parameters.columns[name].values())
        return bool(dist.sufficient_statistics(np.empty(0))) and not parameters.moves_support[columns].any()

    def statistics(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.array(self.reference.sufficient_statistics(x)).clip(-_HUGE, _HUGE)

    def terms(self, thetas: Floats) -> Floats:
        """For each theta, the constant and then the coefficients."""
        if self.reference.is_normal:
            return self._normal_terms(thetas)
        distinct, places = distinct_rows(thetas[:, self.columns])
        return np.array([self._terms(tuple(values)) for values in distinct.tolist()])[places]

    def slopes(self, thetas: Floats, column: int) -> Floats:
        """The derivatives of `terms` for one parameter, by a step towards the centre, where every value is legal."""
        parameters, moved = self._parameters, thetas.copy()
        step = _STEP * min(parameters.steps[column], _MOST_SPANS * parameters.span[column] or np.inf)
        step = max(step, _LEAST_STEP * abs(parameters.centre[column]))
        moved[:, column] += inward(thetas[:, column], parameters.centre[column], step)
        return np.asarray((self.terms(moved) - self.terms(thetas)) / (moved - thetas)[:, [column]])

    def _normal_terms(self, thetas: Floats) -> Floats:
        """In closed form, since making a distribution for each theta would take longer than the sums do."""
        varying = dict(zip(self._parameters.columns[self._name], thetas[:, self.columns].T, strict=True))
        stated = {**self.reference.parameters, **varying}
        std = stated["std"] if "std" in stated else stated["cov"] * np.abs(stated["mean"])
        offset = stated["mean"] - self.reference.mean
        shift, ratio = np.broadcast_arrays(offset / std, self.reference.std / std)
        return np.column_stack([np.log(ratio) - shift**2 / 2, shift * ratio, (1 - ratio**2) / 2])

    def _solve(self, values: tuple[float, ...]) -> Floats:
        dist = self._parameters.dist(self._name, values)
        return np.asarray(self._inverse @ (dist.log_pdf(self._anchors) - self._at_centre))


class DirectFactor:
    """The density of one variable, or of all the correlated ones together."""

    def __init__(self, parameters: Parameters, names: list[str]) -> None:
        self._parameters, self.names = parameters, names
        self.columns = np.array([k for name in names for k in parameters.columns.get(name, {}).values()])
        self._transform = lru_cache(maxsize=_CACHED // len(names))(self._transform_at)

    def log_density(self, theta: Floats, x: Floats) -> Floats:
        parameters, model = self._parameters, self._parameters.model
        if self.names[0] in model.joint.correlated:
            return self._transform(tuple(theta.tolist())).correlated_log_pdf(x)
        (name,) = self.names
        return parameters.dist(name, parameters.of(name, theta)).log_pdf(x[model.names.index(name)])

    def _transform_at(self, theta: tuple[float, ...]) -> Transform:
        """The copula takes long to solve for, and that of normal distributions is the same at every theta."""
        parameters, joint = self._parameters, self._parameters.model.joint
        if all(joint.marginals[name].is_normal for name in self.names):
            return parameters.model_with(parameters.marginals(np.array(theta)), is_own_copula=False).transform
        return parameters.model_at(np.array(theta)).transform


def factors_of(parameters: Parameters) -> tuple[list[LinearFactor], list[DirectFactor]]:
    model = parameters.model
    alone = [name for name in parameters.columns if name not in model.joint.correlated]
    linear = [name for name in alone if LinearFactor.suits(parameters, name)]
    groups = [[name] for name in alone if name not in linear]
    if len(alone) < len(parameters.columns):
        groups.append([name for name in model.names if name in model.joint.correlated])
    direct = [DirectFactor(parameters, names) for names in groups]
    return [LinearFactor(parameters, name) for name in linear], direct
