"""Fitting the kernel of a Kriging model by restricted maximum likelihood. Points are columns, of about unit size."""

import math
from typing import NamedTuple

import numpy as np

from fastrel.arrays import Floats
from fastrel.lazy import linalg, optimize

JITTER = 1e-12  # the least nugget: it keeps the matrix positive definite however the points crowd
_LOG_THETA = math.log(1e-5), math.log(1e4)  # length scales from 300 times the data's size to a hundredth
_LOG_NUGGET = math.log(JITTER), math.log(0.1)  # with more noise, nothing is left to fit
_ANISOTROPY = 2.5  # the prior spread of log theta; without it a few points can switch an input off
_PRICE_OF_NOISE = 4.0  # in log likelihood, since noise can explain any detail away
_LADDER = 0.003, 0.03, 0.3, 3, 30  # of theta, a factor of ten apart, which the local search bridges
_ROUGHLY = {"maxfun": 60, "maxls": 8, "ftol": 1e-5, "gtol": 0.02}  # the likelihood is flat near its best


class Kernel(NamedTuple):
    """A function of q = sum(theta * dx**2): exp(-q), or Matern's of order 5/2.

    `nugget` is the variance of the noise, as a share of that of the process.
    """

    theta: Floats
    is_matern: bool = False
    nugget: float = JITTER

    @property
    def is_noisy(self) -> bool:
        return self.nugget > 2 * JITTER

    def between(self, a: Floats, b: Floats) -> Floats:
        q = np.zeros((a.shape[1], b.shape[1]))
        for theta, left, right in zip(self.theta, a, b, strict=True):
            q += theta * np.subtract.outer(left, right) ** 2
        return self.profile(q)[0]

    def profile(self, q: Floats) -> tuple[Floats, Floats]:
        """The correlations, and minus their derivatives with respect to q."""
        if not self.is_matern:
            return (r := np.exp(-np.minimum(q, 100))), r
        s = np.sqrt(5 * np.minimum(q, 2000))
        decay = np.exp(-s)
        return (1 + s + s * s / 3) * decay, 5 / 6 * (1 + s) * decay


class Fit(NamedTuple):
    """`cost` is minus the log likelihood with its priors. It is comparable between fits to the same values."""

    cost: float
    kernel: Kernel


def factorise(correlations: Floats, nugget: float) -> Floats:
    """The lower Cholesky factor, with a larger nugget if rounding calls for it."""
    while True:
        matrix = correlations + nugget * np.eye(len(correlations))
        factor, fault = linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        if not fault:
            return np.asarray(factor)
        if (nugget := 10 * nugget) > 10:
            raise ValueError("the correlations are not finite")


class Likelihood:
    """`values` must vary, and be of about unit size."""

    def __init__(self, points: Floats, values: Floats) -> None:
        self._values, self._inputs = values, len(points)
        self._squares = ((points[:, :, None] - points[:, None, :]) ** 2).reshape(len(points), -1)

    def improved(self, start: Kernel) -> Fit:
        """The best kernel near `start`. It has noise only if `start` has."""

        def kernel_of(logs: Floats) -> Kernel:
            nugget = math.exp(logs[-1]) if start.is_noisy else JITTER
            return Kernel(np.exp(logs[: self._inputs]), start.is_matern, nugget)

        def objective(logs: Floats) -> tuple[float, Floats]:
            cost, slopes = self.cost(kernel_of(logs))
            return cost, slopes[: len(logs)]

        count = self._inputs + start.is_noisy
        best = optimize.minimize(
            objective,
            np.log([*start.theta, start.nugget])[:count],
            jac=True,
            method="L-BFGS-B",
            bounds=([_LOG_THETA] * self._inputs + [_LOG_NUGGET])[:count],
            options=_ROUGHLY,  # type: ignore[call-overload]
        )
        kernel = kernel_of(best.x)
        return Fit(float(best.fun) + _PRICE_OF_NOISE * kernel.is_noisy, kernel)

    def afresh(self, is_matern: bool, is_noisy: bool) -> Fit:
        """From the best of a ladder of isotropic kernels."""
        thetas = [np.full(self._inputs, theta / self._inputs) for theta in _LADDER]
        nuggets = (1e-8, 1e-4) if is_noisy else (JITTER,)
        ladder = [Kernel(theta, is_matern, nugget) for theta in thetas for nugget in nuggets]
        return self.improved(min(ladder, key=lambda kernel: self.cost(kernel)[0]))

    def cost(self, kernel: Kernel) -> tuple[float, Floats]:
        """With its derivatives for the logarithms of theta and of the nugget. Trend and variance are profiled out."""
        size = len(self._values)
        correlations, decline = kernel.profile((kernel.theta @ self._squares).reshape(size, size))
        factor = factorise(correlations, kernel.nugget)
        whitening = linalg.lapack.dtrtri(factor, lower=True)[0]
        ones, values = whitening.sum(axis=1), whitening @ self._values
        precision = ones @ ones
        residuals = values - ones * (ones @ values / precision)
        variance = residuals @ residuals / (size - 1)
        spread = (np.log(kernel.theta) - np.log(kernel.theta).mean()) / _ANISOTROPY
        cost = ((size - 1) * math.log(variance) + math.log(precision) + spread @ spread) / 2
        lost = np.array([ones / math.sqrt(precision), residuals / math.sqrt(variance)]) @ whitening
        response = (whitening.T @ whitening - lost.T @ lost) / 2
        slopes = spread / _ANISOTROPY - kernel.theta * (self._squares @ (response * decline).ravel())
        return cost + np.log(factor.diagonal()).sum(), np.append(slopes, kernel.nugget * response.trace())


def best_fit(
    points: Floats, values: Floats, known: Kernel | None, *, thorough: bool = True, like: Kernel | None = None
) -> Fit:
    """Improve on a known kernel, and if `thorough` try every kind anew, or only that of `like`.

    Values may have any scale.
    """
    if not np.ptp(values):
        return Fit(-math.inf, Kernel(np.ones(len(points))))
    scale = float(np.ptp(values))
    likelihood = Likelihood(points, (values - np.median(values)) / scale)
    fits = [likelihood.improved(known)] if known else []
    if thorough or not fits:
        can_tell_noise = len(values) > 2 * len(points) + 4
        kinds = [(matern, noisy) for matern in (False, True) for noisy in (False, True)[: 1 + can_tell_noise]]
        kinds = [(like.is_matern, like.is_noisy and can_tell_noise)] if like else kinds
        fits += [likelihood.afresh(*kind) for kind in kinds]
    cost, kernel = min(fits, key=lambda fit: fit.cost)
    return Fit(cost + (len(values) - 1) * math.log(scale), kernel)
