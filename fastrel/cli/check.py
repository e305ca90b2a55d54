"""The commands that only describe: `fastrel check` a study, and `fastrel info` the installation."""

import argparse
from collections.abc import Iterator

from fastrel.cli.inputs import heading, study_of
from fastrel.cli.terminal import Status, say
from fastrel.core.kinds import Kind, kind_of
from fastrel.core.slips import slips_of
from fastrel.errors import printable, shown
from fastrel.kernels.cpu import available_paths, cpu_path
from fastrel.kernels.workers import available_workers
from fastrel.model import Problem, Solver
from fastrel.model.problem import backend_remarks, model_of
from fastrel.study import Study
from fastrel.study.functions import functions_of
from fastrel.study.saved import versions
from fastrel.study.shapes import inside
from fastrel.study.stating import stated, stated_key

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
_LONGEST = 2000  # characters of a system
_BACKENDS = {"cython": "compiled formulas", "numba": "a compiled function", "python": "one call at a time"}


def check(arguments: argparse.Namespace) -> Status:
    study = study_of(arguments)
    say(*heading(study), "", *_inputs(study.problem))
    with inside(printable(arguments.study)):
        kind = kind_of(model_of(study.problem))
    for analysis in study.analyses:
        analysis.check(study.problem)
    ran = "No analysis" if functions_of(study.problem).found else "Nothing"
    slips = [f"  {printable(text)}" for _, text in slips_of(study.problem)]
    verdict = "No fault was found, but see the likely slips" if slips else "No fault was found"
    say(*_plan(study, kind), *["Likely slips"] * bool(slips), *slips, "", f"{verdict}. {ran} was run.")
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
        "Definitions": [
            f"{stated_key(key)} = {_stated(problem, each)}" for key, each in problem.define.items()
        ],
        "Correlation": [f"{a} and {b}: {rho:g}" for (a, b), rho in problem.correlation.items()],
        "Constraints": [_stated(problem, text) for text in problem.constraints],
        "Failure when g < 0": [f"g = {_stated(problem, problem.limit_state)}"],
        "Python files": list(functions_of(problem).digests),
    }
    for title, rows in sections.items():
        if rows:
            yield title
            yield from (f"  {row}" for row in rows)


def _plan(study: Study, kind: Kind) -> Iterator[str]:
    name, automatic = _KINDS[kind]
    backend = study.problem.backend
    yield f"Kind of problem\n  {name}"
    yield f"Backend\n  {backend} ({_BACKENDS[backend]})"
    yield from (f"  {remark}" for remark in backend_remarks(study.problem))
    yield "Would run" + " (the study has no [[analysis]])" * (not study.analyses[0].origin)
    for analysis in study.analyses:
        options = "".join(f", {key} = {shown(value)}" for key, value in analysis.options.items())
        yield f"  {analysis.method}{options}{f': {automatic}' * (analysis.method == 'analyze')}"


def _stated(problem: Problem, source: object) -> str:
    text = stated(problem, source)
    if isinstance(source, str):
        return " ".join(text.split())
    return "the result of " * isinstance(source, Solver) + text[:_LONGEST] + "..." * (len(text) > _LONGEST)
