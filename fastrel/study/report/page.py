"""The parts of the page, in the order in which a reader needs them."""

import html
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from importlib import resources
from itertools import count

from matplotlib import style
from matplotlib.figure import Figure

from fastrel.core.registry import METHODS, Account
from fastrel.core.result import Result
from fastrel.display import markup
from fastrel.display.charts import Chart
from fastrel.display.markup import element, escaped, table
from fastrel.kernels.cpu import cpu_path
from fastrel.study.functions import functions_of
from fastrel.study.report.repeating import commands, file_name
from fastrel.study.saved import versions
from fastrel.study.stating import stated, stated_constants, stated_key
from fastrel.study.study import Study

_MOST_ROWS = 200  # of a table of inputs: about four printed pages
_ASIDE = ' class="aside"'
_TERMS = (
    "g is the limit state, which is below zero at failure; pf is the probability of that. beta is the "
    "reliability index, -Φ⁻¹(pf), and eta its counterpart for intervals. For both, larger is safer."
)
_KRIGING = Account(
    "Kriging surrogate",
    "Calls the model at a few chosen points, and analyses a smooth fit to them. Its error is its own "
    "estimate, and no bound.",
)


def to_html(study: Study, results: Sequence[Result], *, error: str | None = None) -> str:
    """`error` says why a run stopped before its last analysis ended."""
    css = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        element("title", study.title),
        f"<style>\n{css}</style>\n</head>\n<body>",
        element("h1", study.title),
        element("p", f"Reliability report on {file_name(study)}, {date.today()}", _ASIDE),
        *_lead(results, error),
        *_inputs(study),
        *_results(results),
        *_methods(results),
        *_repeating(study, results),
        "</body>\n</html>",
    ]
    return "\n".join(parts)


def answer(result: Result) -> str:
    basis = " This rests on a Kriging surrogate of the model." if getattr(result, "surrogate", None) else ""
    return ("" if result.converged else "Not converged, so provisional. ") + result._answer() + basis


def accounts_of(results: Iterable[Result]) -> list[Account]:
    """Of the methods that made the results, and of those that they used."""
    names: list[str] = []
    for result in results:
        names += [result.method, *getattr(result, "estimators", ())]
        names += ["kriging"] if getattr(result, "surrogate", None) else []
    accounts = (_KRIGING if name == "kriging" else METHODS[name].account for name in dict.fromkeys(names))
    return list(filter(None, accounts))


def _lead(results: Sequence[Result], error: str | None) -> Iterator[str]:
    yield element("p", answer(results[0]), ' class="answer"')
    doubts = [("The run stopped early", error)] if error else []
    for result in results:
        texts = result.warnings or ["It did not converge."] * (not result.converged)
        doubts += [(f"Warning from {result.method}", text) for text in texts]
    for source, text in doubts:
        yield f'<p class="warning">{element("b", f"{source}:")} {escaped(text)}</p>'
    yield from (element("p", answer(result)) for result in results[1:])
    yield element("p", _TERMS, _ASIDE)


def _inputs(study: Study) -> Iterator[str]:
    problem = study.problem
    yield "<h2>Inputs</h2>"
    g = element("code", stated(problem, problem.limit_state))
    yield f"<p>The structure fails when g &lt; 0, where g = {g}.</p>"
    if study.constants:
        yield element("p", stated_constants(study))
    correlations, definitions = problem.correlation.items(), problem.define.items()
    tables: dict[tuple[str, ...], list[list[str]]] = {
        ("variable", "uncertainty"): [[name, repr(dist)] for name, dist in problem.variables.items()],
        ("constant", "value"): [[name, str(value)] for name, value in problem.constants.items()],
        ("quantity", "definition"): [[stated_key(key), stated(problem, each)] for key, each in definitions],
        ("variables", "correlation"): [[" and ".join(pair), f"{rho:g}"] for pair, rho in correlations],
        ("constraint",): [[text] for text in problem.constraints],
    }
    for head, rows in tables.items():
        if rows:
            yield table(rows[:_MOST_ROWS], head)
        if len(rows) > _MOST_ROWS:
            yield element("p", f"The other {len(rows) - _MOST_ROWS:,} are in the study file, below.", _ASIDE)


def _results(results: Sequence[Result]) -> Iterator[str]:
    yield "<h2>Results</h2>"
    numbers = count(1)
    for result in results:
        yield element("h3", result._heading)
        for (_, chart), number in zip(result._figures(), numbers, strict=False):
            caption = element("figcaption", f"Figure {number}. {chart.caption}")
            yield f"<figure>{inline_svg(chart, number)}{caption}</figure>"
        yield markup.tables(result._all_rows())


def _methods(results: Sequence[Result]) -> Iterator[str]:
    yield "<h2>Methods and sources</h2>"
    accounts = accounts_of(results)
    sources = list(dict.fromkeys(source for *_, own in accounts for source in own))
    for name, text, own in accounts:
        marks = "".join(f" [{sources.index(source) + 1}]" for source in own)
        yield f"<p>{element('b', f'{name}.')} {escaped(text)}{marks}</p>"
    if sources:
        yield f"<ol{_ASIDE}>{''.join(element('li', source) for source in sources)}</ol>"


def _repeating(study: Study, results: Sequence[Result]) -> Iterator[str]:
    yield "<h2>How to repeat the run</h2>"
    name = file_name(study)
    yield element("p", f"Save the study below as {name}, with any files that it names beside it, and run:")
    yield element("pre", commands(study, results))
    software = ", ".join(f"{name} {version}" for name, version in versions().items())
    yield element("p", f"Made with {software}, on the {cpu_path()} CPU path.", _ASIDE)
    yield element("pre", study.text)
    functions = functions_of(study.problem)
    for file, text in functions.texts.items():
        yield element("h3", file) + element("pre", text)
    if functions.digests:
        yield table([list(each) for each in functions.digests.items()], ("Python file", "SHA-256"))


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
