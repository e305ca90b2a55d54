"""No finished call of a costly model is lost, however a run ends."""

import os
import platform
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from support import STANDARD, standard_problem

import fastrel as fr
from fastrel.model import backends
from fastrel.runtime import kept_calls
from fastrel.runtime.kept_calls import KeptCalls

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")
BOX = fr.Interval(-1, 1)
RUNS = {
    "interval_index": ({"x": BOX, "y": BOX}, lambda p, **how: fr.interval_index(p, starts=1, **how)),
    "form": ({"x": STANDARD, "y": STANDARD}, fr.form),
    "monte_carlo": ({"x": STANDARD, "y": STANDARD}, lambda p, **how: fr.monte_carlo(p, samples=60, **how)),
    "ura": ({"x": STANDARD, "y": BOX}, lambda p, **how: fr.ura(p, starts=1, **how)),
    "ura by sampling": (
        {"x": STANDARD, "y": BOX},
        lambda p, **how: fr.ura(p, estimator="sampling", starts=1, max_calls=100, **how),
    ),
}


def costly(monkeypatch, vectorized=False):
    monkeypatch.setattr(kept_calls, "COSTLY", 0)
    state = types.ModuleType("state")
    state.points, state.limit = [], np.inf

    def margin(x, y):
        if len(state.points) >= state.limit:
            raise KeyboardInterrupt
        state.points += [point.tobytes() for point in np.column_stack([x, y])]
        return 3 - x - 0.3 * (y - 0.2) ** 2

    return state, fr.BlackBox(margin, vectorized, revision="1")


@pytest.mark.usefixtures("no_repeats")
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_is_cut_short_again_and_again_repeats_no_call(name, vectorized, tmp_path, monkeypatch):
    (variables, run), (state, box) = RUNS[name], costly(monkeypatch, vectorized)
    whole, total = run(fr.Problem(box, variables), rng=1).to_dict(), len(state.points)
    earlier, resumed = set(), None
    for _ in range(6):
        state.points, state.limit = [], total // 4 + 1
        try:
            resumed = run(fr.Problem(box, variables), rng=1, checkpoint=tmp_path).to_dict()
        except KeyboardInterrupt:
            assert state.points
        assert earlier.isdisjoint(state.points)
        earlier.update(state.points)
    assert resumed | {"seconds": 0} == whole | {"seconds": 0}


def test_calls_that_end_behind_a_slow_one_are_kept(tmp_path):
    state, others_done = types.ModuleType("state"), threading.Event()
    state.points, state.first = [], threading.Lock()

    def margin(x):
        if state.first.acquire(blocking=False):
            others_done.wait(20)
            raise RuntimeError("the node was lost")
        time.sleep(1e-3)
        state.points.append(x)
        if len(state.points) == 5:
            others_done.set()
        return 1 - x

    problem, how = standard_problem(fr.BlackBox(margin, revision="1")), {"rng": 1, "checkpoint": tmp_path}
    with pytest.raises(fr.ModelError, match="the node was lost"):
        fr.monte_carlo(problem, samples=40, workers=2, **how)
    fr.monte_carlo(problem, samples=40, workers=2, **how)
    assert len(state.points) == 40


def test_calls_serve_another_method_at_the_same_points(tmp_path, monkeypatch):
    state, box = costly(monkeypatch)
    problem = standard_problem(box, "x y")
    fr.form(problem, checkpoint=tmp_path)
    first, state.points = set(state.points), []
    fr.sorm(problem, checkpoint=tmp_path)
    assert first.isdisjoint(state.points)


def test_a_costly_compiled_function_has_its_calls_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(backends, "COSTLY", 0)
    monkeypatch.setattr(kept_calls, "COSTLY", 0)
    problem = fr.Problem(lambda x: 2 - round(x, 12), {"x": BOX})
    result = fr.interval_index(problem, starts=1, checkpoint=tmp_path)
    points, values = KeptCalls(next(tmp_path.glob("calls-*"))).of("the limit state").stored
    assert (result.backend, result.g_bounds, points.shape[1]) == ("numba", (1, 3), result.calls)
    np.testing.assert_allclose(values, 2 - points)


def test_a_torn_block_loses_only_itself(tmp_path):
    record, points = KeptCalls(tmp_path).of("g"), np.array([[1.0, 2, 3], [4, 5, 6]])
    for k in range(3):
        record.add(points[:, [k]], -points[:1, [k]], seconds=1e-3)
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        values, count = np.zeros((1, 3)), 3 * size // len(whole)
        assert KeptCalls(tmp_path).of("g").find(points, values).sum() == count
        assert values.tolist() == [[-1, -2, -3][:count] + [0] * (3 - count)]


def test_a_cheap_model_stores_few_calls(tmp_path):
    problem = standard_problem(fr.BlackBox(lambda x: 2 - x, vectorized=True))
    fr.monte_carlo(problem, samples=1e6, rng=1, checkpoint=tmp_path)
    assert 0 < sum(path.stat().st_size for path in tmp_path.glob("calls-*/*")) < 20_000


def lose_the_folder():
    """As on a host that does not share it."""
    real = kept_calls.Record
    kept_calls.Record = lambda folder, model: real(folder / "elsewhere", model)


def test_a_worker_without_the_folder_sends_its_calls_back_and_names_its_host(tmp_path):
    (path := tmp_path / "k").write_text("2")
    problem = standard_problem(fr.BlackBox(lambda x: float(path.read_text()) - x))
    with ProcessPoolExecutor(1, get_context("fork"), initializer=lose_the_folder) as pool:
        how = {"samples": 50, "rng": 1, "checkpoint": tmp_path / "saved", "executor": pool}
        fr.monte_carlo(problem, **how)
        path.write_text("3")
        with pytest.raises(fr.InputError, match="before a change"):
            fr.monte_carlo(problem, **how)
        path.write_text("")
        with pytest.raises(fr.ModelError, match=f"on the host {platform.node()}"):
            fr.monte_carlo(problem, **how)


NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#define WITHOUT_LOCKS(name) int name(int file, int command, ...) { \\
    va_list rest; va_start(rest, command); void *argument = va_arg(rest, void *); va_end(rest); \\
    if (command == F_GETLK || command == F_SETLK || command == F_SETLKW) return errno = FAULT, -1; \\
    return ((int (*)(int, int, ...))dlsym(RTLD_NEXT, #name))(file, command, argument); }
WITHOUT_LOCKS(fcntl) WITHOUT_LOCKS(fcntl64)
int flock(int file, int operation) { return errno = FAULT, -1; }
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it preloads a library")
@pytest.mark.parametrize("fault", ["ENOSYS", "ENOLCK"])
def test_a_file_system_without_locks(fault, tmp_path):
    (tmp_path / "shim.c").write_text(NO_LOCKS)
    build = ["cc", "-shared", "-fPIC", f"-DFAULT={fault}", "shim.c", "-o", "shim.so", "-ldl"]
    subprocess.run(build, cwd=tmp_path, check=True)
    script = (
        "import fastrel as fr\n"
        "box = fr.BlackBox(lambda x: print('called') or 2 - x, revision='1')\n"
        "problem = fr.Problem(box, {'x': fr.Normal(mean=0, std=1)})\n"
        "for _ in range(2): print(*fr.monte_carlo(problem, samples=1, rng=1, checkpoint='a?b#c').warning_codes)\n"
    )
    environment = os.environ | {"LD_PRELOAD": str(tmp_path / "shim.so")}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    words = done.stdout.split()
    assert (words.count("called"), words.count("checkpoint_unlocked")) == (1, 2), done.stderr
