"""Functions as engineers write them, against the best formula for each and against plain Python."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

import fastrel as fr

SAMPLES = {"formula": 2**22, "function": 2**22, "untouched": 2**15}
STEEL = fr.LogNormal(mean=355, cov=0.07)


def reduction(slenderness, imperfection=0.34):
    if slenderness <= 0.2:
        return 1.0
    phi = 0.5 * (1 + imperfection * (slenderness - 0.2) + slenderness**2)
    return min(1.0, 1 / (phi + math.sqrt(phi**2 - slenderness**2)))


def buckling(fy, modulus, load):
    critical = math.pi**2 * modulus * 1.1e7 / 4000**2
    return reduction(math.sqrt(5400 * fy / critical)) * 5400 * fy - load


def von_mises(fy, sx, sy, shear):
    return fy - math.sqrt(sx**2 - sx * sy + sy**2 + 3 * shear**2)


def combinations(strength, dead, snow, wind):
    cases = [dead + snow + 0.6 * wind, dead + 0.5 * snow + wind, abs(0.9 * dead - wind)]
    return strength - max(cases)


def fire(fy, heat, stress):
    return np.interp(heat, [400, 500, 600, 700, 800], [1, 0.78, 0.47, 0.23, 0.11]) * fy - stress


def cycles(stress):
    if stress > 52:
        return 2e6 * (71 / stress) ** 3
    if stress > 29:
        return 5e6 * (52 / stress) ** 5
    return 1e30


def fatigue(limit, stress):
    return limit - 3e6 / cycles(stress)


@dataclass
class Section:
    width: float
    depth: float

    @property
    def modulus(self):
        return self.width * self.depth**2 / 6


class Beam:
    span = 4000

    def moment(self, load):
        return load * self.span**2 / 8

    def __call__(self, strength, depth, load):
        return strength - self.moment(load) / Section(100, depth).modulus


def bearing(angle, cohesion, pressure):
    tangent = math.tan(math.radians(angle))
    nq = math.exp(math.pi * tangent) * math.tan(math.radians(45 + angle / 2)) ** 2
    return cohesion * (nq - 1) / tangent + 18 * nq - pressure


def interaction(axial, moment):
    if axial >= 0.2 and moment > 0:
        return 1 - axial - 8 / 9 * moment
    return 1 - axial / 2 - abs(moment)


def bundle(x):
    return sum(min(x[k], 1.1) for k in range(6)) - x[6]


def short_column(X):
    return 1 - 4 * X[:, 0] / (1125 * X[:, 2]) - (X[:, 1] / (75 * X[:, 2])) ** 2


def normals(**moments):
    return {name: fr.Normal(mean=mean, std=std) for name, (mean, std) in moments.items()}


# function -> its variables, its formula, and that formula's definitions
CASES = {
    buckling: (
        {"fy": STEEL, **normals(modulus=(2.1e5, 8e3)), "load": fr.Gumbel(mean=6.5e5, cov=0.15)},
        "where(s <= 0.2, 1, min(1, 1/(phi + sqrt(phi^2 - s^2))))*5400*fy - load",
        {"s": "sqrt(5400/(pi^2*1.1e7/4000^2)*fy/modulus)", "phi": "0.5*(1 + 0.34*(s - 0.2) + s^2)"},
    ),
    von_mises: (
        {"fy": STEEL, **normals(sx=(200, 30), sy=(50, 30), shear=(90, 20))},
        "fy - sqrt(sx^2 - sx*sy + sy^2 + 3*shear^2)",
        {},
    ),
    combinations: (
        normals(strength=(30, 3), dead=(10, 1), snow=(6, 2), wind=(6, 2)),
        "strength - max(dead + snow + 0.6*wind, dead + 0.5*snow + wind, abs(0.9*dead - wind))",
        {},
    ),
    fire: (
        {"fy": STEEL, **normals(heat=(480, 50), stress=(150, 20))},
        "where(t < 500, 1.88 - 0.0022*t, where(t < 600, 2.33 - 0.0031*t, "
        "where(t < 700, 1.91 - 0.0024*t, 1.07 - 0.0012*t)))*fy - stress",
        {"t": "min(max(heat, 400), 800)"},
    ),
    fatigue: (
        {"limit": fr.LogNormal(mean=1, cov=0.3), "stress": fr.LogNormal(mean=42, cov=0.15)},
        "limit - 3e6/where(stress > 52, 2e6*(71/stress)^3, where(stress > 29, 5e6*(52/stress)^5, 1e30))",
        {},
    ),
    Beam(): (
        normals(strength=(30, 4), depth=(240, 5), load=(9, 1.5)),
        "strength - 1.2e5*load/depth^2",
        {},
    ),
    bearing: (
        normals(angle=(30, 2), cohesion=(10, 2), pressure=(350, 50)),
        "cohesion*(nq - 1)/t + 18*nq - pressure",
        {"t": "tan(pi/180*angle)", "nq": "exp(pi*t)*tan(pi/4 + pi/360*angle)^2"},
    ),
    interaction: (
        normals(axial=(0.3, 0.1), moment=(0.4, 0.1)),
        "where(min(axial >= 0.2, moment > 0), 1 - axial - 8/9*moment, 1 - axial/2 - abs(moment))",
        {},
    ),
    bundle: (
        normals(**{f"w{k}": (1, 0.1) for k in range(6)}, load=(4.7, 0.4)),
        " + ".join(f"min(w{k}, 1.1)" for k in range(6)) + " - load",
        {},
    ),
    short_column: (
        {**normals(moment=(500, 100), axial=(200, 40)), "fy": fr.LogNormal(mean=5, std=0.5)},
        "1 - 4*moment/(1125*fy) - (axial/(75*fy))^2",
        {},
    ),
}
FUNCTIONS = {getattr(each, "__name__", "beam"): each for each in CASES}


@cache
def problem(name, form):
    variables, formula, define = CASES[function := FUNCTIONS[name]]
    if form == "formula":
        return fr.Problem(formula, variables, define=define)
    is_vectorized = function is short_column
    return fr.Problem(
        function if form == "function" else fr.BlackBox(function, vectorized=is_vectorized), variables
    )


@pytest.mark.parametrize("form", SAMPLES)
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("lap", range(3))
def test_ordinary_functions(race, lap, name, form):
    def count(form=form, samples=SAMPLES[form]):
        return fr.monte_carlo(problem(name, form), samples=samples, rng=1, workers=1).failures

    failures = race("Ordinary functions", name, form, count, work=SAMPLES[form], unit=("ns a sample", 1e9))
    assert failures == count("formula") > 0
