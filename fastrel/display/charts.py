"""The shapes of chart, as data that can draw itself. matplotlib is imported only when one does."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastrel.arrays import Pair
from fastrel.errors import printable
from fastrel.lazy import ticker

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

Numbers = Sequence[float]

BLUE, PALE, RED, INK = "#1f5f9f", "#c9dcef", "#b3261e", "#222222"
_COLOURS = (BLUE, "#d9730d", "#2e8b57", "#8e44ad", "#8c564b", "#17a2b8", "#666666", "#c2185b")
_MOST_BARS = 15  # more would not be read, and would fill a page
_WIDTH, _HEIGHT = 6.4, 3.3  # inches: the text width of A4, and a third of a page
_HEADROOM = 4  # times the last band: the most that a convergence plot shows
_LOG_SPAN = 30  # a ratio of probabilities beyond which a linear axis hides the smaller


@dataclass(frozen=True)
class Chart:
    """`caption` says how to read it."""

    title: str
    caption: str
    x_label: str

    @property
    def size(self) -> Pair:
        return _WIDTH, _HEIGHT

    def draw(self, ax: "Axes") -> None:
        ax.set_title(self.title, loc="left", size="medium", weight="bold")
        ax.set_xlabel(self.x_label)
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_axisbelow(True)
        if self.is_empty:
            ax.text(0.5, 0.5, "No values to show", ha="center", va="center", transform=ax.transAxes)
            ax.set(xticks=[], yticks=[])
        else:
            self._draw(ax)

    @property
    def is_empty(self) -> bool:
        raise NotImplementedError

    def _draw(self, ax: "Axes") -> None:
        raise NotImplementedError


class Bar(NamedTuple):
    """It runs from `start` to `end`. `whisker` is a confidence interval, and `note` stands at the right."""

    name: str
    start: float
    end: float
    note: str
    whisker: Pair | None = None


@dataclass(frozen=True)
class Bars(Chart):
    """`scale` is "share", "signed" or "probability". With `threshold`, a red line marks failure."""

    bars: Sequence[Bar]
    scale: str = "signed"
    threshold: float | None = None

    @property
    def size(self) -> Pair:
        return _WIDTH, 1.15 + 0.27 * max(min(len(self.bars), _MOST_BARS), 2)

    @property
    def is_empty(self) -> bool:
        has_no_ends = all(bar.start == 0 and math.isnan(bar.end) for bar in self.bars)
        return has_no_ends or not any(math.isfinite(bar.start) or math.isfinite(bar.end) for bar in self.bars)

    def _draw(self, ax: "Axes") -> None:
        bars = self.bars[:_MOST_BARS]
        ax.use_sticky_edges = self.scale == "share"
        for row, bar in enumerate(bars):
            if math.isfinite(width := bar.end - bar.start):
                ax.barh(row, width, 0.6, bar.start, color=PALE, edgecolor=BLUE)
            if bar.start == bar.end and (self.scale == "probability" or bar.start):
                ax.plot(bar.end, row, "o", color=BLUE)
            if bar.whisker and np.isfinite(bar.whisker).all():
                ax.plot(bar.whisker, [row, row], "|-", color=INK, linewidth=1)
            place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
            ax.annotate(bar.note, (1, row), (6, 0), va="center", size="small", **place)  # type: ignore[arg-type]
        ax.set_yticks(range(len(bars)), [literal(bar.name) for bar in bars])
        ax.set_ylim(len(bars) - 0.4, -0.6)
        ax.tick_params(axis="y", length=0)
        ax.grid(axis="x", alpha=0.3)
        if len(self.bars) > len(bars):
            ax.set_xlabel(f"{self.x_label}\n(the first {len(bars)} of {len(self.bars):,})")
        if self.scale == "share":
            ax.xaxis.set_major_formatter(ticker.PercentFormatter(1, symbol=" %"))
        elif self.scale == "probability":
            ends = [end for bar in bars for end in (bar.start, bar.end, *(bar.whisker or ()))]
            _probability_axis(ax, ends)
        else:
            ax.axvline(self.threshold or 0, color=INK if self.threshold is None else RED, linewidth=1)
            _plain_ticks(ax.xaxis)


@dataclass(frozen=True)
class Convergence(Chart):
    samples: Numbers
    pf: Numbers
    bands: Sequence[Pair]

    @property
    def is_empty(self) -> bool:
        return not np.isfinite(self.bands).any()

    def _draw(self, ax: "Axes") -> None:
        lower, upper = np.array(self.bands).T
        if len(self.samples) > 1:
            ax.fill_between(self.samples, lower, upper, color=PALE, label="95 % confidence")
        ax.plot(self.samples, self.pf, ".-", color=BLUE, label="estimate")
        final = f"final: {number(self.pf[-1], 3)}"
        ax.plot([self.samples[-1]] * 2, self.bands[-1], "_-", color=INK, linewidth=1)
        ax.axhline(self.pf[-1], color=INK, linewidth=0.8, linestyle="--", label=final)
        ax.set_xscale("log")
        first, last = self.samples[0], self.samples[-1]
        if last < 10 * first:  # so that two ticks are in view
            ax.set_xlim(10 ** math.floor(math.log10(first * 0.9)), 10 ** math.ceil(math.log10(last * 1.1)))
        _log_ticks(ax.xaxis)
        if (top := _HEADROOM * upper[-1]) < upper.max():  # the first samples would flatten the rest
            ax.set_ylim(-0.02 * top, top)
        ax.set_ylabel("failure probability")
        _plain_ticks(ax.yaxis)
        ax.grid(alpha=0.3)
        ax.legend(frameon=False, fontsize="small")


@dataclass(frozen=True)
class Membership(Chart):
    """`levels` rise, and each has a cut and the standard errors of its ends."""

    levels: Numbers
    cuts: Sequence[Pair]
    errors: Sequence[Pair]

    @property
    def is_empty(self) -> bool:
        return not np.isfinite(self.cuts).any()

    def _draw(self, ax: "Axes") -> None:
        cuts, errors = np.array(self.cuts).T, np.nan_to_num(self.errors, posinf=0).T
        ax.fill_betweenx(self.levels, cuts[0], cuts[1], color=PALE)
        for ends, error in zip(cuts, errors, strict=True):
            ax.errorbar(ends, self.levels, xerr=1.96 * error, fmt=".-", color=BLUE, ecolor=INK, elinewidth=1)
        _probability_axis(ax, cuts.ravel().tolist())
        ax.set(ylabel="membership", ylim=(-0.03, 1.05))
        ax.grid(alpha=0.3)


@dataclass(frozen=True)
class Lines(Chart):
    """Each line is its x and y. A red line marks `threshold`, if it is in view."""

    y_label: str
    lines: Mapping[str, tuple[Numbers, Numbers]]
    threshold: tuple[float, str]
    as_points: bool = False

    @property
    def is_empty(self) -> bool:
        return not any(np.isfinite(y).any() for _, y in self.lines.values())

    def _draw(self, ax: "Axes") -> None:
        shown = list(self.lines.items())[: len(_COLOURS)]
        styles = cycle(["o", "s", "^", "v"] if self.as_points else ["-", "--", "-.", ":"])  # for grey print
        for (name, (x, y)), colour, style in zip(shown, _COLOURS, styles, strict=False):
            # The space keeps a name that starts with an underscore in the legend.
            label = f" {literal(name)}"
            ax.plot(x, np.where(np.isfinite(y), y, np.nan), style, color=colour, ms=4, label=label)
        (level, meaning), (low, high) = self.threshold, ax.get_ylim()
        if low < level < high:
            ax.axhline(level, color=RED, linewidth=1, label=f" {meaning}")
        if self.as_points:
            ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        ax.set_ylabel(self.y_label)
        _plain_ticks(ax.yaxis)
        ax.grid(alpha=0.3)
        title = f"{len(shown)} of {len(self.lines):,}" if len(shown) < len(self.lines) else None
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), title=title)


def literal(text: str) -> str:
    """A user's text on one short line, which matplotlib will not read as mathematics."""
    text = printable(text.replace("\n", " "))
    return (text if len(text) <= 28 else f"{text[:16]}…{text[-11:]}").replace("$", r"\$")


def number(value: float, digits: int) -> str:
    if not value or not math.isfinite(value) or 0.01 <= abs(value) < 1e4:
        return f"{float(f'{value:.{digits}g}'):.{digits + 4}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"


def _plain_ticks(axis: "Axis") -> None:
    """Each tick has its whole value, since a common factor in the corner is easily missed."""

    def label(value: float, _: int) -> str:
        reach = np.abs(axis.get_view_interval()).max()
        value = 0.0 if abs(value) < 1e-12 * reach else value
        return f"{value:.10g}" if 0.01 <= reach < 1e5 else number(value, 10)

    axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
    axis.set_major_formatter(ticker.FuncFormatter(label))


def _log_ticks(axis: "Axis") -> None:
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"1e{round(math.log10(value))}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def _probability_axis(ax: "Axes", values: Numbers) -> None:
    """Logarithmic only over several decades, and if that hides no zero."""
    finite = [value for value in values if math.isfinite(value)]
    if 0 < _LOG_SPAN * min(finite) < max(finite):
        ax.set_xscale("log")
        _log_ticks(ax.xaxis)
    else:
        _plain_ticks(ax.xaxis)
