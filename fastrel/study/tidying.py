"""From a study as it was typed to the one spelling that the readers know.

What has one reading is respelled, and what has two is refused with its line. The rest is left for the readers.
"""

from collections.abc import Callable, Collection
from typing import Any

from fastrel.core.registry import METHODS
from fastrel.errors import InputError
from fastrel.model import Parallel, Series
from fastrel.model.formula import Formula
from fastrel.model.typography import plain
from fastrel.study.analysis import option_names
from fastrel.study.functions import FUNCTION_KEYS
from fastrel.study.shapes import Table
from fastrel.study.spelling import (
    SEPARATED,
    Names,
    at_line,
    number_in,
    refuse_separator,
    rekeyed,
    snake_case,
    spelled,
    trimmed,
)
from fastrel.study.tables import LIST_LENGTHS, SOLVER_KEYS
from fastrel.study.toml import Places
from fastrel.variables import DISTRIBUTIONS

STUDY_KEYS = ("title", "constants", "variables", "define", "solver", "model", "analysis")
MODEL_KEYS = ("limit_state", "constraints", "correlation")
SYSTEMS: dict[str, type[Series | Parallel]] = {"series": Series, "parallel": Parallel}
# The rest is the user's own text.
_SOLVER_SETTINGS = ("pick", "digits", "width", "timeout", "threads", "keep")
_FOR_EACH_OUTPUT = ("pattern", "output", "pick")
_SWITCHES = ("black_box", "vectorized")


def tidied(document: Table, text: str) -> Table:
    """`text` is what `document` was parsed from."""
    try:
        return _Tidier(text).study(document)
    except RecursionError:
        raise InputError("arrays or tables are nested too deeply.") from None


def tidied_option(value: object) -> object:
    """One that comes from no file."""
    return _Tidier("").option(value)


def output_names(key: str) -> list[str]:
    """Those in a key of [define], such as "stress, sag"."""
    return [trimmed(name) for name in key.split(",")]


