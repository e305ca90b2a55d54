"""Structural reliability analysis: how likely a structure is to fail, and which input matters most.

State the model once as a `Problem`, then pass it to a method such as `failure_probability`. Failure is g < 0.
"""

import fastrel.kernels  # noqa: F401  (first, since it explains an unbuilt source tree)
from fastrel.algorithms.kriging.model import Kriging
from fastrel.errors import InputError, ModelError, ReliabilityWarning
from fastrel.methods.analyze import analyze
from fastrel.methods.failure_probability import failure_probability
from fastrel.methods.form import form
from fastrel.methods.fuzzy_importance import fuzzy_importance
from fastrel.methods.fuzzy_pf import fuzzy_pf
from fastrel.methods.hyperplane import hyperplane
from fastrel.methods.importance_sampling import importance_sampling
from fastrel.methods.interval_importance import interval_importance
from fastrel.methods.interval_index import interval_index
from fastrel.methods.monte_carlo import monte_carlo
from fastrel.methods.pbox_bounds import pbox_bounds
from fastrel.methods.sorm import sorm
from fastrel.methods.subset_simulation import subset_simulation
from fastrel.methods.ura import ura
from fastrel.model import BlackBox, Parallel, Problem, Series, Solver
from fastrel.moved import restore_old_names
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
from fastrel.version import __version__ as __version__

restore_old_names()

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
