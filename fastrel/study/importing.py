"""Running a user's Python file, so that it finds the files beside it and no other code does.

Each folder becomes a package with a name of its own. Its modules get an `__import__` that looks in the folder first,
as a script's does, so `sys.path` stays as it is, and two folders may each have a `helpers.py`.
"""

import ast
import builtins
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from fastrel.errors import InputError, printable
from fastrel.model.fingerprint import FOLDER_PREFIX, digest

_CODE_SUFFIXES = (".py", *EXTENSION_SUFFIXES)


class Folder:
    """Its files are run afresh, whatever was imported from it before."""

    def __init__(self, path: Path) -> None:
        # Numba's cache stores the names of modules, so each run must give a folder the same one.
        self._path, self._package = path, FOLDER_PREFIX + digest(str(path))
        for name in [name for name in list(sys.modules) if name.startswith(self._package)]:
            del sys.modules[name]
        spec = ModuleSpec(self._package, None, is_package=True)
        spec.submodule_search_locations = [str(path)]
        sys.modules[self._package] = module_from_spec(spec)
        PathFinder.invalidate_caches()
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)

    def module(self, file: Path) -> ModuleType:
        name = f"{self._package}.{file.stem.replace('.', ' ')}"
        if getattr(sys.modules.get(name), "__file__", None) == str(file):
            return sys.modules[name]
        spec = spec_from_file_location(name, file, loader=(loader := _Loader(name, str(file))))
        assert spec is not None
        sys.modules[name] = module = module_from_spec(spec)
        try:
            loader.exec_module(module)
        except (Exception, SystemExit) as error:
            raise InputError(self._fault(error, file)) from error
        return module

    def files_reached(self, file: Path) -> list[Path]:
        """It and those of the folder that it may import, even within a function. A package is taken whole."""
        files, seen = [file], set[str]()
        for each in files:
            for name in sorted(set(_imported_names(each)) - seen):
                seen.add(name)
                files += [found for found in self._files_of(name) if found not in files]
        return files

    def _files_of(self, name: str) -> list[Path]:
        spec = _sibling(name, [str(self._path)])
        if spec is None or spec.submodule_search_locations is None:
            return [Path(spec.origin)] if spec and spec.origin else []
        inner = (self._path / name).rglob("*")
        return sorted(each for each in inner if each.name.endswith(_CODE_SUFFIXES) and each.is_file())

    def _fault(self, error: BaseException, file: Path) -> str:
        """With the last of the user's own lines on the way to the error."""
        frames = traceback.walk_tb(error.__traceback__)
        own = [
            (frame, line) for frame, line in frames if self._package in str(frame.f_globals.get("__name__"))
        ]
        places: list[tuple[str, int | None]] = [(frame.f_code.co_filename, line) for frame, line in own]
        text = str(error)
        if isinstance(error, SyntaxError) and Path(error.filename or "").is_relative_to(self._path):
            places, text = [(str(error.filename), error.lineno)], error.msg
        name, line = places[-1] if places else (file, None)
        if isinstance(error, SystemExit):
            text += '. Put what the file does as a script under if __name__ == "__main__"'
        text = text.replace(f"{self._package}.", "")[:2000].removesuffix(".")
        return printable(f"{name}{f', line {line}' * bool(line)}: {type(error).__name__}: {text}.")


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        """From the source itself: Python's cache misses an edit within a second that keeps the file's size."""
        package = self.name.partition(".")[0]
        sibling = cache(
            partial(_sibling, path=sys.modules[package].__path__)
        )  # a function may import at each call
        importer = partial(_import, package, sibling)
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": importer}
        exec(self.source_to_code(self.get_data(self.path), self.path), vars(module))


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if path and name.startswith(FOLDER_PREFIX) else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


def _import(
    package: str,
    sibling: Callable[[str], object],
    name: str,
    globals: Mapping[str, object] | None = None,
    locals: Mapping[str, object] | None = None,
    fromlist: Sequence[str] = (),
    level: int = 0,
) -> Any:
    first = name.partition(".")[0]
    if level or not sibling(first):
        return builtins.__import__(name, globals, locals, fromlist, level)
    module = builtins.__import__(f"{package}.{name}", fromlist=fromlist)
    return module if fromlist else sys.modules[f"{package}.{first}"]


def _sibling(name: str, path: Sequence[str]) -> ModuleSpec | None:
    """By Python's rules: a built-in module comes first, and a folder with no __init__.py last."""
    spec = None if name in sys.builtin_module_names else PathFinder.find_spec(name, path)
    is_bare_folder = spec is not None and spec.origin is None
    return None if is_bare_folder and getattr(find_spec(name), "origin", None) else spec


def _imported_names(file: Path) -> Iterator[str]:
    with suppress(
        OSError, SyntaxError, ValueError, RecursionError
    ):  # the import will say so, if it comes to one
        for node in ast.walk(ast.parse(file.read_bytes())) if file.suffix == ".py" else ():
            if isinstance(node, ast.ImportFrom) and node.module:
                yield node.module.partition(".")[0]
            elif isinstance(node, ast.Import | ast.ImportFrom):
                yield from (alias.name.partition(".")[0] for alias in node.names)
