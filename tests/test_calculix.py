import os
import shutil

import pytest
from support import ROOT, g_at

import fastrel as fr

pytestmark = pytest.mark.skipif(
    not shutil.which("ccx") and not os.environ.get("FASTREL_REQUIRE_CCX"),
    reason="needs ccx, from the package calculix-ccx",
)

BEAM_THEORY = "load * 1000^3 / (3 * modulus * breadth * depth^3 / 12)"
# CalculiX solves a beam as bricks, whose clamp also stops the section from contracting. That stiffens it.
DEFLECTION_TOLERANCE = 0.01


@pytest.fixture(scope="module")
def problems():
    solved = fr.load_study(ROOT / "fastrel/examples/calculix/beam.toml", allow_commands=True).problem
    define = {"deflection": BEAM_THEORY}
    return solved, fr.Problem(solved.limit_state, solved.variables, constants=solved.constants, define=define)


def test_deflections_agree_with_beam_theory(problems):
    points = {"breadth": [30, 25], "depth": [50, 56], "modulus": [210e3, 190e3], "load": [1200, 2000 / 3]}
    solved, theory = (10 - g_at(problem, **points) for problem in problems)
    assert solved == pytest.approx(theory, rel=DEFLECTION_TOLERANCE)


def test_form_agrees_with_beam_theory(problems):
    solved, theory = (fr.form(problem, workers=2) for problem in problems)
    # At the design point, one unit of beta is a sixth of the deflection.
    assert solved.beta == pytest.approx(theory.beta, abs=6 * DEFLECTION_TOLERANCE)
    assert solved.importance == pytest.approx(theory.importance, abs=0.01)
    assert solved.importance == pytest.approx(theory.importance, rel=0.05)  # the least is below 0.01
    assert solved.calls < 100
