"""Every method gives the same bits on one thread, on several, and in other processes."""

import multiprocessing
import os
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numba
import pytest
from support import RUNS, STANDARD, case, outcome, standard_problem

import fastrel as fr


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("name", RUNS)
def test_every_method_gives_the_same_bits(name, processes):
    alone = outcome(name, workers=1)
    assert outcome(name, workers=3) == alone
    assert outcome(name, executor=processes) == alone


def test_closures_lambdas_and_compiled_functions_arrive(processes):
    limit, parent = 2.0, os.getpid()

    @numba.njit
    def compiled(x):
        return limit - x

    expected = fr.monte_carlo(standard_problem("2 - x"), samples=3000, rng=1).failures
    elsewhere = fr.BlackBox(lambda x: limit - x if os.getpid() != parent else -1)
    for g in (compiled, elsewhere, fr.BlackBox(lambda x: limit - x, vectorized=True)):
        assert (
            fr.monte_carlo(standard_problem(g), samples=3000, rng=1, executor=processes).failures == expected
        )


def test_an_error_in_a_worker_is_the_model_s_error(processes):
    with pytest.raises(fr.ModelError, match=r"raised ZeroDivisionError .* at x="):
        fr.monte_carlo(standard_problem(fr.BlackBox(lambda x: 1 / 0)), samples=100, executor=processes)


def test_a_model_that_cannot_be_pickled_runs_on_threads_and_is_refused_elsewhere(processes):
    lock = threading.Lock()

    def g(x):
        with lock:
            return 1 - x

    problem = standard_problem(fr.BlackBox(g))
    with ThreadPoolExecutor(2) as threads:
        result = fr.monte_carlo(problem, samples=500, rng=1, executor=threads)
    assert result.failures == fr.monte_carlo(standard_problem("1 - x"), samples=500, rng=1).failures
    with pytest.raises(fr.InputError, match="cannot be sent to another process"):
        fr.monte_carlo(problem, samples=500, executor=processes)


def test_tasks_in_flight_are_bounded():
    class Lazy(Executor):
        """Runs a task only when its result is asked for."""

        flying = most = total = 0

        def submit(self, function, *arguments):
            self.flying, self.total = self.flying + 1, self.total + 1
            self.most = max(self.most, self.flying)

            class Deferred(Future):
                def result(_, timeout=None):
                    self.flying -= 1
                    return function(*arguments)

            future = Deferred()
            future.set_result(None)
            return future

    executor = Lazy()
    fr.monte_carlo(
        fr.Problem(fr.BlackBox(lambda x: 1 - x), {"x": STANDARD}), samples=4096, executor=executor, workers=2
    )
    assert (executor.total, executor.most) == (64, 6)


def test_what_is_no_executor_is_refused():
    with pytest.raises(fr.InputError, match="executor must be a"):
        fr.monte_carlo(case("product"), executor=4)
