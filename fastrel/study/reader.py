"""From a study file to a Study."""

import os
from pathlib import Path

from fastrel import checks
from fastrel.errors import InputError, printable, shown
from fastrel.model import Parallel, Problem, Series, Solver
from fastrel.study.analysis import Analysis
from fastrel.study.files import read_text
from fastrel.study.shapes import Table, check_keys, inside, required, table, text
from fastrel.study.study import Study
from fastrel.study.tables import read_solvers, read_variables
from fastrel.study.tidying import MODEL_KEYS, STUDY_KEYS, SYSTEMS, tidied
from fastrel.study.toml import parse_toml


def load_study(path: str | os.PathLike[str], *, allow_commands: bool = False) -> Study:
    """Read and check a TOML study file. Loading runs nothing.

    Parameters
    ----------
    path
        The study file. The files that its [solver] names are found from its folder.
    allow_commands
        A study with a [solver] can run any program, and is refused without this.

    Returns
    -------
    Study
        Its `problem`, which any method takes, and its own `analyses`, which `run` runs.

    Raises
    ------
    InputError
        For any fault, with the file and the place in it. The values of the analyses' options are checked by their
        methods, when they run.

    Examples
    --------
    >>> import fastrel as fr
    >>> from importlib.resources import files
    >>> study = fr.load_study(files("fastrel") / "examples" / "product.toml")
    >>> list(study.problem.variables)
    ['x1', 'x2', 'x3']
    >>> round(fr.form(study.problem).beta, 2)
    3.05
    """
    try:
        file = Path(path)
    except TypeError:
        raise InputError(f"path must be the name of a study file, got {shown(path)}.") from None
    allow_commands = checks.truth(allow_commands, "allow_commands")
    with inside(printable(str(file))):
        contents = read_text(file)
    return study_from(contents, file, allow_commands)


def has_solver(file: Path) -> bool:
    with inside(printable(str(file))):
        contents = read_text(file)
        return bool(tidied(parse_toml(contents), contents).get("solver"))


def study_from(contents: str, file: Path, allow_commands: bool) -> Study:
    """`file` is where the text came from."""
    file_name = printable(str(file))
    with inside(file_name):
        document = tidied(parse_toml(contents), contents)
        check_keys(document, STUDY_KEYS)
        title = text(document.get("title", file.stem), "title")
        analyses = _analyses(document.get("analysis", []), file_name)
        solvers = read_solvers(document.get("solver", []), file.parent, allow_commands)
        return Study(title, _problem(document, solvers), analyses, contents, os.path.abspath(file))


def _problem(document: Table, solvers: dict[str, Solver]) -> Problem:
    for key in ("variables", "model"):
        if key not in document:
            raise InputError(f"the [{key}] table is missing.")
    variables = read_variables(table(document["variables"], "[variables]"))
    model = table(document["model"], "[model]")
    with inside("[model]"):
        check_keys(model, MODEL_KEYS)
        stated = required(model, "limit_state", 'limit_state = "r - s"')
    with inside("limit_state"):
        limit_state = _limit_state(stated)
    define = table(document.get("define", {}), "[define]")
    for name in (name for name in solvers if name in define):
        raise InputError(f"{shown(name)} is both a solver and a definition. Rename one of them.")
    return Problem(
        limit_state,
        variables,
        constants=table(document.get("constants", {}), "[constants]"),
        define=define | solvers,
        constraints=model.get("constraints", ()),
        correlation=model.get("correlation"),
    )


def _limit_state(stated: object) -> str | Series | Parallel:
    if isinstance(stated, str):
        return stated
    if isinstance(stated, dict):
        check_keys(stated, SYSTEMS)
    if not isinstance(stated, dict) or len(stated) != 1:
        expected = "a formula in quotes, { series = [...] } or { parallel = [...] }"
        raise InputError(f"expected {expected}, got {shown(stated)}.")
    [(kind, parts)] = stated.items()
    if isinstance(parts, dict):
        return SYSTEMS[kind](**{name: _limit_state(part) for name, part in parts.items()})
    if not isinstance(parts, list):
        expected = 'a list such as ["g1", "g2"], or a table of named parts'
        raise InputError(f"{kind} must be {expected}, got {shown(parts)}.")
    return SYSTEMS[kind](*map(_limit_state, parts))


def _analyses(entries: object, file_name: str) -> tuple[Analysis, ...]:
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError("each analysis must be a table headed [[analysis]], with double brackets.")
    analyses = []
    for number, entry in enumerate(entries, start=1):
        place = f"analysis {number}"
        with inside(place):
            method = text(required(entry, "method", 'method = "monte_carlo"'), "method")
            options = {key: value for key, value in entry.items() if key != "method"}
            analyses.append(Analysis(method, options, origin=f"{file_name}: {place}"))
    return tuple(analyses) or (Analysis("analyze"),)
