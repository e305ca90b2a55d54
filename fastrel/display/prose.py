"""Numbers in the sentences of a report."""

import math
from collections.abc import Mapping

_TIE = 0.005  # shares that are closer read the same in whole per cent


def leader(shares: Mapping[str, float], scope: str = "") -> str:
    if len(shares) < 2 or not all(map(math.isfinite, shares.values())):
        return ""
    most = max(shares.values())
    first = [name for name, share in shares.items() if share > most - _TIE]
    if len(first) == 1:
        return f" The variable that matters most{scope} is {first[0]}, with {100 * most:.0f} % of the importance."
    return f" {len(first):,} variables matter most{scope}, with {100 * most:.2g} % of the importance each."


def probability(value: float, digits: int = 3) -> str:
    while 0.5 < value < 1 and float(f"{value:.{digits}g}") == 1:
        digits += 1
    if not 0 < value < 0.01:
        return f"{value:.{digits}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{mantissa}\N{MULTIPLICATION SIGN}10{power}"


def between(lower: float, upper: float) -> str:
    """With as many digits as tell the ends apart."""
    for digits in range(3, 9):
        if probability(lower, digits) != probability(upper, digits):
            return f"between {probability(lower, digits)} and {probability(upper, digits)}"
    return probability(lower)
