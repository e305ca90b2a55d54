"""What became of a plain function when its problem was made, and whether that still holds."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import CodeType, FunctionType

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import Notice, listed
from fastrel.kernels._tape import Flag
from fastrel.kernels.tape import Occasion, Tape
from fastrel.model.assemble import tape_of
from fastrel.model.binding import Binding
from fastrel.model.fingerprint import digest, function_digest
from fastrel.model.model import Model
from fastrel.model.tracing.replica import ATOMS
from fastrel.model.tracing.trace import NotTraced, Trace, are_alike, trace
from fastrel.model.tracing.watch import Watch

AS_IT_WAS = "This result is for the function as it was then. To use it as it is now, make the problem again."
AS_IT_IS = "With other constants or variables the problem is made again, and takes the function as it is now."

_WITNESSES, _WITNESS_VALUES = 2048, 2**17
_WIDEST = 1.5  # times the range of the probes, as a standard deviation: enough to reach the rarest failures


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

    tape: Tape | None = None
    """Of the function alone, if it was traced or compiled."""
    probes: Floats | None = None

    def witnesses(self) -> Floats:
        """Points at which its values tell it from another. Only a graph is sure to end at any point."""
        assert self.probes is not None
        if not (self.traced and self.args):
            return self.probes
        count = min(_WITNESSES, max(_WITNESS_VALUES // len(self.args), 1))
        rng, centres = np.random.default_rng(0), np.median(self.probes, axis=1, keepdims=True)
        offsets = rng.standard_normal((len(self.args), count)) * np.geomspace(0.1, _WIDEST, count)
        return np.hstack([self.probes, centres + np.ptp(self.probes, axis=1, keepdims=True) * offsets])

    def compiled_digest(self) -> str:
        """Of the code and the numbers that were compiled into it, from any module. Empty if it was traced."""
        seen = (each for watch in self.watches for each in watch.seen if isinstance(each, (*ATOMS, CodeType)))
        return "" if self.traced else digest(list(map(function_digest, seen)))

    def changes(self, outcome: str) -> list[Notice]:
        """A warning if its graph or its compiled code is no longer what the function would give."""
        if self.traced:
            changed = [each for each in self.traced.watches if each.has_changed()]
            is_stale = bool(changed or not self.traced.is_all_watched) and not self._traces_alike(self.traced)
        else:
            changed = [each for each in self.watches if each.has_changed(_have_one_digest)]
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
        if not are_alike(old, new):
            return False
        self.traced = new
        return True


def _have_one_digest(a: object, b: object) -> bool:
    """A digest sees all of a table or of a function that was defined again, but not all of an object."""
    return isinstance(a, np.ndarray | np.generic | list | tuple | FunctionType) and function_digest(
        a
    ) == function_digest(b)
