"""How long a run's tasks are."""

from fastrel.kernels._tape import CHUNK_SAMPLES
from fastrel.kernels.ranges import Objective
from fastrel.runtime.jobs import Sampler
from fastrel.runtime.sharing import Plan

_SMALL_WORK = 2**21  # instructions times samples: about a millisecond, and not worth a thread
_LARGE_WORK = 2**28
_FEWEST_COMPILED = 256  # points for a task of a Numba model, whose cost is not known
_MOST_OUTPUTS = 2**18  # values for a task, so that they stay in cache
_FEWEST_BOXES, _MOST_BOXES = 16, 1024
_SMALL_PROOF = 2**12  # boxes times steps: about what it takes to set a task up
_NOMINAL_WORKERS = 8  # sums of floats are cut alike for any number of workers, so that they round alike
_BUSY_WORKERS = 256  # beyond so many, their tasks grow, so that the one process that deals them keeps up


def plan_samples(
    sampler: Sampler, start: int, stop: int, backend: str, workers: int, shards: int = 1
) -> Plan:
    """Enough tasks to balance the workers and move the progress bar, each long enough to pay its way."""
    tape, count = sampler.tape, stop - start
    is_exact = sampler.density is None and not sampler.sift
    parts = (shards * _NOMINAL_WORKERS if shards > 1 else workers) if is_exact else _NOMINAL_WORKERS
    size = min(count // (32 * parts), _LARGE_WORK // len(tape.code))
    if backend == "cython":
        size = max(size, CHUNK_SAMPLES, _SMALL_WORK // len(tape.code))
    elif tape.block >= 2**14:  # a vectorised function is better served by long batches
        size = min(tape.block * 64, max(size, min(tape.block, -(-count // parts))))
    elif backend == "python":
        size = min(size, CHUNK_SAMPLES)
    else:
        size = max(size, _FEWEST_COMPILED)
    if tape.outputs:
        size = min(size, max(CHUNK_SAMPLES, _MOST_OUTPUTS // tape.outputs))
    size = 1 << max(size, 1).bit_length() - 1  # a power of two, so that long tasks start on a chunk

    is_brief = backend == "cython" and count <= _SMALL_WORK // len(tape.code)
    longest = _LARGE_WORK * max(1, workers // _BUSY_WORKERS) // (size * len(tape.code))
    return Plan(
        start,
        stop,
        size,
        workers,
        is_threaded=not (is_brief or count <= 1 or (workers == 1 and backend == "python")),
        is_brief=is_brief,
        is_precious=backend == "python",
        may_shorten=is_exact and backend != "cython" and tape.block < 2**14,
        bundle=max(1, min(longest, count // (4 * workers * size)))
        if backend == "cython" and not tape.outputs
        else 1,
    )


def plan_boxes(objective: Objective, count: int, backend: str, workers: int) -> Plan:
    """The same for any number of workers, since the boxes of one task may share work, and so calls."""
    size = max(count // 256, 1)
    if objective.can_prove:
        size = min(max(count // 16, _FEWEST_BOXES, _SMALL_PROOF // objective.length), _MOST_BOXES)
    return Plan(
        0,
        max(count, 1),
        size,
        workers,
        is_threaded=workers > 1 or backend != "python",
        is_precious=backend == "python",
    )
