"""The uncertain inputs of a model."""

from fastrel.variables.beta import Beta
from fastrel.variables.distribution import Distribution
from fastrel.variables.exponential import Exponential
from fastrel.variables.fuzzy import Fuzzy, GaussianFuzzy, Trapezoidal, Triangular
from fastrel.variables.gamma import Gamma
from fastrel.variables.gumbel import Gumbel, GumbelMin
from fastrel.variables.imprecise import Imprecise
from fastrel.variables.interval import Interval
from fastrel.variables.normal import LogNormal, Normal
from fastrel.variables.scipy_distribution import as_distribution
from fastrel.variables.truncated_normal import TruncatedNormal
from fastrel.variables.uniform import Uniform
from fastrel.variables.weibull import Weibull

Variable = Distribution | Imprecise | Interval

__all__ = [
    "DISTRIBUTIONS",
    "Beta",
    "Distribution",
    "Exponential",
    "Fuzzy",
    "Gamma",
    "GaussianFuzzy",
    "Gumbel",
    "GumbelMin",
    "Imprecise",
    "Interval",
    "LogNormal",
    "Normal",
    "Trapezoidal",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Variable",
    "Weibull",
    "as_distribution",
]

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    name: globals()[key] for key in __all__ if (name := getattr(globals().get(key), "study_name", None))
}
"""The exported distributions, and no others, by their names in a study file."""
