"""The methods of analysis."""

from collections.abc import Callable

from fastrel.core.result import Result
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

METHODS: dict[str, Callable[..., Result | list[Result]]] = {
    method.__name__: method
    for method in (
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
}
"""The methods that a study file or the command line can name."""

__all__ = [
    "METHODS",
    "analyze",
    "failure_probability",
    "form",
    "fuzzy_importance",
    "fuzzy_pf",
    "hyperplane",
    "importance_sampling",
    "interval_importance",
    "interval_index",
    "monte_carlo",
    "pbox_bounds",
    "sorm",
    "subset_simulation",
    "ura",
]
