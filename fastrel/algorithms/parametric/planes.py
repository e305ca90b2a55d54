"""A first-order picture of the event at every theta, with no model calls: a plane in x at each design point.

Each variable is replaced by its equivalent normal (Rackwitz and Fiessler, 1978), which is exact for planes in
normal variables. Unlike reweighted samples, it is as clear at the far corner of many parameters as at the centre.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from fastrel.algorithms.form.search import spread_out
from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.algorithms.sampling.importance_density import WIDE_SCALES, ImportanceDensity
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.kernels.weights import Mixture, log_sum
from fastrel.lazy import special
from fastrel.numerics.designs import placed
from fastrel.numerics.differences import inward
from fastrel.variables import Distribution
from fastrel.variables.transform import FARTHEST_Z

_Z_STEP, _THETA_STEP = 0.05, 1e-3  # of differences: in standard deviations, and as a share of the box
_SLACK = 1.0  # standard deviations short of a plane, within which a point belongs to it
_SCATTERED = ByEffort(4000, 1000)  # points
# Of the searches from them, which double each time. On a sphere each finds a new plane, and none a worse one.
_FIRST_STARTS, _ENOUGH_STARTS, _GAIN = 16, 64, 0.1
_LEAST_SHARE = 0.03  # of an even one: a plane that holds less of the event gets no samples
_CACHED_VALUES = 2**22  # of equivalent normals: 64 MB


class TangentPlanes:
    """The value is the log of the sum of their probabilities. Arrays have a column for each plane."""

    def __init__(self, parameters: Parameters, density: ImportanceDensity) -> None:
        self._parameters, model = parameters, density.chains.run.model
        self._names, self._transform = model.names, model.transform
        u, normals = _places(density, len(model.names))
        self.count = u.shape[1]
        self._factor = self._transform.correlate(np.eye(len(u))) if model.joint.correlated else None
        self._z = self._transform.correlate(u)
        marginals = [model.joint.marginals[name] for name in model.names]
        self._x, stds = np.stack([_tangent(*pair) for pair in zip(marginals, self._z, strict=True)], axis=1)
        in_z = normals if self._factor is None else np.linalg.solve(self._factor.T, normals)
        self._slopes = np.divide(in_z, stds, out=np.zeros_like(stds), where=stds > 0)
        self._terms = lru_cache(maxsize=_CACHED_VALUES // (self.count + 64))(self._terms_of)

    def corners(self) -> Floats:
        """A row for each plane, in shares of the box: where its variables reach farthest across it."""
        parameters = self._parameters
        shares = np.full((self.count, len(parameters.keys)), 0.5)
        for name, places in parameters.columns.items():
            row, columns = self._names.index(name), list(places.values())
            ends = np.array(list(product(*([0, 1] if parameters.span[k] else [0] for k in columns))))
            terms = np.array([self._terms(row, tuple(parameters.box[end, columns].tolist())) for end in ends])
            takes = np.flatnonzero(self._slopes[row])
            shares[takes[:, None], columns] = ends[
                (terms[:, 0] - terms[:, 1] * self._z[row]).argmin(axis=0)[takes]
            ]
        return shares

    @property
    def worst(self) -> float:
        """The log of the greatest probability that a plane has at its own corner."""
        corners = placed(self._parameters.box, self.corners())
        betas = [self.betas(theta)[k] for k, theta in enumerate(corners)]
        return float(special.log_ndtr(-min(betas, default=FARTHEST_Z)))

    def betas(self, theta: Floats) -> Floats:
        return self._at(theta)[0]

    def values(self, thetas: Floats) -> Floats:
        return np.array([log_sum(special.log_ndtr(-self.betas(theta))) for theta in thetas])

    def with_gradients(self, thetas: Floats) -> tuple[Floats, Floats]:
        parameters, values, slopes = self._parameters, np.empty(len(thetas)), np.zeros_like(thetas)
        for number, theta in enumerate(thetas):
            betas, normals, sizes = self._at(theta)
            values[number] = log_sum(special.log_ndtr(-betas))
            rates = -np.exp(-(betas**2) / 2 - values[number]) / np.sqrt(2 * np.pi) / sizes
            z = betas * self._transform.correlate(normals)
            steps = inward(theta, parameters.centre, _THETA_STEP * parameters.span)
            for name, columns in parameters.columns.items():
                row, own = self._names.index(name), parameters.of(name, theta)
                for place, column in enumerate(columns.values()):
                    if step := float(steps[column]):
                        moved = (*own[:place], own[place] + step, *own[place + 1 :])
                        margin, spread = self._terms(row, moved) - self._terms(row, own)
                        slopes[number, column] = rates @ (margin - z[row] * spread) / step
        return values, slopes

    def mixture(self, theta: Floats, plane: int) -> Mixture:
        """At the design points for that theta. One `plane` gets half the samples, in case the others mislead."""
        betas, normals, _ = self._at(theta)
        logs = special.log_ndtr(-betas)
        shares = np.exp(logs - log_sum(logs)) + (np.arange(self.count) == plane)
        kept = shares > _LEAST_SHARE / self.count
        return Mixture((normals * np.maximum(betas, 0)).T[kept], 1.0, shares[kept])

    def _at(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each plane's distance and unit normal in u, and the standard deviation of its margin."""
        parameters = self._parameters
        own = (parameters.of(name, theta) if name in parameters.columns else () for name in self._names)
        margins, spreads = np.stack([self._terms(*pair) for pair in enumerate(own)], axis=1)
        normals = spreads if self._factor is None else self._factor.T @ spreads
        sizes = np.maximum(np.linalg.norm(normals, axis=0), 1e-100)
        return (margins.sum(axis=0) / sizes).clip(-FARTHEST_Z, FARTHEST_Z), normals / sizes, sizes

    def _terms_of(self, row: int, values: tuple[float, ...]) -> Floats:
        """What one variable adds to the mean of each plane's margin, and to its gradient in z."""
        parameters, name = self._parameters, self._names[row]
        dist = parameters.dist(name, values) if values else parameters.model.joint.marginals[name]
        x, std = _tangent(dist, self._z[row])
        with np.errstate(all="ignore"):
            terms = self._slopes[row] * np.array([self._x[row] - x + self._z[row] * std, std])
        return np.asarray(np.nan_to_num(terms, posinf=0, neginf=0))


