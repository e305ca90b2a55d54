"""The commands that only describe: `fastrel check` a study, and `fastrel info` the installation."""

import argparse
from collections.abc import Iterator

from fastrel.cli.terminal import Status, say
from fastrel.core.kinds import Kind, kind_of
from fastrel.errors import printable, shown
from fastrel.kernels.cpu import available_paths, cpu_path
from fastrel.kernels.workers import available_workers
from fastrel.model import Problem, Solver
from fastrel.model.problem import model_of
from fastrel.study import Study, load_study
from fastrel.study.saved import versions
from fastrel.study.shapes import inside

# kind -> its name in plain words, and what `analyze` runs for it
_KINDS: dict[Kind, tuple[str, str]] = {
    "random": ("random variables", "failure_probability, then form"),
    "interval": (
        "intervals alone",
        "interval_index, then interval_importance if two or more have some width",
    ),
    "mixed": ("random and interval variables", "ura by sampling, then by FORM"),
    "pbox": ("random variables with intervals for parameters", "pbox_bounds, with sensitivities"),
    "fuzzy": ("random variables with fuzzy parameters", "fuzzy_pf, then fuzzy_importance"),
}
_BACKENDS = {"cython": "compiled formulas", "numba": "a compiled function", "python": "one call at a time"}


def check(arguments: argparse.Namespace) -> Status:
    study = load_study(arguments.study, allow_commands=arguments.allow_commands)
    say(study.title, "", *_inputs(study.problem))
    with inside(printable(arguments.study)):
        kind = kind_of(model_of(study.problem))
    for analysis in study.analyses:
        analysis.check(study.problem)
    say(*_plan(study, kind), "", "No fault was found. Nothing was run.")
    return Status.DONE


def info(_: argparse.Namespace) -> Status:
    path = f"{cpu_path()} (available: {', '.join(available_paths())})"
    rows = {**versions(), "CPU path": path, "workers": available_workers()}
    say(*(f"{name:<10}{value}" for name, value in rows.items()))
    return Status.DONE


def _inputs(problem: Problem) -> Iterator[str]:
    used, width = set(model_of(problem).names), max(map(len, problem.variables))
    yield "Variables"
    for name, variable in problem.variables.items():
        yield f"  {name:<{width}}  {variable!r}{'' if name in used else '  (not used)'}"
    notes = dict.fromkeys(problem.variables, "  (hidden by the variable)")
    sections = {
        "Constants": [f"{name} = {each!r}{notes.get(name, '')}" for name, each in problem.constants.items()],
        "Definitions": [f"{name} = {_stated(each)}" for name, each in problem.define.items()],
        "Correlation": [f"{a} and {b}: {rho:g}" for (a, b), rho in problem.correlation.items()],
        "Constraints": list(map(_stated, problem.constraints)),
        "Failure when g < 0": [f"g = {_stated(problem.limit_state)}"],
    }
    for heading, rows in sections.items():
        if rows:
            yield heading
            yield from (f"  {row}" for row in rows)


def _plan(study: Study, kind: Kind) -> Iterator[str]:
    name, automatic = _KINDS[kind]
    backend = study.problem.backend
    yield f"Kind of problem\n  {name}"
    yield f"Backend\n  {backend} ({_BACKENDS[backend]})"
    yield "Would run" + " (the study has no [[analysis]])" * (not study.analyses[0].origin)
    for analysis in study.analyses:
        options = "".join(f", {key} = {shown(value)}" for key, value in analysis.options.items())
        yield f"  {analysis.method}{options}{f': {automatic}' * (analysis.method == 'analyze')}"


def _stated(source: object) -> str:
    if isinstance(source, Solver):
        return f"the result of {source!r}"
    return " ".join(source.split()) if isinstance(source, str) else shown(source, 2000)
