"""The adaptive Kriging of Liu and Xiao 2022: add the point of largest variance until a test set is matched."""

import math

import numpy as np

from fastrel.algorithms.kriging.box import Box
from fastrel.algorithms.kriging.likelihood import Kernel, Likelihood
from fastrel.arrays import Floats
from fastrel.errors import InputError

# These are the paper's own numbers.
_FIRST_POINTS = 10
_TESTS_PER_INPUT = 10
_CANDIDATES = 3000
_TOLERANCE = 1e-4  # of the root mean square error, as a share of the mean of g


def learn_as_published(box: Box, spare: int) -> bool:
    """Say whether every output met the test before only `spare` calls were left. Test points are never fitted."""
    learner, run = box.learner, box.run
    tests = _TESTS_PER_INPUT * box.region.size
    if run.calls_left < (fewest := tests + _FIRST_POINTS + spare):
        raise InputError(f"The published scheme needs max_calls of at least {fewest} for this problem.")
    box.call(box.candidates(_CANDIDATES, inside=True)[:, : tests + _FIRST_POINTS])
    tests = min(tests, run.calls - 1)
    kernels: dict[int, Kernel] = {}
    while True:
        views = learner.views(learner.points)
        failing = []
        for row, emulator in enumerate(learner.emulators):
            is_known = np.isfinite(learner.values[row])
            is_test = np.arange(len(is_known)) < tests
            known, values = views[:, :, is_known & ~is_test], learner.values[row, is_known & ~is_test]
            kernels[row] = _fitted(known[0, emulator.rows], values, kernels.get(row))
            emulator.condition(known, values, kernels[row])
            truth = learner.values[row, is_known & is_test]
            errors = emulator.predict(views[:, :, is_known & is_test])[0] - truth
            if len(truth) and math.hypot(*errors) / math.sqrt(len(truth)) > _TOLERANCE * abs(truth.mean()):
                failing.append(row)
        if not failing or run.calls_left <= spare:
            return not failing
        chosen = []
        for turn in range(min(learner.plan.batch, run.calls_left - spare)):
            candidates = box.candidates(_CANDIDATES, inside=True)
            stds = learner.emulators[failing[turn % len(failing)]].predict(learner.views(candidates))[1]
            chosen.append(candidates[:, stds.argmax()])
        box.call(np.array(chosen).T)


def _fitted(points: Floats, values: Floats, known: Kernel | None) -> Kernel:
    """Always Gaussian, and without noise."""
    if not np.ptp(values):
        return Kernel(np.ones(len(points)))
    likelihood = Likelihood(points, (values - np.median(values)) / np.ptp(values))
    fits = [likelihood.afresh(is_matern=False, is_noisy=False)]
    fits += [likelihood.improved(known)] if known else []
    return min(fits, key=lambda fit: fit.cost).kernel
