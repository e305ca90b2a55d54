"""What several test files, and the benchmarks, share."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np

import fastrel as fr
from fastrel.model.assemble import assemble, outputs
from fastrel.model.problem import model_of

ROOT = Path(__file__).parent.parent
REFERENCE = tomllib.loads((ROOT / "tests/cases/values.toml").read_text())
PUBLIC = sorted(path.stem for path in (ROOT / "tests/cases/public").glob("*.toml"))
STANDARD = fr.Normal(mean=0, std=1)


def study_path(name):
    folders = [ROOT / "fastrel/examples", ROOT / "tests/cases/public", ROOT / "tests/cases/hard"]
    return next(path for folder in folders if (path := folder / f"{name}.toml").exists())


def case(name):
    return fr.load_study(study_path(name)).problem


def standard_problem(limit_state, names="x", **options):
    return fr.Problem(limit_state, dict.fromkeys(names.split(), STANDARD), **options)


def interval_problem(limit_state, *constraints, define=None, **ends):
    intervals = {name: fr.Interval(*pair) for name, pair in ends.items()}
    return fr.Problem(limit_state, intervals, constraints=constraints, define=define)


def restated(problem, **changes):
    """The same problem with some variables or constants changed."""
    variables = {name: changes.get(name, each) for name, each in problem.variables.items()}
    constants = {name: changes.get(name, each) for name, each in problem.constants.items()}
    return fr.Problem(
        problem.limit_state,
        variables,
        constants=constants,
        define=problem.define,
        constraints=problem.constraints,
        correlation=problem.correlation,
    )


def moved(problem, name, midpoint=0.0, radius=0.0):
    """The same problem with one interval shifted or widened."""
    old = problem.variables[name]
    return restated(
        problem, **{name: fr.Interval(old.lower + midpoint - radius, old.upper + midpoint + radius)}
    )


def g_tape(problem):
    model = model_of(problem)
    return assemble(model.graph, outputs([model.root]))


def g_at(problem, **values):
    """g at the points given by arrays of equal length."""
    columns = dict(zip(values, np.broadcast_arrays(*map(np.atleast_1d, values.values())), strict=True))
    rows = [columns[name] for name in model_of(problem).names] or list(columns.values())
    return g_tape(problem)(np.array(rows, dtype=float))[0]


def black_box(problem):
    """The same problem, with a limit state that can only be called."""
    names, tape = model_of(problem).names, g_tape(problem)
    hidden = fr.BlackBox(lambda **x: tape(np.array([x[name] for name in names]))[0], vectorized=True)
    return fr.Problem(
        hidden, problem.variables, correlation=problem.correlation, constraints=problem.constraints
    )


def doubts_of(result):
    """Its warnings, but for the two slips that tests make on purpose: an idle variable, and a negative beta."""
    pairs = zip(result.warning_codes, result.warnings, strict=True)
    return tuple(text for code, text in pairs if code not in ("unused_variable", "fails_at_means"))


def assert_estimates(found, error, truth, share, label=""):
    """An estimate is within four of its standard errors, and that error is at most a share of the truth.

    Without the cap, an estimate could excuse any value by stating a large error.
    """
    assert 4 * share < 1, "zero would pass"
    assert error <= share * abs(truth), f"{label} error {error:.3g} is over {share:g} of {truth:.4g}"
    assert abs(found - truth) <= 4 * error, f"{label} {found:.4g} +- {error:.2g} misses {truth:.4g}"


RUNS = {
    "monte_carlo": (fr.monte_carlo, "tube", {"samples": 2e6}),
    "sensitivities": (fr.monte_carlo, "product", {"samples": 1e6, "sensitivities": True}),
    "importance_sampling": (fr.importance_sampling, "product", {"samples": 5e5}),
    "subset_simulation": (fr.subset_simulation, "hidden product", {"samples": 500}),
    "failure_probability": (fr.failure_probability, "hidden product", {"target_cov": 0.1}),
    "form": (fr.form, "hidden product", {}),
    "sorm": (fr.sorm, "hidden product", {}),
    "interval_index": (fr.interval_index, "hidden parallel_two_modes", {"starts": 1}),
    "interval_importance": (fr.interval_importance, "cantilever_constrained", {}),
    "ura": (fr.ura, "adhesive_joint", {"estimator": "sampling", "target_cov": 0.2}),
    "hyperplane": (fr.hyperplane, "pbox_product", {"samples": 1e6}),
    "pbox_bounds": (fr.pbox_bounds, "pbox_drive", {"target_cov": 0.005}),
    "fuzzy_pf": (fr.fuzzy_pf, "roof_truss", {"levels": 2}),
    "fuzzy_importance": (fr.fuzzy_importance, "hidden fuzzy_stds", {"target_cov": 0.2}),
}
"""A short run of each method, long enough to be shared out."""


@cache
def _case_or_black_box(name):
    return black_box(case(name.removeprefix("hidden "))) if name.startswith("hidden ") else case(name)


def outcome(name, **how):
    """All that one of the `RUNS` gives, apart from its time."""
    method, study, options = RUNS[name]
    return method(_case_or_black_box(study), **{"rng": 1, **options, **how}).to_dict() | {"seconds": 0}


_R, _S = fr.Normal(mean=5, std=1), fr.Normal(mean=2, std=0.5)
R_AND_S = {"r": _R, "s": _S}
_INTERVALS, _MIXED = {"r": fr.Interval(4, 6), "s": fr.Interval(1, 3)}, {"r": _R, "s": fr.Interval(1, 3)}
_PBOX = {"r": fr.Normal(mean=fr.Interval(4.8, 5.2), std=1), "s": _S}
_FUZZY = {"r": fr.Normal(mean=fr.Triangular(4.8, 5, 5.2), std=1), "s": _S}
EVERY_METHOD = {
    "monte_carlo": (fr.monte_carlo, R_AND_S, {"samples": 5000}),
    "importance_sampling": (fr.importance_sampling, R_AND_S, {"target_cov": 0.1}),
    "subset_simulation": (fr.subset_simulation, R_AND_S, {"samples": 500}),
    "failure_probability": (fr.failure_probability, R_AND_S, {"target_cov": 0.1}),
    "modes": (fr.failure_probability, R_AND_S, {"target_cov": 0.1, "modes": True}),
    "kriging": (fr.failure_probability, R_AND_S, {"target_cov": 0.1, "surrogate": "kriging"}),
    "form": (fr.form, R_AND_S, {}),
    "sorm": (fr.sorm, R_AND_S, {}),
    "interval_index": (fr.interval_index, _INTERVALS, {}),
    "kriged intervals": (fr.interval_importance, _INTERVALS, {"surrogate": "kriging"}),
    "ura": (fr.ura, _MIXED, {}),
    "sampled ura": (fr.ura, _MIXED, {"estimator": "sampling", "target_cov": 0.2}),
    "hyperplane": (fr.hyperplane, _PBOX, {"samples": 2e4}),
    "pbox_bounds": (fr.pbox_bounds, _PBOX, {"target_cov": 0.1}),
    "fuzzy_pf": (fr.fuzzy_pf, _FUZZY, {"levels": 2}),
    "fuzzy_importance": (fr.fuzzy_importance, _FUZZY, {"target_cov": 0.2}),
}
"""Each method, with variables r and s of its kind."""


def on_r_and_s(name, limit_state, define=None, **how):
    method, variables, options = EVERY_METHOD[name]
    return method(fr.Problem(limit_state, variables, define=define), rng=1, **options, **how)
