"""The [variables] and [solver] tables of a study file."""

import inspect
import os
from dataclasses import fields
from pathlib import Path

from fastrel.errors import InputError, printable, shown
from fastrel.model import Solver
from fastrel.model.definitions import DefinitionKey, names_in
from fastrel.study.shapes import Table, check_keys, choice, inside, refuse_to_run, required, table, text
from fastrel.variables import DISTRIBUTIONS, Fuzzy, GaussianFuzzy, Interval, Trapezoidal, Triangular, Variable

_EXAMPLE = '{ dist = "normal", mean = 10, std = 2 }'
_FUZZY: dict[str, type[Fuzzy]] = {
    "triangular": Triangular,
    "trapezoidal": Trapezoidal,
    "gaussian": GaussianFuzzy,
}
_RANGE_KEYS = {"interval", "around", "percent"}
LIST_LENGTHS = {"interval": 2} | {name: len(fields(shape)) for name, shape in _FUZZY.items()}
SOLVER_KEYS = ("name", *inspect.signature(Solver).parameters)
_PATHS = ("template", "files", "folder", "log")


def read_variables(entries: Table) -> dict[str, Variable]:
    variables = {}
    for name, entry in entries.items():
        with inside(f"variable {shown(name)}"):
            variables[name] = _variable(entry)
    return variables


def _variable(entry: object) -> Variable:
    if not isinstance(entry, dict):
        hint = " A fixed number belongs under [constants]." if type(entry) in (int, float) else ""
        raise InputError(f"expected a table such as {_EXAMPLE}, got {shown(entry)}.{hint}")
    if _FUZZY.keys() & entry.keys():
        raise InputError(
            "a fuzzy number is a parameter of a distribution, as in mean = { triangular = [1, 2, 3] }."
        )
    has_list = any(isinstance(each, list) for each in entry.values())
    if "dist" not in entry and (has_list or _RANGE_KEYS & entry.keys()):
        return _range(entry)
    dist = DISTRIBUTIONS[choice(required(entry, "dist", _EXAMPLE), "dist", DISTRIBUTIONS)]
    return dist(**{key: _parameter(key, value) for key, value in entry.items() if key != "dist"})


def _parameter(key: str, stated: object) -> object:
    if isinstance(stated, list):
        raise InputError(f"a range for {shown(key)} is written {{ interval = [1, 2] }}, got {shown(stated)}.")
    with inside(printable(key)):
        if not isinstance(stated, dict):
            return stated
        check_keys(stated, [*sorted(_RANGE_KEYS), *_FUZZY])
        return _fuzzy(stated) if _FUZZY.keys() & stated.keys() else _range(stated)


def _fuzzy(entry: Table) -> Fuzzy:
    shape = next(key for key in entry if key in _FUZZY)
    names, values = [field.name for field in fields(_FUZZY[shape])], entry[shape]
    if len(entry) != 1 or not (isinstance(values, list) and len(values) == len(names)):
        raise InputError(f"expected {{ {shape} = [{', '.join(names)}] }}, got {shown(entry)}.")
    return _FUZZY[shape](*values)


def _range(entry: Table) -> Interval:
    check_keys(entry, sorted(_RANGE_KEYS))
    if entry.keys() == {"around", "percent"}:
        return Interval.around(entry["around"], percent=entry["percent"])
    ends = entry.get("interval")
    if len(entry) != 1 or not (isinstance(ends, list) and len(ends) == 2):
        raise InputError(
            "an interval is its two ends, as in { interval = [38, 42] }, or { around = 40, percent = 5 }; "
            f"got {shown(entry)}."
        )
    return Interval(*ends)


def read_solvers(stated: object, home: Path, allow_commands: bool) -> dict[DefinitionKey, Solver]:
    """Each solver by the names that formulas know its outputs by. Paths start from `home`."""
    solvers: dict[DefinitionKey, Solver] = {}
    for number, entry in enumerate(stated if isinstance(stated, list) else [stated], start=1):
        place = f"solver {number}" if isinstance(stated, list) else "[solver]"
        options = dict(table(entry, place))
        with inside(place):
            check_keys(options, SOLVER_KEYS)
            command = required(options, "command", 'command = ["ccx", "beam"]')
            if not allow_commands:  # before any file that the table names is opened
                refuse_to_run(f"the command {shown(command, 400)}")
            outputs = _outputs(options)
            for name in (name for taken in solvers for name in names_in(taken) if name in names_in(outputs)):
                raise InputError(f"two solvers are named {shown(name)}.")
            options.pop("name", None)
            options |= {key: _from(home, options[key]) for key in _PATHS if key in options}
            if isinstance(command, list) and command and os.sep in str(command[0]):
                options["command"] = [_program(home, command[0]), *command[1:]]
            solvers[outputs] = Solver(**options)
    return solvers


def _outputs(solver: Table) -> DefinitionKey:
    if not isinstance(solver.get("pattern"), dict):
        return text(required(solver, "name", 'name = "stress"'), "name")
    if "name" in solver:
        raise InputError("the keys of the pattern table name the outputs. Leave out name.")
    return tuple(solver["pattern"])


def _program(home: Path, stated: object) -> object:
    """A Path drops a leading "./", without which the program would be looked for on PATH."""
    path = _from(home, stated)
    return os.path.join(os.curdir, path) if isinstance(path, Path) and len(path.parts) < 2 else path


def _from(home: Path, stated: object) -> object:
    if isinstance(stated, list):
        return [_from(home, each) for each in stated]
    return home / stated if isinstance(stated, str) and stated else stated
