"""First guesses at which points (columns) lie on one smooth piece of a function, from planes fitted to its values."""

import numpy as np

from fastrel.arrays import Bools, Floats

_STARTS, _STEPS = 64, 20  # both searches have many local minima, and reach one in a few steps
_RIDGE = 1e-13  # so that a plane through too few points is still defined
_FINEST = 1e-8  # of the range: a smaller miss earns no more weight


def flattest(x: Floats, values: Floats, size: int, rng: np.random.Generator) -> Bools:
    """The `size` points that lie best on one plane, by reweighted least squares from local fits."""
    y, seeds = _scaled(values), x[:, rng.integers(len(values), size=_STARTS)]
    ranks = ((seeds[:, :, None] - x[:, None]) ** 2).sum(axis=0).argsort().argsort() / len(y)
    weights = np.exp(-rng.uniform(0, 10, (_STARTS, 1)) * ranks) * rng.exponential(size=ranks.shape)
    for _ in range(_STEPS):
        squares = (_fitted(x, y, weights / weights.max(axis=1, keepdims=True)) - y) ** 2
        worst = np.partition(squares, size - 1)[:, size - 1]
        weights = (squares + worst[:, None] + _FINEST**2) ** -2.0
    return np.asarray(squares[worst.argmin()] <= worst.min())


def hinge(x: Floats, values: Floats, rng: np.random.Generator) -> Bools:
    """One side of the least or the greatest of two planes that fits best, by fitting and sorting in turn."""
    y, signs = _scaled(values), np.resize([1, -1], (_STARTS, 1))
    pairs = x[:, rng.integers(len(y), size=(2, _STARTS))]
    gaps = ((pairs[..., None] - x[:, None, None]) ** 2).sum(axis=0)
    is_first = gaps[0] < gaps[1]
    for _ in range(_STEPS):
        first, second = _fitted(x, y, 1.0 * is_first), _fitted(x, y, 1.0 * ~is_first)
        is_first = signs * first < signs * second
    return np.asarray(is_first[((np.where(is_first, first, second) - y) ** 2).sum(axis=1).argmin()])


def _scaled(values: Floats) -> Floats:
    return np.asarray((values - np.median(values)) / np.ptp(values))


def _fitted(x: Floats, y: Floats, weights: Floats) -> Floats:
    """For each row of weights, the values of its least-squares plane."""
    design = np.vstack([np.ones(len(y)), x])
    weighted = design * weights[:, None]
    normal = weighted @ design.T
    normal += _RIDGE * (1 + np.einsum("sii->s", normal))[:, None, None] * np.eye(len(design))
    return np.asarray(np.linalg.solve(normal, weighted @ y[:, None])[..., 0] @ design)
