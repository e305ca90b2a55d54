"""The Python functions that a study names, as in { python = "beam.py:margin" }, and a problem that has some."""

import hashlib
import io
import os
import pickle
import secrets
from collections.abc import Mapping
from functools import cached_property
from importlib.util import decode_source
from pathlib import Path
from typing import Any

from fastrel import checks
from fastrel.errors import InputError, ModelError, listed, printable, shown, suggestion
from fastrel.model import BlackBox, Problem, Solver
from fastrel.model.external.evaluations import DerivedRevision
from fastrel.model.fingerprint import digest, function_digest
from fastrel.model.systems import System
from fastrel.study.importing import Folder
from fastrel.study.shapes import Table, check_keys, refuse_to_run, required, text

FUNCTION_KEYS = ("python", "black_box", "vectorized", "log", "revision")
FUNCTION_EXAMPLE = '{ python = "beam.py:margin" }'


class Functions:
    """Those of one reading of a study, whose folder is `home`. Each file is run once."""

    def __init__(self, home: Path, allow_commands: bool) -> None:
        self.home, self._is_allowed = Path(os.path.realpath(home)), allow_commands
        self.found: dict[str, Any] = {}
        """What each reference names."""
        self.digests: dict[str, str] = {}
        """The SHA-256 of each file that is named, and of those beside it that it imports."""
        self.texts: dict[str, str] = {}
        """Of the files that are named."""
        self._folders: dict[Path, Folder] = {}
        self._own_digests: dict[Path, list[str]] = {}
        self._boxes: dict[object, BlackBox] = {}

    def read(self, entry: Table) -> Any:
        """Equal tables give one object, so that a function which is used twice is called once."""
        check_keys(entry, FUNCTION_KEYS)
        reference = text(required(entry, "python", FUNCTION_EXAMPLE), "python")
        vectorized = checks.truth(entry.get("vectorized", False), "vectorized")
        log, revision = (text(entry[key], key) if key in entry else None for key in ("log", "revision"))
        needs_box = vectorized or log is not None or revision is not None
        is_box = checks.truth(entry.get("black_box", needs_box), "black_box")
        if needs_box and not is_box:
            raise InputError(
                "vectorized, log and revision are options of a black box. Leave out black_box = false."
            )
        function = self.named(reference)
        if not is_box:
            return function
        if log is not None and revision is None and callable(function):
            # A BlackBox would by itself overlook the other files.
            own = self._own_digests[self._path(_parts(reference)[0])]
            revision = DerivedRevision(digest([own, _parts(reference)[1], function_digest(function)]))
        box = BlackBox(function, vectorized, log=log and self.home / log, revision=revision)
        return self._boxes.setdefault((id(function), vectorized, log, revision), box)

    def named(self, reference: str) -> Any:
        file, attributes = _parts(reference)
        if not self._is_allowed:
            refuse_to_run(f"the Python file {shown(file, 400)}")
        if reference in self.found:
            return self.found[reference]
        found: Any = self._module(file)
        for name in attributes:
            if not hasattr(found, name):
                others = [
                    each for each in dir(found) if each[0] != "_" and _is_model(getattr(found, each, None))
                ]
                raise InputError(
                    f"{shown(file, 400)} has no function {shown(name)}.{suggestion(name, others)}"
                )
            found = getattr(found, name)
        if not _is_model(found):
            raise InputError(f"{shown(reference, 400)} is not a function, but {shown(found)}.")
        self.found[reference] = found
        return found

    def reference_to(self, source: object) -> str | None:
        return next((reference for reference, each in self.found.items() if each is source), None)

    def _path(self, file: str) -> Path:
        return Path(os.path.realpath(self.home / file))

    def _module(self, file: str) -> object:
        path = self._path(file)
        contents = _contents(path)
        if path.parent not in self._folders:
            self._folders[path.parent] = Folder(path.parent)
        folder = self._folders[path.parent]
        if path not in self._own_digests:
            digests = {
                os.path.relpath(each, self.home): hashlib.sha256(_contents(each)).hexdigest()
                for each in folder.files_reached(path)
            }
            self._own_digests[path] = list(digests.values())
            self.digests |= digests
        module = folder.module(path)
        self.texts.setdefault(os.path.relpath(path, self.home), decode_source(contents))
        return module


class PythonProblem(Problem):
    """One with functions from a study's files. Those are part of its identity, and another process runs them anew."""

    def __init__(self, functions: Functions, /, **stated: Any) -> None:
        self.__setstate__({"functions": functions, **stated})

    @cached_property
    def _digest(self) -> str:
        return digest([super()._digest, sorted(self._functions.digests.items())])

    def __getstate__(self) -> dict[str, Any]:
        return {"functions": self._functions, **super().__getstate__()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._functions: Functions = state.pop("functions")
        # A worker that outlives this problem must not take a later one for it: their data files may differ.
        self._token = secrets.token_hex(8)
        super().__setstate__(state)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        functions, buffer = self._functions, io.BytesIO()

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, value: object) -> str | None:
                return functions.reference_to(value)

        Pickler(buffer).dump(super().__getstate__())
        return _arrived, (
            functions.home,
            list(functions.found),
            functions.digests,
            buffer.getvalue(),
            self._token,
        )


def functions_of(problem: Problem) -> Functions:
    return problem._functions if isinstance(problem, PythonProblem) else Functions(Path(), False)


def changed_files(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    return [name for name in {**before, **now} if before.get(name) != now.get(name)]


def _arrived(
    home: Path, references: list[str], digests: dict[str, str], state: bytes, _token: str
) -> Problem:
    functions = Functions(home, allow_commands=True)
    try:
        found = {reference: functions.named(reference) for reference in references}
    except InputError as error:
        raise ModelError(f"Another process could not load the study's Python code: {error}") from None
    if changed := changed_files(digests, functions.digests):
        raise ModelError(
            f"Another process found other code in {listed(changed)} than the study was loaded with."
        )

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, reference: str) -> object:
            return found[reference]

    return PythonProblem(functions, **Unpickler(io.BytesIO(state)).load())


def _parts(reference: str) -> tuple[str, list[str]]:
    file, _, name = (each.strip() for each in reference.rpartition(":"))
    attributes = name.split(".")
    if not file.endswith(".py") or "\0" in file or not all(each.isidentifier() for each in attributes):
        raise InputError(
            f"python names a file and a function, as in {FUNCTION_EXAMPLE}, got {shown(reference, 400)}."
        )
    return file, attributes


def _contents(path: Path) -> bytes:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        raise InputError(
            f"{printable(str(path))} is not a file that can be read. Paths start from the study's folder."
        )
    return path.read_bytes()


def _is_model(value: object) -> bool:
    return callable(value) or isinstance(value, BlackBox | Solver | System)
