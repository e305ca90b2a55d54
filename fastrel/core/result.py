"""What every result has, and how it prints."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fastrel.errors import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Rows = list[tuple[str, str]]

_MOST_ROWS = 40


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """The fields that all methods report.

    Attributes
    ----------
    method
        The name of the function that made it.
    converged
        Whether the method reached what was asked of it.
    warnings
        Every doubt about the result; each was also issued as a `ReliabilityWarning`.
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

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain numbers, strings, lists and dictionaries."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}

    def plot(self, ax: "Axes | None" = None, *, kind: str | None = None) -> "Axes":
        """Draw the result on `ax`, or in a new figure, and return the axes. It needs matplotlib.

        `kind` chooses among the result's figures, such as "convergence" and "sensitivities". An unknown one
        raises an error that lists them.
        """
        from fastrel.study.plots import plot

        return plot(self, ax, kind)

    def _repr_html_(self) -> str:
        from fastrel.display.markup import notebook_table

        return notebook_table(self)

    def _rows(self) -> Rows:
        raise NotImplementedError

    def _all_rows(self) -> Rows:
        rate = self.calls / max(self.seconds, 1e-9)
        speed = (
            f"{rate / 1e6:,.1f} million" if rate >= 1e6 else f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
        )
        return [
            *self._rows(),
            (
                "model calls",
                f"{self.calls:,} in {self.seconds:.3g} s ({speed} a second, {self.backend} backend)",
            ),
            ("seed", str(self.seed)),
        ]

    def __repr__(self) -> str:
        rows = self._all_rows()
        width = max(len(label) for label, _ in rows)
        lines = [self._title + ("" if self.converged else ": NOT CONVERGED")]
        lines += [f"  {label:<{width}}  {text}".rstrip() for label, text in rows]
        for warning in self.warnings:
            lines += textwrap.wrap(warning, 100, initial_indent="  Warning: ", subsequent_indent="    ")
        return printable("\n".join(lines))


class Aligned(str):
    """Padded text for a terminal, which keeps its cells for a table in HTML."""

    cells: list[str]
    is_head: bool


def columns(table: list[list[str]]) -> Rows:
    """Rows in which the first cell is the label and the others line up. A long table is cut short."""
    table, hidden = table[: _MOST_ROWS + 1], len(table) - _MOST_ROWS - 1
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows: Rows = []
    for label, *cells in table:
        text = Aligned("  ".join(map(str.ljust, cells, widths[1:])))
        text.cells, text.is_head = cells, not rows
        rows.append((label, text))
    return rows + [("", f"and {hidden:,} more")] * (hidden > 0)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
