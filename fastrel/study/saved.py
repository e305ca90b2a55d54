"""Results as strict JSON, with what it takes to repeat them; and from that back to the results themselves."""

import json
import os
import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any, get_args

from fastrel.core.registry import METHODS
from fastrel.core.result import Result
from fastrel.errors import InputError, printable, shown
from fastrel.kernels.cpu import cpu_path
from fastrel.runtime.plain import plain, rebuilt
from fastrel.study.files import read_document
from fastrel.study.functions import functions_of
from fastrel.study.shapes import inside
from fastrel.study.study import Study
from fastrel.version import __version__

FORMAT, SHARD_FORMAT = 1, 2


class SavedResults(list[Result]):
    """The results of a run, and how it was made.

    `study` is the text of its study file, and `analyses` the methods and options that ran, after any flags.
    `constants` are those that `--constant` set. Each result has its own `seed`. `error` is None unless the run
    stopped before its last analysis ended.
    """

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(map(_result, document["results"]))
        self.title: str = document["title"]
        self.study: str = document["study"]["text"]
        self.constants: dict[str, float] = document["study"].get("constants", {})
        self.analyses: list[dict[str, Any]] = document["analyses"]
        self.versions: dict[str, str] = document["versions"]
        self.error: str | None = document.get("error")


def load_results(path: str | os.PathLike[str]) -> SavedResults:
    """Read what `fastrel run` or `fastrel merge` wrote with `--output` or `--json`, in any release so far.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    SavedResults
        A list of the results as their methods returned them. It also has the run's `title`, `study`, `constants`,
        `analyses`, `versions` and `error`.

    Raises
    ------
    InputError
        If the file is damaged, is a single shard, or comes from a later release.

    Examples
    --------
    >>> import fastrel as fr
    >>> import subprocess, sys, tempfile
    >>> from importlib.resources import files
    >>> command = [sys.executable, "-m", "fastrel", "run", files("fastrel") / "examples" / "product.toml"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = subprocess.check_output([*command, "--method", "form", "--output", f"{folder}/results.json"])
    ...     results = fr.load_results(f"{folder}/results.json")
    >>> [(result.method, round(result.beta, 2)) for result in results]
    [('form', 3.05)]
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file of results, got {shown(path)}.")
    with inside(printable(os.fspath(path))):
        document = read_document(path, FORMAT, SHARD_FORMAT)
        if "shard" in document:
            raise InputError("this is one shard of a run. Put them together with 'fastrel merge'.")
        try:
            return SavedResults(document)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"the results are damaged, or from a later release of fastrel ({shown(error, 100)})."
            ) from None


def _result(stored: Mapping[str, Any]) -> Result:
    declared = METHODS[stored["method"]].function.__annotations__["return"]
    kinds = (kind for each in get_args(declared) or [declared] for kind in _with_subclasses(each))
    fitting = [kind for kind in kinds if stored.keys() <= {field.name for field in fields(kind)}]
    result: Result = rebuilt(fitting[0], stored)
    return result


def _with_subclasses(kind: type[Result]) -> Iterator[type[Result]]:
    yield kind
    for subclass in kind.__subclasses__():
        yield from _with_subclasses(subclass)


def to_json(study: Study, results: Iterable[Result], *, error: str | None = None) -> str:
    """`error` says why a run stopped before its last analysis ended."""
    contents = {"results": [result.to_dict() for result in results]}
    document = document_of(study, contents if error is None else {**contents, "error": error})
    return json.dumps(document, indent=2, allow_nan=False, default=str)


def document_of(study: Study, contents: dict[str, Any]) -> Any:
    document = {
        "format": FORMAT,
        "title": study.title,
        **contents,
        "study": {"file": study.file, **contents_of(study)},
        "analyses": [{"method": each.method, "options": dict(each.options)} for each in study.analyses],
        "versions": versions(),
        "cpu_path": cpu_path(),
    }
    return plain(document)


def contents_of(study: Study) -> dict[str, Any]:
    """All that its problem was made from."""
    further = {"constants": dict(study.constants), "python": functions_of(study.problem).digests}
    return {"text": study.text} | {key: value for key, value in further.items() if value}


def versions() -> dict[str, str]:
    libraries = {name: _installed_version(name) for name in ("numpy", "scipy", "numba")}
    return {"fastrel": __version__, "python": platform.python_version(), **libraries}


def _installed_version(name: str) -> str:
    """Read from the package's metadata, since importing Numba takes longer than most studies."""
    from importlib import metadata  # itself slow to import

    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"
