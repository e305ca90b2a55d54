"""A pinned steel column, by the buckling curve of EN 1993-1-1, 6.3.1.2. Units are N and mm."""

import math


def reduction(slenderness: float, imperfection: float) -> float:
    if slenderness <= 0.2:
        return 1.0
    phi = (1 + imperfection * (slenderness - 0.2) + slenderness**2) / 2
    return 1 / (phi + math.sqrt(phi**2 - slenderness**2))


def resistance(strength: float, modulus: float, area: float, radius: float, length: float) -> float:
    slenderness = length / radius / (math.pi * math.sqrt(modulus / strength))
    return reduction(slenderness, imperfection=0.49) * area * strength
