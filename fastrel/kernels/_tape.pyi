from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrel.arrays import Floats
from fastrel.kernels.tape import Function, Lookup, Occasion
from fastrel.kernels.weights import Mixture

OPERATIONS: tuple[str, ...]
CHUNK_SAMPLES: int

def has_path(name: str) -> bool: ...

class Flag:
    def set(self) -> None: ...
    def is_set(self) -> bool: ...

class Machine:
    def __init__(
        self,
        code: NDArray[np.int32],
        constants: Floats,
        tables: Sequence[Lookup],
        functions: Sequence[Function],
        registers: int,
        streams: int,
        arguments: int,
        sums: int,
    ) -> None: ...

class Pass:
    def __init__(self, machine: Machine, path: str, occasion: Occasion, block: int) -> None: ...
    def run(
        self,
        start: int,
        stop: int,
        key: tuple[int, int],
        inputs: Floats,
        outputs: Floats,
        stop_if_undefined: bool,
        density: Mixture | None,
    ) -> tuple[int, int, int, list[dict[str, Any]]]: ...
