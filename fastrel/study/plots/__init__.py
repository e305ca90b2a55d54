"""The figures of results. matplotlib is imported only when one is drawn."""

from importlib import import_module
from typing import TYPE_CHECKING

from fastrel import checks
from fastrel.core.result import Result
from fastrel.errors import InputError, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise ImportError(
            "Figures need matplotlib, which is the extra `plot` of fastrel. Install it: pip install matplotlib"
        ) from error


def plot(result: Result, ax: "Axes | None", kind: str | None) -> "Axes":
    require_matplotlib()
    from matplotlib.axes import Axes

    from fastrel.study.plots.figures import figures_of

    if not isinstance(ax, Axes | None):
        hint = f" Write kind={shown(ax)}." if isinstance(ax, str) else ""
        raise InputError(f"ax must be one of matplotlib's axes, got {shown(ax)}.{hint}")
    figures = figures_of(result)
    chart = figures[next(iter(figures)) if kind is None else checks.one_of(kind, "kind", tuple(figures))]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=chart.size, layout="constrained").add_subplot()
    chart.draw(ax)
    if not result.converged or result.warnings:  # a figure travels without its table
        ax.set_title(
            "see the warnings" if result.converged else "NOT CONVERGED",
            loc="right",
            color="#b3261e",
            size="small",
        )
    return ax
