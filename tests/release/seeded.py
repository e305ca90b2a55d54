"""Seeded runs of every method, through the public interface alone, so that any commit can make them.

`python tests/release/seeded.py OUT.json [EARLIER.json]` records them, and lists each field that differs by a bit
from an earlier record. Rounding depends on the processor, so compare records from one machine.
"""

import json
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support import STANDARD, black_box, case, standard_problem

import fastrel as fr

_MEAN = fr.Interval(-0.2, 0.3)
_STATED = {
    "pbox system": lambda: fr.Problem(
        fr.Series("3 - a", "3.2 - b"),
        {"a": fr.Normal(mean=_MEAN, std=1), "b": fr.Gumbel(mean=_MEAN, std=0.5)},
    ),
    "moving support": lambda: fr.Problem(
        "2.5 - a - b", {"a": fr.Uniform(0, fr.Interval(0.8, 1.2)), "b": STANDARD}
    ),
    "mixed system": lambda: fr.Problem(
        fr.Series("3 + y - u1", "4 - y - u2"), {"u1": STANDARD, "u2": STANDARD, "y": fr.Interval(0, 1.5)}
    ),
    "mixed constrained": lambda: fr.Problem(
        "2 - u + a + 2*b",
        {"u": STANDARD, "a": fr.Interval(-1, 1), "b": fr.Interval(-1, 1)},
        constraints=["a*a + b*b <= 0.2"],
    ),
    "corner": lambda: standard_problem(fr.Parallel("2 - x", "2.5 - y"), "x y"),
}

RUNS = [
    ("monte_carlo", "tube", {"samples": 2e6}),
    ("monte_carlo", "r_s", {"target_cov": 0.02, "sensitivities": True}),
    ("monte_carlo", "hidden r_s", {"target_cov": 0.001, "samples": 2000}),
    ("importance_sampling", "product", {"samples": 1e5, "sensitivities": True}),
    ("importance_sampling", "four_branch", {}),
    ("importance_sampling", "hidden rp8", {"max_calls": 3000}),
    ("subset_simulation", "rp22", {"samples": 1e4}),
    ("subset_simulation", "hidden product", {"target_cov": 0.15}),
    ("failure_probability", "tube", {}),
    ("failure_probability", "r_s", {}),
    ("failure_probability", "rp111", {"max_calls": 5e4}),
    ("failure_probability", "almost_certain_failure", {}),
    ("failure_probability", "outside_sphere_2d", {"target_cov": 0.03}),
    ("failure_probability", "hidden four_branch", {"target_cov": 0.1}),
    ("failure_probability", "hidden rp22", {"surrogate": "kriging"}),
    ("form", "tube", {}),
    ("form", "corner", {}),
    ("form", "hidden corner", {}),
    ("form", "hidden rp8", {"step": 0.05}),
    ("sorm", "rp8", {}),
    ("sorm", "hidden product", {}),
    ("interval_index", "cantilever_constrained", {"infinity_norm": True}),
    ("interval_index", "harmonic_constrained", {"estimator": "linear"}),
    ("interval_index", "hidden cantilever_constrained", {"estimator": "linear"}),
    ("interval_index", "hidden parallel_two_modes", {"starts": 1}),
    ("interval_index", "hidden cantilever_constrained", {"surrogate": "kriging"}),
    ("interval_importance", "cantilever_constrained", {}),
    ("interval_importance", "hidden cantilever_independent", {"points": 5}),
    ("ura", "cantilever_tube", {}),
    ("ura", "hidden adhesive_joint", {}),
    ("ura", "mixed system", {}),
    ("ura", "hidden mixed system", {}),
    ("ura", "hidden mixed constrained", {}),
    ("ura", "adhesive_joint", {"estimator": "sampling", "target_cov": 0.1}),
    ("ura", "mixed constrained", {"estimator": "sampling", "target_cov": 0.2}),
    ("hyperplane", "pbox_product", {}),
    ("hyperplane", "pbox_product", {"variant": "published"}),
    ("pbox_bounds", "pbox_drive", {"sensitivities": True, "target_cov": 0.03}),
    ("pbox_bounds", "pbox system", {"target_cov": 0.03}),
    ("pbox_bounds", "hidden moving support", {"sensitivities": True, "target_cov": 0.1}),
    ("pbox_bounds", "pbox_beam", {"max_calls": 2e4}),
    ("fuzzy_pf", "roof_truss", {"levels": 3}),
    ("fuzzy_pf", "fuzzy_means", {"levels": 2, "estimator": "nested", "target_cov": 0.1}),
    ("fuzzy_importance", "hidden fuzzy_stds", {"target_cov": 0.2}),
    ("analyze", "rp22", {}),
]


def name_of(method, problem, options):
    return " ".join([method, problem, *(f"{key}={value}" for key, value in options.items())])


def results_of(method, problem, options):
    """Each result as plain data, without its time."""
    plain = problem.removeprefix("hidden ")
    stated = _STATED[plain]() if plain in _STATED else case(plain)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fr.ReliabilityWarning)  # the result has them
        results = getattr(fr, method)(stated if plain == problem else black_box(stated), rng=1, **options)
    return [each.to_dict() | {"seconds": 0} for each in (results if method == "analyze" else [results])]


def differences(earlier, later):
    for name, results in earlier.items():
        for old, new in zip(results, later[name], strict=True):
            for field in old:
                if json.dumps(old[field]) != json.dumps(new[field]):
                    yield f"{name}: {field} was {str(old[field])[:100]}, and is {str(new[field])[:100]}"


if __name__ == "__main__":
    record = {name_of(*run): results_of(*run) for run in RUNS}
    lines = (f"{json.dumps(name)}: {json.dumps(results)}" for name, results in record.items())
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if sys.argv[2:]:
        sys.exit("\n".join(differences(json.loads(Path(sys.argv[2]).read_text()), record)) or None)
