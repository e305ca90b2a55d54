"""How hard a run works: a few presets, and the tuning numbers that depend on them."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

Value = TypeVar("Value")


class Effort(NamedTuple):
    target_cov: float
    """The default accuracy."""
    is_thorough: bool
    """Whether searches spend calls freely: on many starts, long chains and central differences."""
    cross_checks: bool
    """Whether calls are spent on checks that can only add a warning."""
    is_rationed: bool = False
    """Whether the budget, and not the model's cost, rules out a thorough search. The result must say so."""


THOROUGH = Effort(target_cov=0.01, is_thorough=True, cross_checks=True)
"""For a compiled model, whose calls take nanoseconds."""
FRUGAL = Effort(target_cov=0.05, is_thorough=False, cross_checks=False)
"""For the Python backend, whose calls may take hours."""
RATIONED = Effort(target_cov=0.01, is_thorough=False, cross_checks=False, is_rationed=True)
"""For a compiled model on a small budget, in which a thorough search would be cut off before it found anything."""


@dataclass(frozen=True)
class ByEffort(Generic[Value]):
    """A tuning number with a value for each depth of search: `_STARTS[run.effort]`."""

    thorough: Value
    frugal: Value

    def __getitem__(self, effort: Effort) -> Value:
        return self.thorough if effort.is_thorough else self.frugal
