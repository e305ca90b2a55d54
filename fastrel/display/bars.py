"""The bar charts that several kinds of result share."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fastrel.arrays import Pair
from fastrel.display.charts import Bar, Bars, Chart, number

Figures = Iterator[tuple[str, Chart]]
"""Each with its kind, and the default first."""

Z_95 = 1.96
STEP_NOTE = (
    "A step is one standard deviation for a mean or another location, and 100 % for any other parameter."
)
SLOPE_NOTE = "These are slopes, so they hold for a small part of a step."


def pf_bounds_chart(pf: Pair, intervals: tuple[Pair, Pair] | None) -> Chart:
    bars = [range_bar("possible pf", pf)]
    caption = "pf may be anywhere in the bar, depending on the uncertain inputs."
    if intervals:
        ends = zip(("lower bound", "upper bound"), pf, intervals, strict=True)
        bars += [Bar(name, end, end, number(end, 3), interval) for name, end, interval in ends]
        caption += " Lines are the 95 % confidence intervals of its ends."
    return probability_chart("Bounds of pf" if intervals else "Bounds of pf, to first order", caption, bars)


def probability_chart(title: str, caption: str, bars: Sequence[Bar]) -> Chart:
    return Bars(title, caption, "failure probability", bars, "probability")


def derivative_chart(bars: Sequence[Bar], remark: str, has_steps: bool = True) -> Chart:
    if has_steps:
        caption = f"{remark} {STEP_NOTE} {SLOPE_NOTE}"
        return Bars("What moves pf", caption, "change in pf for one step", ranked(bars))
    return Bars("Derivatives of pf", remark, "d pf / d parameter (units differ, so not a ranking)", bars)


def share_chart(title: str, caption: str, label: str, shares: Mapping[str, float]) -> Bars:
    bars = [Bar(name, 0, share, f"{100 * share:.1f} %") for name, share in shares.items()]
    return Bars(title, caption, label, ranked(bars), "share")


def signed_bars(values: Mapping[str, float]) -> list[Bar]:
    return ranked([Bar(key, 0, value, number(value, 3)) for key, value in values.items()])


def bar_with_error(name: str, value: float, error: float) -> Bar:
    return Bar(name, 0, value, number(value, 3), (value - Z_95 * error, value + Z_95 * error))


def range_bar(name: str, ends: Pair, scale: float = 1.0) -> Bar:
    low, high = (end * scale for end in ends)
    return Bar(name, low, high, " to ".join(dict.fromkeys(number(end, 3) for end in (low, high))))


def ranked(bars: Sequence[Bar]) -> list[Bar]:
    return sorted(bars, key=lambda bar: -np.abs(np.nan_to_num([bar.start, bar.end])).max())
