"""A pickle names the module of each class. These are the modules of earlier releases, so that their pickles open."""

import sys
from importlib import import_module
from types import ModuleType

from fastrel.variables.scipy_distribution import ScipyDistribution

_MOVED = {
    "methods.history": "core.history",
    "methods.interval.index_result": "algorithms.intervals.index_result",
    "methods.kriging.likelihood": "algorithms.kriging.likelihood",
    "methods.kriging.model": "algorithms.kriging.model",
    "methods.kriging.plan": "algorithms.kriging.plan",
    "methods.kriging.process": "algorithms.kriging.process",
    "methods.mixed.result": "algorithms.mixed.result",
    "methods.plane.result": "algorithms.hyperplane.result",
    "model.blackbox": "model.external.blackbox",
    "model.reading": "model.external.reading",
    "model.solver": "model.external.solver",
    "model.template": "model.external.template",
}

sys.modules.update({f"fastrel.{old}": import_module(f"fastrel.{new}") for old, new in _MOVED.items()})
sys.modules["fastrel.variables.scipy_law"] = ModuleType("scipy_law")
vars(sys.modules["fastrel.variables.scipy_law"])["ScipyLaw"] = ScipyDistribution
