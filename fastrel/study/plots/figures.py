"""Which charts each kind of result has, and what goes into them."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fastrel.algorithms.hyperplane.result import HyperplaneResult
from fastrel.algorithms.intervals.index_result import IntervalIndexResult
from fastrel.algorithms.kriging.plan import Surrogate
from fastrel.algorithms.mixed.result import UraResult
from fastrel.core.estimate import Estimate, EstimateWithSlopes
from fastrel.core.result import Result
from fastrel.display.charts import Bar, Bars, Chart, Convergence, Lines, Membership, Pair, number
from fastrel.methods.form import FormResult
from fastrel.methods.fuzzy_importance import FuzzyImportanceResult
from fastrel.methods.fuzzy_pf import FuzzyPfResult
from fastrel.methods.interval_importance import IntervalImportanceResult
from fastrel.methods.pbox_bounds import PboxResult
from fastrel.numerics.binomial import clopper_pearson

Figures = Iterator[tuple[str, Chart]]

_Z = 1.96
_STEP = "A step is one standard deviation for a mean or another location, and 100 % for any other parameter."
_SLOPES = "These are slopes, so they hold for a small part of a step."


def figures_of(result: Result) -> dict[str, Chart]:
    """By kind, with the default first."""
    figures = dict(_own(result))
    if surrogate := getattr(result, "surrogate", None):
        figures["calls"] = _calls(surrogate)
    return figures


def _own(result: Result) -> Figures:
    match result:
        case Estimate():
            return _of_estimate(result)
        case FormResult():
            return _of_form(result)
        case HyperplaneResult():
            return _of_plane(result)
        case PboxResult():
            return _of_pbox(result)
        case UraResult():
            return _of_ura(result)
        case IntervalIndexResult():
            return _of_index(result)
        case IntervalImportanceResult():
            return _of_sweep(result)
        case FuzzyPfResult():
            return _of_cuts(result)
        case FuzzyImportanceResult():
            return _of_fuzzy_indices(result)
    raise NotImplementedError(f"{type(result).__name__} has no figure.")


def _of_estimate(result: Estimate) -> Figures:
    if len(result.history.samples) > 1:
        yield "convergence", _convergence(result)
    else:
        bar = Bar("estimate", result.pf, result.pf, number(result.pf, 3), result.confidence_interval)
        yield (
            "convergence",
            _probabilities("Failure probability", "The line is the 95 % confidence interval.", [bar]),
        )
    if isinstance(result, EstimateWithSlopes) and result.d_pf:
        bars = []
        for key, slope in result.d_pf.items():
            step = result.steps.get(key, 1.0)
            bars.append(_measured(key, slope * step, result.d_pf_std_errors[key] * step))
        yield "sensitivities", _slopes(bars, "Lines are 95 % confidence intervals.", bool(result.steps))


def _convergence(result: Estimate) -> Chart:
    history, bands = result.history, []
    for samples, pf, error in zip(history.samples, history.pf, history.std_errors, strict=True):
        if history.is_count:
            bands.append(clopper_pearson(round(pf * samples), samples))
        else:  # normal in the logarithm of the rarer event, as the result's own interval is
            rarer = min(pf, 1 - pf)
            factor = math.exp(min(_Z * error / rarer, 50)) if rarer else 1
            low, high = rarer / factor, min(rarer * factor, 1)
            bands.append((low, high) if pf <= 0.5 else (1 - high, 1 - low))
    caption = "The estimate as the samples came in. It should settle, inside a band that narrows."
    if getattr(result, "surrogate", None):
        caption += " The last interval also holds the surrogate's own error."
        label = "samples of the surrogate"
    else:
        label = "samples"
    bands[-1] = result.confidence_interval
    return Convergence("Convergence of pf", caption, label, history.samples, history.pf, bands)


def _of_form(result: FormResult) -> Figures:
    caption = "Each variable's share of the scatter of g near the most likely point of failure."
    yield (
        "importance",
        _shares("Importance factors", caption, "share of the variance of g", result.importance),
    )
    bars = [
        Bar(name, 0, u, f"at {number(result.design_point[name], 4)}")
        for name, u in result.design_point_u.items()
    ]
    caption = (
        "The most likely point of failure. A variable to the left is low there, like a strength, and one to "
        "the right is high, like a load. Its own value is at the side."
    )
    yield (
        "design_point",
        Bars("Design point", caption, "distance from the median, in standard normal units", _ranked(bars)),
    )


def _of_plane(result: HyperplaneResult) -> Figures:
    basis = "as published" if result.variant == "published" else "on the plane"
    bars = [
        _span(f"range {basis}", result.pf_bounds),
        Bar("plane, at midpoints", result.pf, result.pf, number(result.pf, 3)),
        Bar(
            "count, at midpoints",
            result.counted_pf,
            result.counted_pf,
            number(result.counted_pf, 3),
            result.counted_interval,
        ),
    ]
    caveat = (
        "They are not bounds." if result.variant == "published" else "They hold only as far as g is flat."
    )
    caption = f"Values of the fitted plane. {caveat} The count, with its 95 % interval, is the check."
    yield "bounds", _probabilities("Range of pf", caption, bars)
    spans = [_span(key, ends, result.steps.get(key, 1.0)) for key, ends in result.d_pf_bounds.items()]
    yield "sensitivities", _slopes(spans, f"Bars are ranges {basis}. {caveat}", bool(result.steps))


def _of_pbox(result: PboxResult) -> Figures:
    yield "bounds", _bounds(result.pf_bounds, result.confidence_intervals)
    if result.ranking:
        bars = []
        for key, effect in result.ranking.items():
            ends, (below, above) = result.d_pf_bounds[key], result.d_pf_std_errors[key]
            step = effect / largest if (largest := max(ends, key=abs)) else 0.0
            whisker = (ends[0] - _Z * below) * step, (ends[1] + _Z * above) * step
            bars.append(_span(key, ends, step)._replace(whisker=whisker))
        yield (
            "sensitivities",
            _slopes(bars, "Bars are ranges over the parameters; lines add the sampling error."),
        )


def _of_ura(result: UraResult) -> Figures:
    yield "bounds", _bounds(result.pf_bounds, result.confidence_intervals)
    for kind, what, ranking in [
        ("width", "the gap between the bounds", result.ranking_width),
        ("average", "the average of the bounds", result.ranking_average),
    ]:
        if any(map(math.isfinite, ranking.values())):
            caption = f"{_STEP} For an interval it is its width. {_SLOPES}"
            yield kind, Bars(f"What moves {what}", caption, "relative change for one step", _signed(ranking))


def _of_index(result: IntervalIndexResult) -> Figures:
    parts = result.components if len(result.components) > 1 else {}
    bars = [
        _span(label, each.g_bounds)
        for label, each in sorted(parts.items(), key=lambda item: item[0] != result.governing)
    ]
    basis = (
        "linearised"
        if result.estimator == "linear"
        else "proved"
        if result.proved
        else "searched, not proved"
    )
    caption = "The least to the greatest g over the intervals. Left of the red line is failure."
    yield (
        "bounds",
        Bars(
            f"Range of g ({basis})",
            caption,
            "limit state g",
            bars or [_span("g", result.g_bounds)],
            threshold=0,
        ),
    )
    if result.ranking:
        caption = "Tightening the interval with the longest bar to the left raises eta the most."
        label = "change in eta for a relative change in width"
        yield "sensitivities", Bars("Which tolerances matter", caption, label, _signed(result.ranking))


def _of_sweep(result: IntervalImportanceResult) -> Figures:
    shares = _shares(
        "Importance of the intervals",
        "How much eta depends on where each variable lies within its interval.",
        "share of the variance of eta",
        result.importance,
    )
    lines = {}
    for name in (bar.name for bar in shares.bars):
        values, eta = np.array(result.curves[name].values), result.curves[name].eta
        if values.size and (width := np.ptp(values)):
            lines[name] = (100 * (values - values.min()) / width).tolist(), eta
    caption = (
        "eta with one variable held and the others free. A steep curve marks a variable that matters; "
        "above 1 is safe."
    )
    label = "place of the held variable, from its lowest slice to its highest (%)"
    yield "curves", Lines("Curves of eta", caption, label, "eta", lines, (1, "safe above"))
    yield "importance", shares


def _of_cuts(result: FuzzyPfResult) -> Figures:
    order = np.argsort(result.levels)
    yield (
        "membership",
        Membership(
            "Membership function of pf",
            "At each level, the range of pf that the parameters allow: most plausible at 1, barely possible at 0. "
            "Black lines are 95 % confidence intervals.",
            "failure probability",
            [result.levels[k] for k in order],
            [(result.lower[k], result.upper[k]) for k in order],
            [(result.lower_std_errors[k], result.upper_std_errors[k]) for k in order],
        ),
    )


def _of_fuzzy_indices(result: FuzzyImportanceResult) -> Figures:
    for kind, title, what, indices in [
        ("importance", "Importance of fuzzy parameters", "a parameter", result.main),
        ("joint", "Joint importance", "a pair of parameters", result.joint),
        (
            "conditional",
            "Conditional importance",
            "the first parameter, once the second is known,",
            result.conditional,
        ),
    ]:
        if indices or kind == "importance":
            bars = [_measured(key, index, result.std_errors[key]) for key, index in indices.items()]
            caption = (
                f"How far knowing {what} would shift the membership function of pf, with 95 % intervals."
            )
            yield kind, Bars(title, caption, "index, in units of probability", _ranked(bars))


def _calls(surrogate: Surrogate) -> Chart:
    lines = {name: (range(1, len(g) + 1), g) for name, g in surrogate.values.items()}
    caption = "g at each call of the true model, in order. The surrogate knows the model only from these."
    return Lines(
        "Calls of the model", caption, "call", "limit state g", lines, (0, "fails below"), as_points=True
    )


def _bounds(pf: Pair, intervals: tuple[Pair, Pair] | None) -> Chart:
    bars, caption = (
        [_span("possible pf", pf)],
        "pf may be anywhere in the bar, depending on the uncertain inputs.",
    )
    if intervals:
        ends = zip(("lower bound", "upper bound"), pf, intervals, strict=True)
        bars += [Bar(name, end, end, number(end, 3), interval) for name, end, interval in ends]
        caption += " Lines are the 95 % confidence intervals of its ends."
    return _probabilities("Bounds of pf" if intervals else "Bounds of pf, to first order", caption, bars)


def _probabilities(title: str, caption: str, bars: Sequence[Bar]) -> Chart:
    return Bars(title, caption, "failure probability", bars, "probability")


def _slopes(bars: Sequence[Bar], remark: str, has_steps: bool = True) -> Chart:
    if has_steps:
        return Bars(
            "What moves pf", f"{remark} {_STEP} {_SLOPES}", "change in pf for one step", _ranked(bars)
        )
    return Bars("Derivatives of pf", remark, "d pf / d parameter (units differ, so not a ranking)", bars)


def _shares(title: str, caption: str, label: str, shares: Mapping[str, float]) -> Bars:
    bars = [Bar(name, 0, share, f"{100 * share:.1f} %") for name, share in shares.items()]
    return Bars(title, caption, label, _ranked(bars), "share")


def _signed(values: Mapping[str, float]) -> list[Bar]:
    return _ranked([Bar(key, 0, value, number(value, 3)) for key, value in values.items()])


def _measured(name: str, value: float, error: float) -> Bar:
    return Bar(name, 0, value, number(value, 3), (value - _Z * error, value + _Z * error))


def _span(name: str, ends: Pair, scale: float = 1.0) -> Bar:
    low, high = (end * scale for end in ends)
    return Bar(name, low, high, " to ".join(dict.fromkeys(number(end, 3) for end in (low, high))))


def _ranked(bars: Sequence[Bar]) -> list[Bar]:
    return sorted(bars, key=lambda bar: -np.abs(np.nan_to_num([bar.start, bar.end])).max())
