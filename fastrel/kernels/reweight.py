"""Sums of importance weights that are exponentials of linear forms, for many parameter vectors at once."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.errors import InputError
from fastrel.kernels._reweight import TILE, sum_weights
from fastrel.kernels.cpu import cpu_path
from fastrel.kernels.workers import available_workers

_TERMS_FOR_A_TASK = 2**21  # a few milliseconds: worth a thread, and soon over after Ctrl-C
_GROUP = 16  # vectors; a task has a multiple of it, to share each pass over the samples


class Sums(NamedTuple):
    """For each vector: the log of the summed weights, their effective number, and the features' weighted means.

    Those means are the gradient of `log_total` in the coefficients.
    """

    log_total: Floats
    effective: Floats
    means: Floats


class WeightedSamples:
    """`features` has a row for each feature. A sample's log weight is its offset plus features . coefficients."""

    def __init__(self, features: Floats, offsets: Floats) -> None:
        self._count = len(offsets)
        tiles = -(-self._count // TILE)
        size = tiles * (len(features) + 1) * TILE
        memory = np.zeros(size + 8)
        first = -memory.ctypes.data % 64 // 8  # a load that crosses a cache line costs two
        self._tiles = memory[first : first + size].reshape(tiles, len(features) + 1, TILE)
        for row, values in enumerate(features, start=1):
            self._fill(row, values, 0)
        self.set_offsets(offsets)

    def set_offsets(self, offsets: Floats) -> None:
        self._fill(0, offsets, -np.inf)

    def sums(self, coefficients: Floats, *, with_means: bool = False, workers: int = 1) -> Sums:
        coefficients = np.ascontiguousarray(coefficients, dtype=np.float64)
        path, size = cpu_path(), _GROUP * max(1, _TERMS_FOR_A_TASK // _GROUP // max(self._count, 1))
        parts = [coefficients[start : start + size] for start in range(0, max(len(coefficients), 1), size)]

        def work(part: Floats) -> tuple[Floats, ...]:
            return sum_weights(path, self._tiles, part, with_means)

        if min(workers, len(parts)) == 1:
            results = list(map(work, parts))
        else:
            with ThreadPoolExecutor(workers) as threads:
                results = list(threads.map(work, parts))
        largest, sums, squares, moments = map(np.concatenate, zip(*results, strict=True))
        found = largest > -np.inf
        sums, squares = np.where(found, sums, 1), np.where(found, squares, np.inf)
        return Sums(largest + np.log(sums), sums**2 / squares, moments / sums[:, None])

    def _fill(self, row: int, values: Floats, padding: float) -> None:
        whole, rest = divmod(self._count, TILE)
        self._tiles[:whole, row] = values[: whole * TILE].reshape(whole, TILE)
        if rest:
            self._tiles[whole, row, :rest], self._tiles[whole, row, rest:] = values[whole * TILE :], padding


def reweighted_sums(
    features: ArrayLike, offsets: ArrayLike, coefficients: ArrayLike, *, workers: int | None = None
) -> Floats:
    """For each row j of `coefficients`, the sum over k of exp(offsets[k] + features[k] @ coefficients[j]).

    The terms are added in log space, so only a sum that is itself out of range overflows or underflows.

    Parameters
    ----------
    features, offsets, coefficients
        Of shapes (n, d), (n,) and (m, d). An offset of -inf gives its sample no weight.
    workers
        By default, all the threads that the job may use. The result is the same for any number.

    Returns
    -------
    ndarray
        The m sums.

    Examples
    --------
    >>> import math
    >>> from fastrel.kernels import reweighted_sums
    >>> reweighted_sums([[0], [1], [2]], [0, 0, 0], [[0], [math.log(2)]]).round(9).tolist()
    [3.0, 7.0]
    """
    x, base = checks.array(features, "features", 2), checks.array(offsets, "offsets", 1)
    c = checks.array(coefficients, "coefficients", 2)
    if len(x) != len(base) or x.shape[1] != c.shape[1]:
        shapes = f"{x.shape}, {base.shape} and {c.shape}"
        raise InputError(f"The shapes must be (n, d), (n,) and (m, d), got {shapes}.")
    with np.errstate(over="ignore", invalid="ignore"):
        reach = np.abs(x).max(initial=0) * np.abs(c).max(initial=0) * x.shape[1] + base.max(initial=0)
        if not reach < np.inf:
            raise InputError(
                "The features, the coefficients and their products must be finite; an offset may also be -inf."
            )
        threads = available_workers() if workers is None else checks.count(workers, "workers")
        return np.exp(WeightedSamples(x.T, base).sums(c, workers=threads).log_total)
