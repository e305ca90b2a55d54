"""A pickle names the module of each class. These are the names in earlier releases, so that their pickles open."""

import sys
from importlib import import_module
from types import ModuleType

# The earlier module -> where its classes are now
_MOVED = {
    "methods.form": "algorithms.form.first_order",
    "methods.history": "core.history",
    "methods.interval.index_result": "methods.interval_index",
    **{
        f"methods.kriging.{name}": f"algorithms.kriging.{name}"
        for name in ("likelihood", "model", "plan", "process")
    },
    "methods.mixed.result": "methods.ura",
    "methods.plane.result": "methods.hyperplane",
    **{f"model.{name}": f"model.external.{name}" for name in ("blackbox", "reading", "solver", "template")},
    "variables.scipy_law": "variables.scipy_distribution",
}
_RENAMED = {"ScipyDistribution": "ScipyLaw"}


def restore_old_names() -> None:
    for old, new in _MOVED.items():
        module = sys.modules.setdefault(f"fastrel.{old}", ModuleType(f"fastrel.{old}"))
        for name, value in vars(import_module(f"fastrel.{new}")).items():
            if isinstance(value, type):
                vars(module).setdefault(_RENAMED.get(name, name), value)
