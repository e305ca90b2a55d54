"""Text and tables as HTML. Every word passes through `escaped`, so a user's text is never markup."""

import html
from collections.abc import Iterable, Sequence

from fastrel.display.tables import Aligned, Rows
from fastrel.errors import printable

_LEFT = ' style="text-align:left"'  # notebooks align to the right


def escaped(text: str) -> str:
    pieces = text.replace("\r\n", "\n").split("\t")
    return html.escape("\t".join(map(printable, pieces)))


def element(tag: str, text: str, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{escaped(text)}</{tag}>"


def table(rows: Iterable[Sequence[str]], head: Sequence[str] = ()) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(element(tag, cell.strip(), _LEFT) for cell in cells)}</tr>"

    top = f"<thead>{line('th', head)}</thead>" if head else ""
    return f"<table>{top}<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"


def tables(all_rows: Rows) -> str:
    """A table for each run of rows that belong together."""
    groups: list[tuple[list[str], list[list[str]]]] = []
    for label, text in all_rows:
        if isinstance(text, Aligned) and text.is_head:
            groups.append(([label, *text.cells], []))
        elif isinstance(text, Aligned):
            groups[-1][1].append([label, *text.cells])
        elif label or text:
            if not groups or groups[-1][0]:
                groups.append(([], []))
            groups[-1][1].append([label, text])
    return "\n".join(table(rows, head) for head, rows in groups)


def notebook_table(heading: str, rows: Rows, warnings: Sequence[str]) -> str:
    doubts = "".join(f"<p><b>Warning:</b> {escaped(text)}</p>" for text in warnings)
    # The classes keep MathJax from reading dollar signs as a formula.
    body = element("b", heading) + tables(rows) + doubts
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
