"""Systems of limit states."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

from fastrel.errors import InputError
from fastrel.model.external.blackbox import BlackBox
from fastrel.model.external.solver import Solver

MAX_DEPTH = 100
MAX_PARTS = 100_000


class System:
    op: ClassVar[str]
    """How the g of the system follows from those of its parts."""

    def __init__(self, *parts: "LimitState") -> None:
        kind = type(self).__name__
        if len(parts) == 1 and isinstance(parts[0], list | tuple):
            raise InputError(f"{kind} takes its parts one by one: write {kind}(*parts).")
        if not parts:
            raise InputError(f"A {kind.lower()} system needs at least one limit state.")
        self.parts = parts
        self.depth: int = 1 + max((part.depth for part in parts if isinstance(part, System)), default=0)
        if self.depth > MAX_DEPTH:
            raise InputError(f"Systems can nest {MAX_DEPTH} deep, and no deeper.")
        # A subsystem counts each time it appears, since reuse can double the work at every level.
        self.size: int = sum(part.size if isinstance(part, System) else 1 for part in parts)
        if self.size > MAX_PARTS:
            raise InputError(f"The system has {self.size:,} limit states in all; the limit is {MAX_PARTS:,}.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.parts))})"


class Series(System):
    """Fails when any part fails: g is the least of the parts' g. A part may be a system itself."""

    op = "min"


class Parallel(System):
    """Fails when every part fails: g is the greatest of the parts' g. A part may be a system itself."""

    op = "max"


LimitState: TypeAlias = str | Callable[..., Any] | BlackBox | Solver | System
