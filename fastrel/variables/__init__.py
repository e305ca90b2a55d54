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

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "gumbel": Gumbel,
    "gumbel_min": GumbelMin,
    "weibull": Weibull,
    "gamma": Gamma,
    "uniform": Uniform,
    "exponential": Exponential,
    "beta": Beta,
    "truncated_normal": TruncatedNormal,
}
"""The distributions by their names in a study file."""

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
