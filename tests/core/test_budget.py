"""The limits on model calls, judged by the calls that the model itself receives."""

import numpy as np
import pytest
from support import g_tape, standard_problem

import fastrel as fr
from fastrel.core.budget import Budget, BudgetSpent
from fastrel.core.effort import FRUGAL
from fastrel.core.run import Run
from fastrel.model.problem import model_of
from fastrel.model.shipping import Shipper
from fastrel.runtime.progress import Progress
from fastrel.runtime.sharing import Sharing


class Gate:
    """A run with a budget of 100 calls, on a model that counts them."""

    def __init__(self):
        self.received = 0
        problem = standard_problem(fr.BlackBox(self._model))
        sharing, self._tape = Sharing(Shipper(problem), 1, None, None), g_tape(problem)
        self.run = Run(model_of(problem), 1, FRUGAL, False, Progress("", False), Budget(100), sharing)

    def _model(self, x):
        self.received += 1
        return x

    def call(self, count, run=None):
        (run or self.run).evaluate(self._tape, np.zeros((1, count)))


@pytest.fixture
def gate():
    return Gate()


def test_an_inner_limit_never_exceeds_an_outer_one():
    budget = Budget(100)
    budget.spend(10)
    with budget.limited(1000):
        assert budget.left == 90
    with budget.limited(20):
        budget.spend(5)
        with budget.limited(50):
            assert budget.left == 15
        with budget.limited(3):
            budget.spend(3)
            assert budget.left == 0
        assert budget.left == 12
    assert (budget.spent, budget.left) == (18, 82)


def test_lifting_a_limit_gives_no_more_than_the_whole_budget():
    budget = Budget(100)
    with budget.limited(20):
        with budget.limited(None):
            budget.spend(30)
            assert budget.left == 70
        with budget.limited(5):
            assert budget.left <= 0
    assert budget.left == 70


def test_a_run_spends_its_last_call_and_no_more(gate):
    with pytest.raises(BudgetSpent):
        gate.call(101)
    gate.call(100)
    with pytest.raises(BudgetSpent):
        gate.call(1)
    assert (gate.received, gate.run.calls, gate.run.calls_left) == (100, 100, 0)


def test_a_limit_refuses_before_calling_and_ends_with_its_block(gate):
    gate.call(10)
    with pytest.raises(BudgetSpent), gate.run.limited(20):
        gate.call(21)
    assert (gate.received, gate.run.calls_left) == (10, 90)


@pytest.mark.parametrize(("allowed", "made"), [(-5, 0), (0, 0), (20, 14), (21, 21), (1000, 98)])
def test_an_allowance_leaves_its_block_before_passing_a_limit(gate, allowed, made):
    with gate.run.allowance(allowed) as allowance:
        for _ in range(50):
            gate.call(7)
    assert allowance.ran_out
    assert (gate.received, gate.run.calls, gate.run.calls_left) == (made, made, 100 - made)


def test_an_allowance_that_suffices_says_so(gate):
    with gate.run.allowance(7) as allowance:
        gate.call(7)
    assert (allowance.ran_out, gate.received) == (False, 7)


def test_an_allowance_lets_other_errors_through(gate):
    with pytest.raises(fr.ModelError), gate.run.allowance(7):
        gate.run.refuse_nan(np.zeros(1))
    assert gate.run.calls_left == 100


def test_a_branch_shares_the_limits_and_an_aside_has_its_own(gate):
    run = gate.run
    branch, aside = run.branch(run.model), run.aside(run.model, FRUGAL, max_calls=50)
    with run.limited(10):
        gate.call(10, branch)
        gate.call(50, aside)
        for each in (run, branch, aside):
            with pytest.raises(BudgetSpent):
                gate.call(1, each)
    assert (gate.received, run.calls, aside.calls) == (60, 10, 50)


def test_calls_off_the_top_spare_the_limits_about_them_but_not_the_whole():
    budget = Budget(100)
    with budget.limited(50), budget.limited(10):
        with budget.off_the_top(70):
            assert budget.left == 70
            budget.spend(60)
        assert budget.left == 10
    assert (budget.spent, budget.left) == (60, 40)
    with budget.limited(50):
        assert budget.left == 40
