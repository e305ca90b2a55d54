"""What became of a plain function when its problem was made, and whether that still holds."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from fastrel.errors import Notice, listed
from fastrel.model.binding import Binding
from fastrel.model.fingerprint import function_digest
from fastrel.model.tracing.trace import NotTraced, Trace, trace
from fastrel.model.tracing.watch import Watch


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

    def changes(self) -> list[Notice]:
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
        text = (
            f"The function for {self.binding.place} has changed since its problem was made"
            f"{f', as have {listed(names)}' if len(names) > 1 else f', as has {listed(names)}' if names else ''}. "
            "This result is for the function as it was then. To use it as it is now, make the problem again."
        )
        return [Notice("model_changed", text)]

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
    return function_digest(a) == function_digest(b)
