"""Systems of limit states."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeAlias

from fastrel.errors import InputError
from fastrel.model.external.blackbox import BlackBox
from fastrel.model.external.solver import Solver

MAX_DEPTH = 100  # systems are walked by recursion, which Python limits
MAX_PARTS = 100_000  # bounds the work that a mistaken input can ask for


class System:
    op: ClassVar[str]
    """How the g of the system follows from those of its parts."""

    names: tuple[str, ...] = ()
    """Those of its last parts."""

    def __init__(self, /, *parts: "LimitState", **named: "LimitState") -> None:
        kind = type(self).__name__
        if len(parts) == 1 and isinstance(parts[0], list | tuple | Mapping):
            stars = "**" if isinstance(parts[0], Mapping) else "*"
            raise InputError(f"{kind} takes its parts one by one: write {kind}({stars}parts).")
        if not all(name.strip() for name in named):
            raise InputError(f"A part of a {kind.lower()} system has an empty name.")
        parts, self.names = (*parts, *named.values()), tuple(named)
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

    @property
    def named_parts(self) -> list[tuple[str, "LimitState"]]:
        """Each part after its name, which is empty if it was given none."""
        return list(
            zip([""] * (len(self.parts) - len(self.names)) + list(self.names), self.parts, strict=True)
        )

    def __repr__(self) -> str:
        parts = (f"{name}={part!r}" if name else repr(part) for name, part in self.named_parts)
        return f"{type(self).__name__}({', '.join(parts)})"


class Series(System):
    """A system that fails when any part fails: g = min(g_1, ..., g_n).

    Parameters
    ----------
    *parts, **named
        The limit states: formulas, functions, black boxes, solvers or other systems. Results call a part by its
        keyword, or else by its definition, formula or function.

    Examples
    --------
    >>> import fastrel as fr
    >>> variables = {"x": fr.Normal(mean=0, std=1), "y": fr.Normal(mean=0, std=1)}
    >>> problem = fr.Problem(fr.Series("x", "y"), variables)
    >>> round(fr.monte_carlo(problem, samples=1e6, rng=1).pf, 2)
    0.75
    """

    op = "min"


class Parallel(System):
    """A system that fails when every part fails: g = max(g_1, ..., g_n).

    Parameters
    ----------
    *parts, **named
        The limit states: formulas, functions, black boxes, solvers or other systems. Results call a part by its
        keyword, or else by its definition, formula or function.

    Examples
    --------
    >>> import fastrel as fr
    >>> variables = {"x": fr.Normal(mean=0, std=1), "y": fr.Normal(mean=0, std=1)}
    >>> problem = fr.Problem(fr.Parallel("x", "y"), variables)
    >>> round(fr.monte_carlo(problem, samples=1e6, rng=1).pf, 2)
    0.25
    """

    op = "max"


LimitState: TypeAlias = str | Callable[..., Any] | BlackBox | Solver | System
