"""How long a run's tasks are."""

from fastrel.kernels._tape import CHUNK_SAMPLES
from fastrel.kernels.ranges import Objective
from fastrel.runtime.jobs import Sampler
from fastrel.runtime.sharing import Plan

_SMALL_WORK = 2**21  # instructions times samples: about a millisecond, and not worth a thread
_LARGE_WORK = 2**28  # about a tenth of a second, so that progress and checkpoints keep up
_PIECE_WORK, _FEWEST_PIECES = 2**26, 64  # for rare failures: far longer than NumPy takes to sum them
_SAMPLE_TASKS = 32  # for each worker, so that the last to finish keeps the others waiting little
_BUNDLES = 4  # the same for an executor, to which each costs a message
_LONG_BLOCK, _MOST_BLOCKS = 2**14, 64  # a vectorised function's batch, and those of a task, to bound memory
_FEWEST_COMPILED = 256  # points for a task of a Numba model, whose cost is not known
_MOST_OUTPUTS = 2**18  # values for a task, so that they stay in cache
_CALLED_TASKS, _PROVED_TASKS = 256, 16  # of a search: many where calls are slow, few where a box is quick
_FEWEST_BOXES, _MOST_BOXES = 16, 1024  # for a task: enough to share work, and soon over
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
    size = min(count // (_SAMPLE_TASKS * parts), _LARGE_WORK // len(tape.code))
    if backend == "cython":
        size = max(size, CHUNK_SAMPLES, _SMALL_WORK // len(tape.code))
    elif tape.batch >= _LONG_BLOCK:  # a vectorised function is better served by long batches
        size = min(tape.block * _MOST_BLOCKS, max(size, min(tape.block, -(-count // parts))))
    elif backend == "python":
        size = min(size, CHUNK_SAMPLES)
    else:
        size = max(size, _FEWEST_COMPILED)
    if tape.outputs:
        size = min(size, max(CHUNK_SAMPLES, _MOST_OUTPUTS // tape.outputs))
    size = piece = _power_of_two(size)  # so that long tasks start on a chunk
    if is_exact:
        piece = CHUNK_SAMPLES if backend == "cython" else 1
    elif sampler.density is None and backend != "python":
        most = _PIECE_WORK // len(tape.code)
        piece = max(size, _power_of_two(most if backend == "cython" else min(most, count // _FEWEST_PIECES)))

    is_brief = backend == "cython" and count <= _SMALL_WORK // len(tape.code)
    longest = _LARGE_WORK * max(1, workers // _BUSY_WORKERS) // (size * len(tape.code))
    bundle = max(1, min(longest, count // (_BUNDLES * workers * size)))
    return Plan(
        start,
        stop,
        size,
        workers,
        is_threaded=not (is_brief or count <= 1 or (workers == 1 and backend == "python")),
        is_brief=is_brief,
        is_precious=backend == "python",
        may_shorten=is_exact and backend != "cython" and tape.batch < _LONG_BLOCK,
        bundle=bundle if backend == "cython" and not tape.outputs else 1,
        piece=piece,
    )


def _power_of_two(most: int) -> int:
    return 1 << max(most, 1).bit_length() - 1


def plan_boxes(objective: Objective, count: int, backend: str, workers: int) -> Plan:
    """The same for any number of workers, since the boxes of one task may share work, and so calls."""
    size = max(count // _CALLED_TASKS, 1)
    if objective.can_prove:
        size = min(max(count // _PROVED_TASKS, _FEWEST_BOXES, _SMALL_PROOF // objective.length), _MOST_BOXES)
    is_python = backend == "python"
    return Plan(0, max(count, 1), size, workers, workers > 1 or not is_python, is_precious=is_python)
