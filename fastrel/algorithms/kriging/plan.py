"""The options of a run on a surrogate, and what its result says of the surrogate."""

from collections.abc import Mapping
from dataclasses import dataclass

from fastrel import checks
from fastrel.display.bars import Figures
from fastrel.display.charts import Lines
from fastrel.display.tables import Rows
from fastrel.errors import InputError

_DEFAULT_CALLS = 500  # fitting costs their cube, and smooth models need far fewer
FEWEST_CALLS = 5  # a first design, and a check


@dataclass(frozen=True)
class Plan:
    max_calls: int
    batch: int
    is_published: bool


def plan_of(
    surrogate: str | None, max_calls: float | None, batch: int | None, variant: str | None = None
) -> Plan | None:
    """None if the method is to run on the model itself."""
    if surrogate is None:
        for name, value in {"max_calls": max_calls, "batch": batch, "variant": variant}.items():
            if value is not None:
                raise InputError(f'{name} applies only with surrogate="kriging".')
        return None
    checks.one_of(surrogate, "surrogate", ("kriging",))
    return Plan(
        _DEFAULT_CALLS if max_calls is None else checks.count(max_calls, "max_calls", least=FEWEST_CALLS),
        1 if batch is None else checks.count(batch, "batch", most=256),
        variant is not None and checks.one_of(variant, "variant", ("targeted", "published")) == "published",
    )


@dataclass(frozen=True)
class Surrogate:
    """The Kriging model behind a result.

    Attributes
    ----------
    error
        Its own estimate of its error, at two standard deviations: a share of pf (of 1 - pf if that is smaller),
        or for intervals a share of the range of g. It is no bound.
    points, values
        Every call of the true model, in order: the inputs by name, and g by the name of each component.
        A far probe that had no value is left out.
        `Kriging(points, values[name])` makes a model of them, once any without a value are left out.
    """

    error: float
    points: Mapping[str, tuple[float, ...]]
    values: Mapping[str, tuple[float, ...]]


def surrogate_rows(surrogate: Surrogate | None, whole: str) -> Rows:
    if surrogate is None:
        return []
    return [
        ("surrogate", f"Kriging, which puts its own error at {100 * surrogate.error:.2g} % of {whole}"),
        ("", "a narrow dip or peak of g between the calls would be missed, and is not in that error"),
    ]


def surrogate_figures(surrogate: Surrogate | None) -> Figures:
    if surrogate:
        lines = {name: (range(1, len(g) + 1), g) for name, g in surrogate.values.items()}
        caption = "g at each call of the true model, in order. The surrogate knows the model only from these."
        threshold = 0, "fails below"
        yield "calls", Lines("Calls of the model", caption, "call", "limit state g", lines, threshold, True)
