"""`fastrel bench`."""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastrel import checks
from fastrel.cli.baseline import CHUNK, count_failures
from fastrel.cli.inputs import heading, study_of
from fastrel.cli.terminal import Status, say, stop
from fastrel.errors import InputError, ReliabilityWarning
from fastrel.kernels.cpu import cpu_path
from fastrel.methods.monte_carlo import monte_carlo
from fastrel.model import Problem
from fastrel.model.problem import model_of
from fastrel.runtime.seeds import seed_of
from fastrel.study.overrides import parse_value
from fastrel.study.reader import has_solver
from fastrel.study.shapes import inside
from fastrel.variables import Imprecise, Interval

Count = Callable[[int], int]

_ROUNDS = 3  # the best is taken, so that one busy spell does not count
_SECONDS = 1.0  # of a round of the baseline: long beside the jitter of a clock
_AGREEMENT = 4.5  # standard errors; sound counts are further apart in 7 runs of a million
_FEWEST = 20  # failures, or survivals, below which two counts cannot differ by that much


def bench(arguments: argparse.Namespace) -> Status:
    path = cpu_path()
    with inside("--seed"):
        seed = seed_of(checks.count(parse_value(arguments.seed), "the seed", least=0))
    with inside("--samples"):
        given = arguments.samples is not None and checks.count(parse_value(arguments.samples), "samples")
    if has_solver(Path(arguments.study)):
        raise InputError("bench takes formulas only. A study with a [solver] spends its time in the solver.")
    study = study_of(arguments)
    if study.problem.backend != "cython":
        raise InputError(
            "bench takes formulas, and functions that are traced. 'fastrel check' shows this study's backend."
        )
    problem, choices = _purely_random(study.problem)
    say(*heading(study), *choices)
    counts: dict[str, Count] = {
        "fastrel": lambda n: monte_carlo(problem, samples=n, rng=seed, workers=1, progress=False).failures,
        "NumPy": lambda n: count_failures(model_of(problem), n, seed),
    }
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):  # the verdict tells of them
        for count in counts.values():
            count(CHUNK)  # imports and tables are not what is measured
        samples = given or _affordable(counts["NumPy"])
        # In turns, so that a busy spell of the machine slows both.
        rounds = [[_timed(count, samples) for count in counts.values()] for _ in range(_ROUNDS)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    lines = [
        f"\nCounting failures in {samples:,} samples: one thread each, best of {_ROUNDS}, CPU path {path}\n",
        f"{'':<8}{'seconds':>10}{'samples/s':>12}{'failures':>14}{'pf':>12}",
    ]
    for name, (seconds, failures) in zip(counts, (ours, theirs), strict=True):
        rate, pf = samples / seconds, failures / samples
        lines.append(f"{name:<8}{seconds:>10.3g}{rate:>12.3g}{failures:>14,}{pf:>12.4g}")
    say(*lines)
    return _verdict(ours[1], theirs[1], samples, theirs[0] / ours[0])


def _purely_random(problem: Problem) -> tuple[Problem, list[str]]:
    """A problem whose failures can be counted, and what was chosen to make it one."""
    model = model_of(problem)
    if not model.random_names:
        raise InputError(
            "bench counts failures among random samples, and this study's g has intervals alone."
        )
    held = {name: each.midpoint for name, each in problem.variables.items() if isinstance(each, Interval)}
    choices = []
    if model.interval_names:
        choices.append("Interval variables are held at their midpoints, whatever the constraints.")
    if any(isinstance(problem.variables[name], Imprecise) for name in model.names):
        choices.append("Interval and fuzzy parameters are held at their midpoints.")
    if choices:
        choices.append("The pf below is for that case alone, and is not the study's answer.")
    # Without the constraints, which would have no variable left.
    stated: dict[str, Any] = {
        "define": problem.define,
        "correlation": problem.correlation,
        "constants": problem.constants,
    }
    free = Problem(problem.limit_state, problem.variables, **stated)
    return free.replace(**model.joint.marginals, **held), choices


def _timed(count: Count, samples: int) -> tuple[float, int]:
    start = time.perf_counter()
    failures = count(samples)
    return time.perf_counter() - start, failures


def _affordable(count: Count) -> int:
    chunks = 1
    while (seconds := _timed(count, chunks * CHUNK)[0]) < _SECONDS / 10:
        chunks *= 4
    return math.ceil(chunks * _SECONDS / seconds) * CHUNK


def _verdict(ours: int, theirs: int, samples: int, ratio: float) -> Status:
    total = ours + theirs
    if min(total, 2 * samples - total) < _FEWEST:
        remark = f"Too few samples {'failed' if total < samples else 'survived'} to compare the estimates."
    else:
        errors = abs(ours - theirs) / math.sqrt(total * (1 - total / (2 * samples)))
        if errors > _AGREEMENT:
            finding = f"the estimates differ by {errors:.1f} standard errors, so trust neither."
            return stop(Status.NOT_CONVERGED, f"{finding} Please report this.")
        remark = f"The estimates agree: they are {errors:.1f} standard errors apart."
    say(f"\nfastrel runs at {ratio:.1f} times NumPy's speed. {remark}")
    return Status.DONE
