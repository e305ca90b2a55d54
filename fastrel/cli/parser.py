"""The commands and their flags."""

import argparse
import sys
from typing import NoReturn

from fastrel import __version__
from fastrel.core.registry import METHODS
from fastrel.errors import InputError
from fastrel.study.terminal import write_lines


class Answered(Exception):
    """--help or --version has printed its text."""


class _Parser(argparse.ArgumentParser):
    """Leaves the messages and the exit to `main`."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        raise Answered

    def _print_message(self, message: str, file: object = None) -> None:
        write_lines(message.rstrip("\n"), sys.stdout)


def command_parser() -> _Parser:
    # An abbreviation that works today would break when a flag with the same beginning is added.
    parser = _Parser(prog="fastrel", description="Structural reliability analysis.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"fastrel {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="run the analyses of a study file", allow_abbrev=False)
    run.add_argument("study", metavar="STUDY", help="a TOML study file")
    run.add_argument("--method", metavar="NAME", help=f"run only this method: {', '.join(sorted(METHODS))}")
    run.add_argument(
        "--set",
        action="append",
        default=[],
        dest="settings",
        metavar="OPTION=VALUE",
        help="set a method's option, as in samples=1e6; may be repeated",
    )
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

    merge = commands.add_parser("merge", help="put the shards of a run together", allow_abbrev=False)
    merge.add_argument("shards", metavar="SHARD", nargs="+", help="the outputs of 'fastrel run --shard'")
    _add_output_flags(merge)

    check = commands.add_parser(
        "check", help="show how a study is understood, without running it", allow_abbrev=False
    )
    check.add_argument("study", metavar="STUDY", help="a TOML study file")
    check.add_argument(
        "--allow-commands", action="store_true", help="read the files of a [solver]; it is not run"
    )

    example = commands.add_parser("example", help="list the examples, or write one out", allow_abbrev=False)
    example.add_argument("name", metavar="NAME", nargs="?", help="the example to write out")
    example.add_argument("--into", metavar="DIR", help="the folder for it (default: the current one)")

    bench = commands.add_parser("bench", help="time failure counting against NumPy", allow_abbrev=False)
    bench.add_argument("study", metavar="STUDY", help="a TOML study file")
    bench.add_argument("--samples", metavar="N", help="samples in a round (default: a second of NumPy's)")
    bench.add_argument("--seed", metavar="N", default="1", help="seed of the random numbers (default: 1)")

    commands.add_parser("info", help="show the versions, CPU path and workers", allow_abbrev=False)
    return parser


def _add_output_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print JSON instead of tables")
    command.add_argument(
        "--output", metavar="FILE.json", help="save the results, with what it takes to repeat them"
    )
    command.add_argument("--report", metavar="FILE.html", help="write a page with the answer and figures")
    command.add_argument("--allow-commands", action="store_true", help="let the study run its [solver]")
