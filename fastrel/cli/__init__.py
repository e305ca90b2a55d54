"""The `fastrel` command."""

from collections.abc import Sequence

from fastrel.cli.bench import bench
from fastrel.cli.check import check, info
from fastrel.cli.example import example
from fastrel.cli.parser import Answered, command_parser
from fastrel.cli.run import merge, run
from fastrel.cli.terminal import FAILURES, Status, message_of, reserved_output, status_of, stop
from fastrel.study.writing import OutputError

_COMMANDS = {command.__name__: command for command in (run, check, example, merge, bench, info)}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments (by default the process's own), and return its exit status."""
    try:
        arguments = command_parser().parse_args(argv)
        with reserved_output():
            return _COMMANDS[arguments.command](arguments)
    except Answered:
        return Status.DONE
    except tuple(FAILURES) as error:
        # The reader has seen enough, as `head` does.
        if isinstance(error, OutputError) and isinstance(error.__cause__, BrokenPipeError):
            return Status.PIPE_CLOSED
        return stop(status_of(error), message_of(error))
