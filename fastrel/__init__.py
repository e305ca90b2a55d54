"""Structural reliability analysis: how likely a structure is to fail, and which input matters most.

State the model once as a `Problem`, then pass it to a method such as `failure_probability`. Failure is g < 0.
"""

import fastrel.kernels  # first, since it explains an unbuilt source tree
import fastrel.moved  # noqa: F401
from fastrel.algorithms.kriging.model import Kriging
from fastrel.errors import InputError, ModelError, ReliabilityWarning
from fastrel.methods import (
    analyze,
    failure_probability,
    form,
    fuzzy_importance,
    fuzzy_pf,
    hyperplane,
    importance_sampling,
    interval_importance,
    interval_index,
    monte_carlo,
    pbox_bounds,
    sorm,
    subset_simulation,
    ura,
)
from fastrel.model import BlackBox, Parallel, Problem, Series, Solver
from fastrel.study import Study, load_results, load_study
from fastrel.variables import (
    Beta,
    Exponential,
    Gamma,
    GaussianFuzzy,
    Gumbel,
    GumbelMin,
    Interval,
    LogNormal,
    Normal,
    Trapezoidal,
    Triangular,
    TruncatedNormal,
    Uniform,
    Weibull,
)

__version__ = "0.1.0"

__all__ = [
    "Beta",
    "BlackBox",
    "Exponential",
    "Gamma",
    "GaussianFuzzy",
    "Gumbel",
    "GumbelMin",
    "InputError",
    "Interval",
    "Kriging",
    "LogNormal",
    "ModelError",
    "Normal",
    "Parallel",
    "Problem",
    "ReliabilityWarning",
    "Series",
    "Solver",
    "Study",
    "Trapezoidal",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
    "analyze",
    "failure_probability",
    "form",
    "fuzzy_importance",
    "fuzzy_pf",
    "hyperplane",
    "importance_sampling",
    "interval_importance",
    "interval_index",
    "load_results",
    "load_study",
    "monte_carlo",
    "pbox_bounds",
    "sorm",
    "subset_simulation",
    "ura",
]
