"""What a result says, in a plain sentence."""

import math
from collections.abc import Mapping

from fastrel.algorithms.hyperplane.result import HyperplaneResult
from fastrel.algorithms.intervals.index_result import IntervalIndexResult
from fastrel.algorithms.mixed.result import UraResult
from fastrel.core.estimate import Estimate
from fastrel.core.result import Result
from fastrel.methods.form import FormResult
from fastrel.methods.fuzzy_importance import FuzzyImportanceResult
from fastrel.methods.fuzzy_pf import FuzzyPfResult
from fastrel.methods.interval_importance import IntervalImportanceResult
from fastrel.methods.pbox_bounds import PboxResult

_VERDICTS = {
    "safe": "The structure is safe for all values within the intervals",
    "fails": "The structure fails for all values within the intervals",
    "undecided": "The structure cannot be called safe: it may or may not fail within the intervals",
}


def answer(result: Result) -> str:
    basis = " This rests on a Kriging surrogate of the model." if getattr(result, "surrogate", None) else ""
    return ("" if result.converged else "Not converged, so provisional. ") + _sentence(result) + basis


def _sentence(result: Result) -> str:
    match result:
        case Estimate():
            return _of_estimate(result)
        case FormResult() if math.isnan(result.pf):
            return f"{result._title} gave no failure probability."
        case FormResult():
            return (
                f"{result._title} approximates the failure probability as {_pf(result.pf)} "
                f"(beta = {result.beta:.2f}).{_leader(result.importance)}"
            )
        case HyperplaneResult():
            return _of_plane(result)
        case PboxResult():
            return f"The failure probability is {_between(*result.pf_bounds)}, depending on the uncertain parameters."
        case UraResult() if any(map(math.isnan, result.pf_bounds)):
            return "The search did not find both bounds of the failure probability."
        case UraResult():
            basis = "By sampling" if result.estimator == "sampling" else "To first order (FORM)"
            return (
                f"{basis}, the failure probability is {_between(*result.pf_bounds)}, depending on the interval "
                "variables."
            )
        case IntervalIndexResult():
            return _of_index(result)
        case IntervalImportanceResult():
            return f"The interval index eta is {result.eta:.4g}; above 1 is safe.{_leader(result.importance)}"
        case FuzzyPfResult():
            return _of_cuts(result)
        case FuzzyImportanceResult() if result.ranking and result.area > 0:
            first = result.ranking[0]
            if len(first) == 1:
                return f"Knowing {first[0]} better would do most to sharpen the failure probability."
            return (
                "The parameters that matter most cannot be told apart: "
                f"{', '.join(first[:8])}{', ...' * (len(first) > 8) or '.'}"
            )
    return f"{result._title}: see the table below."


def _of_estimate(result: Estimate) -> str:
    lower, upper = result.confidence_interval
    if math.isnan(result.pf):
        return "The failure probability could not be estimated."
    if result.pf == 0 and math.isfinite(result.beta):
        return f"The failure probability is too small to write as a number (beta = {result.beta:.2f})."
    if result.pf == 0:
        bound = f" With 95 % confidence it is below {_pf(upper)}." if 0 < upper < 1 else ""
        return f"No failure was found, which does not show that the failure probability is 0.{bound}"
    odds = f", or about 1 in {float(f'{1 / result.pf:.2g}'):,.0f}" if 1e-12 < result.pf < 0.1 else ""
    index = f" (beta = {result.beta:.2f})" if math.isfinite(result.beta) else ""
    return (
        f"The failure probability is {_pf(result.pf)}{odds}{index}. With 95 % confidence it is "
        f"{_between(lower, upper)}."
    )


def _of_plane(result: HyperplaneResult) -> str:
    if not result.fits:
        return (
            "A plane does not fit this limit state. The count at the midpoints gives a failure probability "
            f"of {_pf(result.counted_pf)}."
        )
    text = f"On a plane fitted to the limit state, the failure probability is {_pf(result.pf)}"
    if result.variant == "published" or result.pf_bounds[0] == result.pf_bounds[1]:
        return f"{text}."
    return f"{text} at the midpoints of the parameters, and {_between(*result.pf_bounds)} over their ranges."


def _of_index(result: IntervalIndexResult) -> str:
    basis = (
        "This is proved, not sampled."
        if result.verdict_proved
        else "This comes from a search, and is not proved."
    )
    if result.estimator == "linear":
        basis = "This comes from a linearised g, and may be wrong for the true one."
    return f"{_VERDICTS[result.verdict]} (eta = {result.eta:.4g}; above 1 is safe). {basis}"


def _of_cuts(result: FuzzyPfResult) -> str:
    cuts = sorted(zip(result.levels, result.lower, result.upper, strict=True), reverse=True)
    names = {1: "at its most plausible", 0: "over all that the fuzzy parameters allow"}
    parts = [
        f"{_between(lower, upper)} {names.get(int(level), '') if level in names else f'at membership {level:g}'}"
        for level, lower, upper in dict.fromkeys([cuts[0], cuts[-1]])
    ]
    return f"The failure probability is {', and '.join(parts)}."


def _leader(shares: Mapping[str, float]) -> str:
    if len(shares) < 2 or not all(map(math.isfinite, shares.values())):
        return ""
    most = max(shares.values())
    first = [name for name, share in shares.items() if share > most - 0.005]
    if len(first) == 1:
        return f" The variable that matters most is {first[0]}, with {100 * most:.0f} % of the importance."
    return f" {len(first):,} variables matter most, with {100 * most:.2g} % of the importance each."


def _pf(value: float, digits: int = 3) -> str:
    while 0.5 < value < 1 and float(f"{value:.{digits}g}") == 1:
        digits += 1
    if not 0 < value < 0.01:
        return f"{value:.{digits}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{mantissa}\N{MULTIPLICATION SIGN}10{power}"


def _between(lower: float, upper: float) -> str:
    """With as many digits as tell the ends apart."""
    for digits in range(3, 9):
        if _pf(lower, digits) != _pf(upper, digits):
            return f"between {_pf(lower, digits)} and {_pf(upper, digits)}"
    return _pf(lower)
