"""What every result has. A result describes itself as data: rows of a table, charts and a sentence."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from fastrel.display.bars import Figures
from fastrel.display.markup import notebook_table
from fastrel.display.plot import plot
from fastrel.display.tables import Rows, as_text
from fastrel.errors import UNCODED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AnyResult = TypeVar("AnyResult", bound="Result")


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """The fields that all methods report.

    Attributes
    ----------
    method
        The name of the function that made it.
    converged
        Whether the method reached what was asked of it.
    warnings, warning_codes
        Every doubt about the result, and the stable code of each. Each was also issued as a `ReliabilityWarning`.
    calls
        The number of points at which the model was evaluated.
    seconds
        The wall-clock time of the run.
    backend
        What evaluated the model: "cython", "numba" or "python".
    seed
        Pass it as `rng` to repeat the run.
    """

    _title: ClassVar[str]

    method: str
    converged: bool
    warnings: tuple[str, ...]
    calls: int
    seconds: float
    backend: str
    seed: int
    warning_codes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.warning_codes) != len(self.warnings):
            vars(self)["warning_codes"] = (UNCODED,) * len(self.warnings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the later fields."""
        later = (each for each in fields(self) if each.name not in state)
        vars(self).update(
            state, **{each.name: make() for each in later if callable(make := each.default_factory)}
        )
        self.__post_init__()

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain numbers, strings, lists and dictionaries."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}

    def plot(self, ax: "Axes | None" = None, *, kind: str | None = None) -> "Axes":
        """Draw the result on `ax`, or in a new figure, and return the axes. It needs matplotlib.

        `kind` chooses among the result's figures, such as "convergence" and "sensitivities". An unknown one
        raises an error that lists them.
        """
        caution = "see the warnings" * bool(self.warnings) if self.converged else "NOT CONVERGED"
        return plot(dict(self._figures()), ax, kind, caution)

    def _repr_html_(self) -> str:
        return notebook_table(self._heading, self._all_rows(), self.warnings)

    def _rows(self) -> Rows:
        raise NotImplementedError

    def _figures(self) -> Figures:
        raise NotImplementedError

    def _answer(self) -> str:
        """What it says, in a plain sentence for a report."""
        return f"{self._title}: see the table below."

    @property
    def _heading(self) -> str:
        return self._title + ("" if self.converged else ": NOT CONVERGED")

    def _all_rows(self) -> Rows:
        rate = self.calls / max(self.seconds, 1e-9)
        speed = f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
        speed = f"{rate / 1e6:,.1f} million" if rate >= 1e6 else speed
        calls = f"{self.calls:,} in {self.seconds:.3g} s ({speed} a second, {self.backend} backend)"
        return [*self._rows(), ("model calls", calls), ("seed", str(self.seed))]

    def __repr__(self) -> str:
        return as_text(self._heading, self._all_rows(), self.warnings)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
