"""Random and interval variables: the model calls of the single loop, and the time that sampling takes."""

import numpy as np
import pytest
from scipy import optimize
from support import black_box, g_tape
from support import case as problem

import fastrel as fr
from fastrel.model.problem import model_of

# The true bounds of pf, per outcome.
EXAMPLES = {"adhesive_joint": (4.0743e-8, 2.4831e-5), "cantilever_tube": (1.5650e-4, 1.7750e-4)}


def nested_loops(case):
    """Both betas and the calls: L-BFGS-B over y, around a warm-started HL-RF, all by forward differences."""
    names, tape, variables = model_of(case).names, g_tape(case), case.variables
    randoms = [name for name in names if not isinstance(variables[name], fr.Interval)]
    intervals = [name for name in names if name not in randoms]
    calls, u = 0, np.zeros(len(randoms))

    def beta(shares):
        nonlocal calls, u
        while True:
            points = u[:, None] + 1e-6 * np.eye(len(u), len(u) + 1, 1)
            x = {name: variables[name].from_standard(row) for name, row in zip(randoms, points, strict=True)}
            for name, share in zip(intervals, shares, strict=True):
                x[name] = np.full(len(u) + 1, variables[name].lower + share * variables[name].width)
            g = tape(np.array([x[name] for name in names]))[0]
            calls += len(g)
            gradient = (g[1:] - g[0]) / 1e-6
            distance = (g[0] - gradient @ u) / np.linalg.norm(gradient)
            u, previous = -distance * gradient / np.linalg.norm(gradient), u
            if np.linalg.norm(u - previous) < 1e-3 * abs(distance):
                return distance

    box, options = [(0, 1)] * len(intervals), {"eps": 1e-3, "ftol": 1e-6, "gtol": 1e-3}
    betas = [
        sense
        * optimize.minimize(lambda y, s=sense: s * beta(y), np.mean(box, 1), bounds=box, options=options).fun
        for sense in (1, -1)
    ]
    return betas, calls


@pytest.mark.parametrize("name", EXAMPLES)
def test_calls_on_a_black_box(figure, name):
    hidden = black_box(problem(name))
    with pytest.warns(fr.ReliabilityWarning, match="no restart"):
        alone = fr.ura(hidden, max_calls=1)
    # Restarts spend whatever budget there is. Without them, one this large does not bind.
    checked = fr.ura(hidden, starts=1, max_calls=10_000)
    default = fr.ura(hidden)
    betas, nested = nested_loops(problem(name))
    for result in (alone, checked, default):
        assert result.beta_bounds == pytest.approx(betas, abs=1e-3)
    figure(
        "Model calls for a bound, on a black box",
        f"{name:16} single loop {alone.calls / 2:.0f}; "
        f"with starts=1 {checked.calls / 2:.0f}; nested {nested / 2:.0f}; "
        f"with the default checks {default.calls / 2:.0f}",
    )
    assert checked.calls / 2 <= 110
    assert checked.calls < nested


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("name", EXAMPLES)
def test_sampling_time(race, name, workers):
    def run():
        return fr.ura(problem(name), estimator="sampling", target_cov=0.01, rng=1, workers=workers)

    result = race("Both bounds by sampling to 1 %", name, f"{workers} threads", run, unit=("s", 1))
    assert result.converged
    assert result.pf_bounds == pytest.approx(EXAMPLES[name], rel=4 * 0.01, abs=0)
