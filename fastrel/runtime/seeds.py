"""From the `rng` option to a seed that can be recorded, and from that to the keys of the streams."""

import numbers
import secrets
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from fastrel import checks
from fastrel.errors import InputError, shown
from fastrel.kernels.tape import Key

Rng: TypeAlias = "int | np.random.SeedSequence | np.random.Generator | None"

_FRESH_BITS = 53  # survives any JSON reader
_LARGEST_SEED = 2**256  # more entropy than any generator here can use


class Stream(IntEnum):
    """What random numbers are for. Seeded results depend on these values, so a new purpose takes a new one."""

    CHAINS = 1
    IMPORTANCE = 2
    DESIGN = 3
    KINK = 4
    OUTER_SEARCH = 5
    CALIBRATION = 6
    BRANCH = 2**20


class Draw(IntEnum):
    """The same for a branch with samples of its own. Proposals take 0, 2, and multiples of 8 more."""

    CORNERS = 3
    CONFIRMATION = 4
    DERIVATIVES = 5
    RARER_SIDE = 6
    SHIFT = 7


def seed_of(rng: Rng) -> int:
    """An integer that repeats the run when it is passed as `rng`. A generator moves on."""
    if rng is None:
        return secrets.randbits(_FRESH_BITS)
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**_FRESH_BITS))
    if isinstance(rng, np.random.SeedSequence):
        if isinstance(rng.entropy, int) and rng.entropy <= _LARGEST_SEED and not rng.spawn_key:
            return rng.entropy
        return int(rng.generate_state(1, np.uint64)[0]) >> (64 - _FRESH_BITS)
    if not isinstance(rng, numbers.Real):
        raise InputError(
            f"The seed (rng) must be a whole number, or in Python a SeedSequence or a Generator, got {shown(rng)}."
        )
    return checks.count(rng, "The seed (rng)", least=0, most=_LARGEST_SEED)


def key_of(seed: int, *purpose: int) -> Key:
    """Keys of different purposes give independent samples."""
    first, second = np.random.SeedSequence(seed, spawn_key=purpose).generate_state(2, np.uint64)
    return int(first), int(second)


def generator_of(seed: int, *purpose: int) -> np.random.Generator:
    """For the few numbers that steer a search. They are independent of those of any key."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*purpose, 2**31)))
