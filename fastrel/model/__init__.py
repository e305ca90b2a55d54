"""The model: from formulas and functions, by way of one expression graph, to tapes."""

from fastrel.model.external.blackbox import BlackBox
from fastrel.model.external.solver import Solver
from fastrel.model.problem import Problem
from fastrel.model.systems import Parallel, Series

__all__ = ["BlackBox", "Parallel", "Problem", "Series", "Solver"]
