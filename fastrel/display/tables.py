"""Rows of a label and a text, as a result prints them."""

import textwrap
from collections.abc import Mapping, Sequence

from fastrel.arrays import Pair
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


def bounds_table(pf: Pair, intervals: tuple[Pair, Pair] | None, beta: Pair) -> list[list[str]]:
    table = [["", "lower bound", "upper bound"], ["failure probability", *(f"{each:.3e}" for each in pf)]]
    if intervals:
        table.append(["95 % confidence", *(f"{a:.3e} to {b:.3e}" for a, b in intervals)])
    return [*table, ["beta", *(f"{each:.4f}" for each in beta[::-1])]]


def cases_table(best: Mapping[str, float], worst: Mapping[str, float]) -> list[list[str]]:
    return [[f"at {name}", f"{value:.6g}", f"{worst[name]:.6g}"] for name, value in best.items()]


def as_text(heading: str, rows: Rows, warnings: Sequence[str]) -> str:
    width = max(len(label) for label, _ in rows)
    lines = [heading, *(f"  {label:<{width}}  {text}".rstrip() for label, text in rows)]
    for warning in warnings:
        lines += textwrap.wrap(warning, 100, initial_indent="  Warning: ", subsequent_indent="    ")
    return printable("\n".join(lines))
