"""The [variables] table of a study file."""

from dataclasses import fields

from fastrel.errors import InputError, printable, shown
from fastrel.study.shapes import Table, check_keys, choice, inside, required
from fastrel.variables import DISTRIBUTIONS, Fuzzy, GaussianFuzzy, Interval, Trapezoidal, Triangular, Variable

_EXAMPLE = '{ dist = "normal", mean = 10, std = 2 }'
_FUZZY: dict[str, type[Fuzzy]] = {
    "triangular": Triangular,
    "trapezoidal": Trapezoidal,
    "gaussian": GaussianFuzzy,
}
_RANGE_KEYS = {"interval", "around", "percent"}
LIST_LENGTHS = {"interval": 2} | {name: len(fields(shape)) for name, shape in _FUZZY.items()}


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
    if "dist" not in entry and (
        _RANGE_KEYS & entry.keys() or any(isinstance(each, list) for each in entry.values())
    ):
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
