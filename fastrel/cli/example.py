"""`fastrel example`."""

import argparse
import os
import shlex
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

from fastrel.cli.terminal import Status, say
from fastrel.errors import InputError, shown
from fastrel.study.shapes import Table, choice
from fastrel.study.spelling import spelled
from fastrel.study.toml import parse_toml
from fastrel.study.writing import OutputError


def example(arguments: argparse.Namespace) -> Status:
    shipped = _shipped()
    if arguments.name is None:
        if arguments.into is not None:
            raise InputError("--into needs the name of an example. 'fastrel example' lists them.")
        width = max(map(len, shipped))
        lines = [f"{name:<{width}}  {_document(files[0])['title']}" for name, files in shipped.items()]
        lines += ["", "Write one out with: fastrel example NAME"]
    else:
        files = shipped[choice(spelled(arguments.name.removesuffix(".toml"), shipped), "example", shipped)]
        paths = _write(files, Path(arguments.into or "."))
        runs_code = "solver" in _document(files[0]) or any(path.suffix == ".py" for path in paths)
        command = ["fastrel", "run", str(paths[0])] + ["--allow-commands"] * runs_code
        lines = [f"Wrote {' and '.join(map(str, paths))}. Run it with: {shlex.join(command)}"]
    say(*lines)
    return Status.DONE


def _shipped() -> dict[str, list[Traversable]]:
    """The files of each example, its study first. One with several files has a folder."""
    found = {}
    for entry in (resources.files("fastrel") / "examples").iterdir():
        inner = entry.iterdir() if entry.is_dir() else [entry]
        files = sorted((each for each in inner if each.is_file()), key=_is_study, reverse=True)
        if any(map(_is_study, files)):
            found[entry.name.removesuffix(".toml")] = files
    return dict(sorted(found.items()))


def _is_study(file: Traversable) -> bool:
    return file.name.endswith(".toml")


def _document(study: Traversable) -> Table:
    return parse_toml(study.read_text(encoding="utf-8"))


def _write(files: list[Traversable], folder: Path) -> list[Path]:
    paths = [folder / file.name for file in files]
    for path in filter(os.path.lexists, paths):
        name = shown(str(path), 400)
        raise InputError(f"{name} exists, so nothing was written. Choose a folder with --into.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file, path in zip(files, paths, strict=True):
            with path.open("xb") as copy:
                copy.write(file.read_bytes())
    except OSError as error:
        raise OutputError(f"cannot write into {shown(str(folder), 400)}: {error.strerror}.") from None
    return paths
