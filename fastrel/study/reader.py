"""From a study file to a Study."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from fastrel import checks
from fastrel.errors import InputError, printable, shown, suggestion
from fastrel.model import Problem, Solver
from fastrel.model.definitions import DefinitionKey, names_in
from fastrel.model.systems import LimitState
from fastrel.study.analysis import Analysis
from fastrel.study.files import read_text
from fastrel.study.functions import FUNCTION_EXAMPLE, FUNCTION_KEYS, Functions, PythonProblem
from fastrel.study.shapes import Table, check_keys, inside, required, table, text
from fastrel.study.spelling import Names
from fastrel.study.study import Study
from fastrel.study.tables import read_solvers, read_variables
from fastrel.study.tidying import MODEL_KEYS, STUDY_KEYS, SYSTEMS, output_names, tidied
from fastrel.study.toml import parse_toml


def load_study(path: str | os.PathLike[str], *, allow_commands: bool = False) -> Study:
    """Read and check a TOML study file. Loading imports the Python files that it names, and runs no solver.

    Parameters
    ----------
    path
        The study file. The files that it names are found from its folder.
    allow_commands
        A study with a [solver] or a Python function can run any code, and is refused without this.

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
    return read_study(file, checks.truth(allow_commands, "allow_commands"), {})


def read_study(file: Path, allow_commands: bool, constants: Mapping[str, float]) -> Study:
    with inside(printable(str(file))):
        contents = read_text(file)
    return study_from(contents, file, allow_commands, constants)


def has_solver(file: Path) -> bool:
    with inside(printable(str(file))):
        contents = read_text(file)
        return bool(tidied(parse_toml(contents), contents).get("solver"))


def study_from(
    contents: str, file: Path, allow_commands: bool, constants: Mapping[str, float] | None = None
) -> Study:
    """`file` is where the text came from, and `constants` take the place of its own."""
    file_name = printable(str(file))
    with inside(file_name):
        document = tidied(parse_toml(contents), contents)
        check_keys(document, STUDY_KEYS)
        title = text(document.get("title", file.stem), "title")
        analyses = _analyses(document.get("analysis", []), file_name)
        solvers = read_solvers(document.get("solver", []), file.parent, allow_commands)
        changed = _changed_constants(document, constants or {})
        problem = _problem(document, changed, solvers, Functions(file.parent, allow_commands))
        return Study(title, problem, analyses, contents, os.path.abspath(file), changed)


def _changed_constants(document: Table, constants: Mapping[str, float]) -> dict[str, float]:
    own, variables = (table(document.get(key, {}), f"[{key}]") for key in ("constants", "variables"))
    names = Names([*own, *variables])
    changed = {names.meant_by(name): value for name, value in constants.items()}
    for name in changed:
        if name in variables:
            raise InputError(f"--constant: {shown(name)} is a variable, and not a constant.")
        if name not in own:
            raise InputError(
                f"--constant: there is no {shown(name)} under [constants].{suggestion(name, own)}"
            )
    return changed


def _problem(
    document: Table, changed: Mapping[str, float], solvers: dict[DefinitionKey, Solver], functions: Functions
) -> Problem:
    for key in ("variables", "model"):
        if key not in document:
            raise InputError(f"the [{key}] table is missing.")
    variables = read_variables(table(document["variables"], "[variables]"))
    model = table(document["model"], "[model]")
    with inside("[model]"):
        check_keys(model, MODEL_KEYS)
        stated = required(model, "limit_state", 'limit_state = "r - s"')
    with inside("limit_state"):
        limit_state = _limit_state(stated, functions)
    define = _definitions(table(document.get("define", {}), "[define]"), functions)
    defined = {name for key in define for name in names_in(key)}
    for name in (name for key in solvers for name in names_in(key) if name in defined):
        raise InputError(f"{shown(name)} is both a solver and a definition. Rename one of them.")
    make = partial(PythonProblem, functions) if functions.found else Problem
    return make(
        limit_state=limit_state,
        variables=variables,
        constants={**document.get("constants", {}), **changed},
        define=define | solvers,
        constraints=model.get("constraints", ()),
        correlation=model.get("correlation"),
    )


def _definitions(entries: Table, functions: Functions) -> dict[DefinitionKey, Any]:
    define: dict[DefinitionKey, Any] = {}
    for written, stated in entries.items():
        key = tuple(output_names(written)) if "," in written else written
        with inside(f"definition {shown(written)}"):
            if key in define:
                raise InputError("these names are defined twice. Keep one of the lines.")
            define[key] = functions.read(stated) if isinstance(stated, dict) else stated
    return define


def _limit_state(stated: object, functions: Functions) -> LimitState:
    if isinstance(stated, str):
        return stated
    if isinstance(stated, dict):
        check_keys(stated, [*SYSTEMS, *FUNCTION_KEYS])
        if stated and stated.keys().isdisjoint(SYSTEMS):
            function: LimitState = functions.read(stated)
            return function
    if not isinstance(stated, dict) or len(stated) != 1:
        expected = f"a formula in quotes, {FUNCTION_EXAMPLE}, {{ series = [...] }} or {{ parallel = [...] }}"
        raise InputError(f"expected {expected}, got {shown(stated)}.")
    [(kind, parts)] = stated.items()
    if isinstance(parts, dict):
        return SYSTEMS[kind](**{name: _limit_state(part, functions) for name, part in parts.items()})
    if not isinstance(parts, list):
        expected = 'a list such as ["g1", "g2"], or a table of named parts'
        raise InputError(f"{kind} must be {expected}, got {shown(parts)}.")
    return SYSTEMS[kind](*(_limit_state(part, functions) for part in parts))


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
