"""What became of a plain function when its problem was made, and whether that still holds."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import FunctionType

import numpy as np

from fastrel.errors import Notice, listed
from fastrel.kernels._tape import Flag
from fastrel.kernels.tape import Occasion
from fastrel.model.assemble import tape_of
from fastrel.model.binding import Binding
from fastrel.model.fingerprint import function_digest
from fastrel.model.model import Model
from fastrel.model.tracing.trace import NotTraced, Trace, trace
from fastrel.model.tracing.watch import Watch

AS_IT_WAS = "This result is for the function as it was then. To use it as it is now, make the problem again."
AS_IT_IS = "With other constants or variables the problem is made again, and takes the function as it is now."


@dataclass(eq=False)
class Translation:
    """In the problem's graph, the function takes the nodes `args`, and its outputs are `nodes`."""

    binding: Binding
    args: tuple[int, ...]
    nodes: list[int]
    remark: str = ""
    """Why it is not on a faster backend."""
    traced: Trace | None = None
    watches: Sequence[Watch] = ()
    """Of the values that were compiled into it, if it was compiled."""

    def changes(self, outcome: str = AS_IT_WAS) -> list[Notice]:
        """A warning if its graph or its compiled code is no longer what the function would give."""
        if self.traced:
            changed = [each for each in self.traced.watches if each.has_changed()]
            is_stale = bool(changed or not self.traced.is_all_watched) and not self._traces_alike(self.traced)
        else:
            changed = [each for each in self.watches if each.has_changed(_are_alike)]
            is_stale = bool(changed)
        if not is_stale:
            return []
        names = list(dict.fromkeys(each.label for each in changed if each.label))
        detail = f", as {'have' if len(names) > 1 else 'has'} {listed(names)}" if names else ""
        text = (
            f"The function for {self.binding.place} has changed since its problem was made{detail}. {outcome}"
        )
        return [Notice("model_changed", text)]

    def raise_error(self, model: Model, point: Mapping[str, float]) -> None:
        """Raise what the function itself does at a point of the problem's `model`: its graph has only NaN for that."""
        if not (self.traced and self.traced.can_raise):
            return
        if {model.names[row] for row in model.graph.rows_read(self.args)} <= point.keys():
            inputs = np.array([[point.get(name, math.nan)] for name in model.names])
            args = tape_of(model.graph, self.args)(inputs) if self.args else np.empty((0, 1))
            call = self.binding.on_arrays if self.traced.takes_rows else self.binding.on_numpy_scalars
            call(args, Occasion(Flag()))

    def _traces_alike(self, old: Trace) -> bool:
        """Much that changes, such as a count of calls, leaves g as it was."""
        try:
            with warnings.catch_warnings(action="ignore"):
                new = trace(self.binding, old.takes_rows)
        except NotTraced:
            return False
        both = old.graph.copy()
        if both.adopt(new.graph, new.roots, both.input) != old.roots:
            return False
        self.traced = new
        return True


def _are_alike(a: object, b: object) -> bool:
    """A digest sees all of a table or of a function that was defined again, but not all of an object."""
    return isinstance(a, np.ndarray | np.generic | list | tuple | FunctionType) and function_digest(
        a
    ) == function_digest(b)
