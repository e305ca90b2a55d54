"""The options that methods share. Each method names them in its signature, and they are checked here."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, Literal, TypeAlias

from fastrel import checks
from fastrel.core.effort import Effort
from fastrel.errors import InputError
from fastrel.kernels.workers import available_workers
from fastrel.model.shipping import Shipper
from fastrel.runtime.executors import as_executor, size_of
from fastrel.runtime.journal import Journal
from fastrel.runtime.sharing import Sharing

OnNan: TypeAlias = Literal["raise", "fail"]
Runner: TypeAlias = "Executor | Any | None"
"""The `executor` option: an Executor, a Dask client or an MPI communicator."""
Store: TypeAlias = "str | os.PathLike[str] | Journal | None"
"""The `checkpoint` option: a folder."""

PLACEMENT = frozenset({"problem", "rng", "workers", "executor", "checkpoint", "progress"})
BUDGETS = frozenset({"samples", "target_cov", "max_calls", "max_boxes", "modes"})
"""A checkpoint serves any values of these two sets. All other options are taken to shape the samples."""

SYNONYMS = {
    **dict.fromkeys(["seed", "random_state", "random_seed", "generator"], ("rng",)),
    **dict.fromkeys(
        ["n", "size", "n_samples", "nsamples", "num_samples", "n_sim", "samples"], ("samples", "max_calls")
    ),
    **dict.fromkeys(["budget", "max_evals", "maxfev", "max_samples", "max_calls"], ("max_calls", "samples")),
    **dict.fromkeys(["n_jobs", "threads", "processes", "n_workers", "max_workers"], ("workers",)),
    **dict.fromkeys(["cov", "cv", "max_cov"], ("target_cov",)),
    "verbose": ("progress",),
}
"""What other packages call an option, and the options here that may be meant, of which a method has some."""

_MOST_WORKERS, _MOST_THREADS = 2**20, 4096  # beyond any real job, so more is a slip
_LEAST_TARGET = 1e-12  # already beyond the reach of any budget


def target_of(effort: Effort, target_cov: float | None) -> float:
    if target_cov is None:
        return effort.target_cov
    if (target := checks.fraction(target_cov, "target_cov")) < _LEAST_TARGET:
        raise InputError(f"target_cov must be at least {_LEAST_TARGET:g}, got {target:g}.")
    return target


def sharing_of(options: Mapping[str, Any], is_thread_safe: bool) -> Sharing:
    """From `workers`, `executor` and `checkpoint`."""
    workers, journal = options["workers"], options["checkpoint"]
    executor = None if options["executor"] is None else as_executor(options["executor"])
    if workers is not None:
        workers = checks.count(workers, "workers", most=_MOST_WORKERS if executor else _MOST_THREADS)
    else:
        workers = size_of(executor) if executor else available_workers() if is_thread_safe else 1
    if not (journal is None or isinstance(journal, Journal)):
        from fastrel.runtime.checkpoint import Checkpoint  # SQLite is slow to import

        journal = Checkpoint(journal)
    return Sharing(Shipper(options["problem"]), workers, executor, journal)
