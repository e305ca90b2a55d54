"""Where the results of `run` and `merge` go: the terminal, and files."""

import argparse
import os
import warnings
from collections.abc import Callable, Sequence

from fastrel.cli.inputs import heading
from fastrel.cli.terminal import Status, message_of, say, stop
from fastrel.core.result import Result
from fastrel.display.plot import require_matplotlib
from fastrel.errors import InputError, ReliabilityWarning
from fastrel.runtime.signals import undisturbed
from fastrel.study import Study
from fastrel.study.saved import to_json
from fastrel.study.shapes import inside
from fastrel.study.writing import check_writable, write_whole

OnResult = Callable[[Result], None]


class Outputs:
    """It checks its files at once, so that a long run does not end in a name that was mistyped."""

    def __init__(self, arguments: argparse.Namespace, inputs: Sequence[str], is_silent: bool = False) -> None:
        self._is_silent, self._as_json = is_silent, arguments.json and not is_silent
        self._output: str | None = None if is_silent else arguments.output
        self._report: str | None = None if is_silent else arguments.report
        if self._output is not None:
            with inside("--output"):
                check_writable(self._output, inputs)
        if self._report is not None:
            with inside("--report"):
                _check_report(arguments, inputs)

    def deliver(self, study: Study, work: Callable[[OnResult], object]) -> Status:
        """`work` hands on each result as it ends. Those that ended are kept if a later one fails."""
        results: list[Result] = []

        def take(result: Result) -> None:
            results.append(result)
            self._print("", result)

        self._print(*heading(study))
        try:
            with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
                work(take)  # each result prints its own warnings
        except BaseException as error:
            if results:
                with undisturbed():
                    self._write(study, results, message_of(error))
            raise
        self._write(study, results, None)
        if unconverged := dict.fromkeys(result.method for result in results if not result.converged):
            message = f"{' and '.join(unconverged)} did not converge."
            return Status.NOT_CONVERGED if self._is_silent else stop(Status.NOT_CONVERGED, message)
        return Status.DONE

    def _print(self, *lines: object) -> None:
        if not (self._is_silent or self._as_json):
            say(*lines)

    def _write(self, study: Study, results: list[Result], error: str | None) -> None:
        try:
            self._write_json(study, results, error)
        finally:
            if self._report is not None:
                from fastrel.study.report.page import to_html  # which imports matplotlib

                write_whole(self._report, to_html(study, results, error=error))

    def _write_json(self, study: Study, results: list[Result], error: str | None) -> None:
        if not (self._as_json or self._output):
            return
        text = to_json(study, results, error=error)
        try:
            if self._output is not None:
                write_whole(self._output, text)
        finally:
            if self._as_json:
                say(text)


def _check_report(arguments: argparse.Namespace, inputs: Sequence[str]) -> None:
    if getattr(arguments, "shard", None) is not None:
        raise InputError("a shard has no results yet. Ask 'fastrel merge' for the report.")
    check_writable(arguments.report, inputs)
    if arguments.output and os.path.realpath(arguments.output) == os.path.realpath(arguments.report):
        raise InputError("--output names the same file. Give each its own.")
    try:
        require_matplotlib()
    except ImportError as error:
        raise InputError(str(error)) from None
