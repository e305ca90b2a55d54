"""The commands and their flags."""

import argparse
from functools import partial
from typing import NoReturn

from fastrel.cli.terminal import say
from fastrel.core.registry import METHODS
from fastrel.errors import InputError
from fastrel.version import __version__


class Answered(Exception):
    """--help or --version has printed its text."""


class _Parser(argparse.ArgumentParser):
    """Leaves the messages and the exit to `main`."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        raise Answered

    def _print_message(self, message: str, file: object = None) -> None:
        say(message.rstrip("\n"))


def command_parser() -> _Parser:
    # An abbreviation that works today would break when a flag with the same beginning is added.
    parser = _Parser(prog="fastrel", description="Structural reliability analysis.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"fastrel {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    add_command = partial(commands.add_parser, allow_abbrev=False)

    run = add_command("run", help="run the analyses of a study file")
    _add_study(run)
    run.add_argument("--method", metavar="NAME", help=f"run only this method: {', '.join(sorted(METHODS))}")
    setting = "set a method's option, as in samples=1e6; may be repeated"
    run.add_argument("--set", action="append", default=[], metavar="OPTION=VALUE", help=setting)
    run.add_argument("--seed", metavar="N", help="seed of the random numbers (default: a fresh one)")
    run.add_argument("--workers", metavar="N", help="number of threads (default: the CPUs available)")
    _add_output_flags(run)
    run.add_argument(
        "--checkpoint", metavar="DIR", help="save the run in this folder, and resume it from there"
    )
    engine = run.add_mutually_exclusive_group()
    engine.add_argument("--mpi", action="store_true", help="share the work among the ranks of mpiexec")
    engine.add_argument("--dask", metavar="ADDRESS", help="share the work among a Dask scheduler's workers")
    engine.add_argument("--shard", metavar="I/N", help="do part I of N, for 'fastrel merge' to put together")

    merge = add_command("merge", help="put the shards of a run together")
    merge.add_argument("shards", metavar="SHARD", nargs="+", help="the outputs of 'fastrel run --shard'")
    _add_output_flags(merge)

    check = add_command("check", help="show how a study is understood, without running it")
    _add_study(check)
    permission = "import the study's Python files, and read those of a [solver], which is not run"
    check.add_argument("--allow-commands", action="store_true", help=permission)

    example = add_command("example", help="list the examples, or write one out")
    example.add_argument("name", metavar="NAME", nargs="?", help="the example to write out")
    example.add_argument("--into", metavar="DIR", help="the folder for it (default: the current one)")

    bench = add_command("bench", help="time failure counting against NumPy")
    _add_study(bench)
    bench.add_argument("--samples", metavar="N", help="samples in a round (default: a second of NumPy's)")
    bench.add_argument("--seed", metavar="N", default="1", help="seed of the random numbers (default: 1)")
    bench.add_argument("--allow-commands", action="store_true", help="import the study's Python files")

    add_command("info", help="show the versions, CPU path and workers")
    return parser


def _add_study(command: argparse.ArgumentParser) -> None:
    command.add_argument("study", metavar="STUDY", help="a TOML study file")
    setting = "give one of the study's constants another value; may be repeated"
    command.add_argument("--constant", action="append", default=[], metavar="NAME=VALUE", help=setting)


def _add_output_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print JSON instead of tables")
    command.add_argument(
        "--output", metavar="FILE.json", help="save the results, with what it takes to repeat them"
    )
    command.add_argument("--report", metavar="FILE.html", help="write a page with the answer and figures")
    command.add_argument(
        "--allow-commands", action="store_true", help="let the study run its [solver] and Python files"
    )
