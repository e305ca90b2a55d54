"""Rows of a label and a text, as a result prints them."""

import textwrap
from collections.abc import Sequence

from fastrel.errors import printable

Rows = list[tuple[str, str]]

_MOST_ROWS = 40  # about a screen


class Aligned(str):
    """Padded text for a terminal, which keeps its cells for a table in HTML."""

    cells: list[str]
    is_head: bool


def columns(table: list[list[str]], most: int = _MOST_ROWS) -> Rows:
    """Rows in which the first cell is the label and the others line up. A long table is cut short."""
    table, hidden = table[: most + 1], len(table) - most - 1
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows: Rows = []
    for label, *cells in table:
        text = Aligned("  ".join(map(str.ljust, cells, widths[1:])))
        text.cells, text.is_head = cells, not rows
        rows.append((label, text))
    return rows + [("", f"and {hidden:,} more")] * (hidden > 0)


def as_text(heading: str, rows: Rows, warnings: Sequence[str]) -> str:
    width = max(len(label) for label, _ in rows)
    lines = [heading, *(f"  {label:<{width}}  {text}".rstrip() for label, text in rows)]
    for warning in warnings:
        lines += textwrap.wrap(warning, 100, initial_indent="  Warning: ", subsequent_indent="    ")
    return printable("\n".join(lines))
