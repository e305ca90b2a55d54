"""The study that a command is given."""

import argparse
from pathlib import Path

from fastrel.study import Study
from fastrel.study.functions import functions_of
from fastrel.study.overrides import parse_constants
from fastrel.study.reader import read_study
from fastrel.study.shapes import inside
from fastrel.study.stating import stated_constants


def study_of(arguments: argparse.Namespace) -> Study:
    with inside("--constant"):
        constants = parse_constants(arguments.constant)
    return read_study(Path(arguments.study), arguments.allow_commands, constants)


def heading(study: Study) -> list[str]:
    return [study.title, stated_constants(study)] if study.constants else [study.title]


def python_files(study: Study) -> list[str]:
    functions = functions_of(study.problem)
    return [str(functions.home / name) for name in functions.digests]