class _Tidier:
    def __init__(self, text: str) -> None:
        self._places, self._names = Places(text), Names(())

    def study(self, document: Table) -> Table:
        study = _keyed(document, STUDY_KEYS)
        if "solver" in study:
            study["solver"] = _each(study["solver"], self._solver)
        readers = {"constants": self._number, "variables": self._variable, "define": self._definition}
        named = [key for key in readers if isinstance(study.get(key), dict)]
        for key in named:
            study[key] = rekeyed(study[key], map(trimmed, study[key]))
        declared = (name for key in named for entry in study[key] for name in output_names(entry))
        self._names = Names([*declared, *_solver_names(study)])
        for key in named:
            study[key] = {name: readers[key](value) for name, value in study[key].items()}
        if isinstance(study.get("model"), dict):
            study["model"] = self._model(study["model"])
        if "analysis" in study:
            study["analysis"] = _each(study["analysis"], self._analysis)
        return study

    def option(self, value: object) -> object:
        if not isinstance(value, str):
            return self._names_and_numbers(value)
        number, word = self._number(value), snake_case(value)
        if not isinstance(number, str):
            return number
        return {"true": True, "false": False}.get(word, word if word.isidentifier() else value)

    def _variable(self, entry: object) -> object:
        """Or a parameter of one."""
        if not isinstance(entry, dict):
            return _each(entry, self._number)
        tidy = rekeyed(entry, map(snake_case, entry))
        for key, value in tidy.items():
            if key == "dist":
                tidy[key] = spelled(value, DISTRIBUTIONS) if isinstance(value, str) else value
                continue
            if key in LIST_LENGTHS and isinstance(value, list):
                is_ordered = key == "gaussian" or not _decreases(value)
                self._check_commas(value, len(value) <= LIST_LENGTHS[key] and is_ordered)
            tidy[key] = self._variable(value)
        return tidy

    def _model(self, entries: Table) -> Table:
        readers = {
            "limit_state": self._limit_state,
            "constraints": lambda stated: _each(stated, self._formula),
            "correlation": self._correlation,
        }
        model = _keyed(entries, MODEL_KEYS)
        return model | {key: read(model[key]) for key, read in readers.items() if key in model}

    def _limit_state(self, stated: object) -> object:
        if not isinstance(stated, dict):
            return self._formula(stated)
        entry = self._function(_keyed(stated, SYSTEMS))
        return entry | {kind: self._parts(entry[kind]) for kind in SYSTEMS if kind in entry}

    def _definition(self, stated: object) -> object:
        return self._function(stated) if isinstance(stated, dict) else self._formula(stated)

    def _function(self, stated: Table) -> Table:
        entry = _keyed(stated, FUNCTION_KEYS)
        return entry | {key: self.option(entry[key]) for key in _SWITCHES if key in entry}

    def _parts(self, parts: object) -> object:
        if isinstance(parts, dict):
            return {name: self._limit_state(part) for name, part in parts.items()}
        return _each(parts, self._limit_state)

    def _correlation(self, stated: object) -> object:
        if isinstance(stated, list):
            for row in (row for row in stated if isinstance(row, list) and row):
                self._check_commas(row, len(row) <= (3 if isinstance(row[0], str) else len(stated)))
        return self._names_and_numbers(stated)

    def _analysis(self, entry: object) -> object:
        if not isinstance(entry, dict):
            return entry
        analysis = _keyed(entry, ["method"])
        if not isinstance(analysis.get("method"), str):
            return analysis
        method = spelled(analysis.pop("method"), METHODS)
        options = _keyed(analysis, option_names(method) if method in METHODS else ())
        if isinstance(levels := options.get("levels"), list) and all(map(_is_number, levels)):
            self._check_commas(levels, len(set(levels)) == len(levels) and max(levels, default=0) <= 1)
        return {"method": method} | {name: self.option(value) for name, value in options.items()}

    def _solver(self, entry: object) -> object:
        if not isinstance(entry, dict):
            return entry
        solver = _keyed(entry, SOLVER_KEYS)
        if isinstance(solver.get("name"), str):
            solver["name"] = trimmed(solver["name"])
        for key in (key for key in _FOR_EACH_OUTPUT if isinstance(solver.get(key), dict)):
            solver[key] = rekeyed(solver[key], map(trimmed, solver[key]))
        if isinstance(solver.get("pick"), dict):
            solver["pick"] = {name: self.option(pick) for name, pick in solver["pick"].items()}
        return solver | {key: self.option(solver[key]) for key in _SOLVER_SETTINGS if key in solver}

    def _formula(self, stated: object) -> object:
        if not isinstance(stated, str):
            return stated
        formula = self._names.in_formula(stated)
        if SEPARATED.search(plain(formula)):
            try:
                Formula(formula, "this line")
            except InputError as error:
                if line := self._places.line_of(stated):
                    raise InputError(f"{at_line(line)}{error}") from None
        return formula

    def _names_and_numbers(self, stated: object) -> object:
        if isinstance(stated, str) and trimmed(stated).isidentifier():
            return self._names.meant_by(trimmed(stated))
        return _each(stated, self._names_and_numbers) if isinstance(stated, list) else self._number(stated)

    def _number(self, stated: object) -> object:
        if not isinstance(stated, str):
            return stated
        if SEPARATED.search(plain(stated)):
            refuse_separator(stated, self._places.line_of(stated))
        number = number_in(stated)
        return stated if number is None else number

    def _check_commas(self, values: list[object], is_sound: bool) -> None:
        """[4,4, 5,6] is four numbers to TOML, and only their count or their order shows what was meant."""
        if not is_sound and (found := self._places.tight_list(values)):
            refuse_separator(*found)


def _keyed(entries: Table, known: Collection[str]) -> Table:
    return rekeyed(entries, (spelled(key, known) for key in entries))


def _each(stated: object, read: Callable[[object], object]) -> object:
    return list(map(read, stated)) if isinstance(stated, list) else read(stated)


def _solver_names(study: Table) -> list[str]:
    stated = study.get("solver")
    solvers = [each for each in (stated if isinstance(stated, list) else [stated]) if isinstance(each, dict)]
    names = [each["name"] for each in solvers if isinstance(each.get("name"), str)]
    return names + [
        name for each in solvers if isinstance(each.get("pattern"), dict) for name in each["pattern"]
    ]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)


def _decreases(values: list[Any]) -> bool:
    return all(map(_is_number, values)) and values != sorted(values)