def planes_of(parameters: Parameters, density: ImportanceDensity) -> TangentPlanes:
    """Search on from points of the event that no plane explains, for as long as that finds worse corners.

    The density may have one broad region for many modes, or none for one that is rare but at its own corner.
    """
    run, planes, size = density.chains.run, TangentPlanes(parameters, density), _FIRST_STARTS
    if (
        density.search.surface.values(np.zeros((len(run.model.names), 1)))[0] < 0
    ):  # there are no design points
        return planes
    scales = np.resize(WIDE_SCALES, min(_SCATTERED[run.effort], run.calls_left // 2))
    scattered = density.chains.scatter(len(scales), scales)
    strays = scattered.u[:, scattered.values < 0]
    strays = np.hstack([strays, density.subsets.hits.u]) if density.subsets else strays
    while True:
        for point in density.search.points:
            strays = strays[:, point.normal @ strays < point.distance - _SLACK]
        chosen, before = spread_out(strays, size), planes
        if not chosen:
            return planes
        density.search.start_from(strays[:, chosen])
        strays, planes = np.delete(strays, chosen, axis=1), TangentPlanes(parameters, density)
        if planes.count == before.count or (size >= _ENOUGH_STARTS and planes.worst < before.worst + _GAIN):
            return planes
        size *= 2


def _tangent(dist: Distribution, z: Floats) -> Floats:
    """x and its derivative."""
    with np.errstate(all="ignore"):
        below, x, above = np.reshape(dist.from_standard(np.r_[z - _Z_STEP, z, z + _Z_STEP]), (3, -1))
        return np.array([x, (above - below) / (2 * _Z_STEP)])


def _places(density: ImportanceDensity, dimension: int) -> tuple[Floats, Floats]:
    """Points of u with unit normals: the design points, and the middle of each fitted region that has none."""
    places = [each.u for each in density.search.points]
    normals = [each.normal for each in density.search.points]
    mixture = density.tuned.mixture if density.tuned else None
    for mean in mixture.means[(mixture.scales != 1).any(axis=1)] if mixture else ():
        distance = np.linalg.norm(mean)
        if distance > _SLACK and all((mean - u) @ n < -_SLACK for u, n in zip(places, normals, strict=True)):
            places.append(mean)
            normals.append(mean / distance)
    return np.reshape(places, (-1, dimension)).T, np.reshape(normals, (-1, dimension)).T
