import numpy as np
import pytest

from fastrel.numerics import nonsmooth


def ridge_search(start, constrained):
    """8 |y - x^2| + (x - 0.8)^2 / 100: a curved crease that is nearly level, and perhaps x <= 0.6."""
    seen = []

    def tangent_at(point):
        (x, y), sign = point, np.sign(point[1] - point[0] ** 2) or 1
        values = np.array([8 * abs(y - x * x) + (x - 0.8) ** 2 / 100, x - 0.6])
        gradients = np.array([[-16 * sign * x + (x - 0.8) / 50, 8 * sign], [1, 0]])
        rows = slice(1 + constrained)
        seen.append(
            nonsmooth.Tangent(point, values[rows], gradients[rows], not constrained or x <= 0.6 + 1e-9)
        )
        return seen[-1]

    first = tangent_at(np.array(start))
    is_settled = nonsmooth.follow_crease(
        tangent_at, [first], np.ones(2), np.zeros(int(constrained), bool), 1e-7
    )
    return is_settled, min(each.values[0] for each in seen if each.is_feasible)


@pytest.mark.parametrize("start", [(0.1, 0.01), (0.3, 0.9), (0.5, 0.0)])
@pytest.mark.parametrize(("constrained", "least"), [(False, 0), (True, 4e-4)])
def test_a_curved_crease_is_followed_to_its_end(start, constrained, least):
    assert ridge_search(start, constrained) == (True, pytest.approx(least, abs=1e-5))


def test_a_search_that_reaches_its_cap_says_so(monkeypatch):
    monkeypatch.setattr(nonsmooth, "_MOST_STEPS", 2)
    assert not ridge_search((0.1, 0.01), False)[0]
