"""Drawing a chart on the user's axes."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING

from fastrel import checks
from fastrel.display.charts import RED, Chart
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


def plot(figures: Mapping[str, Chart], ax: "Axes | None", kind: str | None, caution: str) -> "Axes":
    """A figure travels without its table, so any `caution` is written on it."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes | None):
        hint = f" Write kind={shown(ax)}." if isinstance(ax, str) else ""
        raise InputError(f"ax must be one of matplotlib's axes, got {shown(ax)}.{hint}")
    chart = figures[next(iter(figures)) if kind is None else checks.one_of(kind, "kind", tuple(figures))]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=chart.size, layout="constrained").add_subplot()
    chart.draw(ax)
    if caution:
        ax.set_title(caution, loc="right", color=RED, size="small")
    return ax
