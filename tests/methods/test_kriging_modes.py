"""Kriging finds the ways to fail that do not govern at the mean. Every truth is a closed form."""

import numpy as np
import pytest
from scipy import stats
from support import REFERENCE, STANDARD, black_box, case, doubts_of, standard_problem
from threadpoolctl import threadpool_limits

import fastrel as fr

Q = stats.norm.sf
SIZE = 5
AXES = np.linalg.qr(np.random.default_rng(0).standard_normal((SIZE, 3)))[0].T
TWO_PLANES = Q(4) + Q(3.6) - Q(4) * Q(3.6)

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")


def box(g):
    """g takes the normals along three orthogonal directions."""
    return fr.BlackBox(lambda *x: g(*AXES @ np.array(x)))


def kriged(model, **options):
    problem = (
        model
        if isinstance(model, fr.Problem)
        else fr.Problem(model, {f"x{i}": STANDARD for i in range(SIZE)})
    )
    with threadpool_limits(1):
        return fr.failure_probability(problem, surrogate="kriging", rng=0, **options)


def assert_right(result, truth):
    assert (result.converged, doubts_of(result)) == (True, ())
    assert result.pf == pytest.approx(truth, rel=0.08)


def two_planes(a, b, _):
    return min(4 - a, 30 * (3.6 - b))


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (box(two_planes), TWO_PLANES),
        (box(lambda a, b, c: -two_planes(a, b, c)), 1 - TWO_PLANES),
        (box(lambda a, b, c: -1 if b > 3.6 else 4 - a), TWO_PLANES),
        (box(lambda a, b, c: max(2 - a, 5 * (2.5 - b))), Q(2) * Q(2.5)),
        (fr.Parallel(box(two_planes), box(lambda a, b, c: 1 - c)), TWO_PLANES * Q(1)),
    ],
    ids=["kink", "survival", "jump", "corner", "system"],
)
def test_the_pieces_of_a_black_box_are_found(model, truth):
    result = kriged(model)
    assert_right(result, truth)
    assert 1 - result.pf == pytest.approx(1 - truth, rel=0.08)
    assert result.calls < 250


def test_a_jump_that_looks_like_a_kink_is_checked():
    assert_right(kriged(black_box(case("rp77"))), REFERENCE["rp77"]["pf"])


def test_the_branches_of_a_formula_are_learnt_apart():
    result = kriged(standard_problem("4 - x - where(y > 3.6, 20, 0)", "x y"))
    assert_right(result, TWO_PLANES)
    assert result.calls < 40


def test_a_model_may_crash_at_a_far_probe():
    made = []

    def g(*y):
        made.append(y)
        if np.linalg.norm(y) > 8:
            raise RuntimeError("the mesh is tangled")
        return two_planes(*y)

    result = kriged(box(g))
    assert_right(result, TWO_PLANES)
    assert result.calls == len(made)
    (values,) = result.surrogate.values.values()
    assert len(values) == sum(np.linalg.norm(y) <= 8 for y in made) < len(made)
    assert np.isfinite(values).all()


def test_directions_without_a_value_are_not_called_safe():
    result = kriged(standard_problem(fr.BlackBox(lambda x: 4.5 - x if x > -5 else np.nan)), target_cov=0.01)
    assert not result.converged
    assert "surrogate_unprobed" in result.warning_codes
    assert "budget_spent" not in result.warning_codes


def test_probes_that_were_cut_short_are_reported():
    plane = box(lambda a, b, c: 3 - a)
    most = kriged(plane).calls - 2
    result = kriged(plane, max_calls=most)
    assert (result.calls, result.converged) == (most, False)
    assert {"surrogate_unprobed", "budget_spent"} == set(result.warning_codes)
    assert result.pf == pytest.approx(Q(3), rel=0.08)
