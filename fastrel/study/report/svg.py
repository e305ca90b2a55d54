"""A chart as SVG that can stand inside a page."""

import html
import io
import re
import warnings

from matplotlib import style
from matplotlib.figure import Figure

from fastrel.display.charts import Chart


def inline_svg(chart: Chart, number: int) -> str:
    """`number` keeps its ids apart from those of the page's other figures."""
    # Text stays text, so the browser finds a font for any script, and the page can be searched.
    settings = {"svg.fonttype": "none", "svg.hashsalt": str(number), "font.size": 9}
    buffer = io.StringIO()
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=chart.size, layout="constrained")
        chart.draw(figure.add_subplot())
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    body = re.sub(r'<g id="[^"]*"', "<g", buffer.getvalue().partition("<svg")[2])
    return f'<svg role="img" aria-label="{html.escape(chart.title)}"{body}'
