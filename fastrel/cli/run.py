"""`fastrel run`."""

import argparse
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from fastrel import checks
from fastrel.cli.engines import Engine, engine_for
from fastrel.cli.outputs import Outputs
from fastrel.cli.status import Status, stop
from fastrel.core.options import Runner
from fastrel.errors import InputError, ModelError, shown
from fastrel.kernels.cpu import cpu_path
from fastrel.runtime.signals import Interrupted
from fastrel.study import Study, load_study, overrides
from fastrel.study.files import write_whole
from fastrel.study.shapes import inside
from fastrel.study.shard_files import run_shard
from fastrel.study.terminal import OutputError, write_lines

_STATUSES: dict[type[BaseException], Status] = {
    InputError: Status.BAD_INPUT,
    ModelError: Status.MODEL_FAILED,
    OutputError: Status.OUTPUT_FAILED,
    KeyboardInterrupt: Status.INTERRUPTED,
}


def run(arguments: argparse.Namespace) -> Status:
    with engine_for(arguments) as engine:
        try:
            return _run(engine, arguments)
        except tuple(_STATUSES) as error:
            if engine.is_leader:
                raise
            # The leader has the same error, and says it once for all.
            return next(status for kind, status in _STATUSES.items() if isinstance(error, kind))


def _run(engine: Engine, arguments: argparse.Namespace) -> Status:
    with engine.agreement():
        cpu_path()  # refuses a bad FASTREL_CPU now, or the first analysis would take the blame
        study = _overridden(load_study(arguments.study, allow_commands=arguments.allow_commands), arguments)
        outputs = Outputs(arguments, inputs=[arguments.study], is_silent=not engine.is_leader)

    def work(executor: Runner) -> Status:
        return outputs.deliver(
            study, lambda each: study.run(on_result=each, executor=executor, checkpoint=arguments.checkpoint)
        )

    with _signals_as_ctrl_c() if arguments.allow_commands else nullcontext():
        if arguments.shard is not None:
            return _shard(study, arguments)
        try:
            return engine.run(work, study, saves=arguments.checkpoint is not None)
        except (KeyboardInterrupt, Interrupted):
            if arguments.checkpoint is None:
                raise
            message = "interrupted, with the checkpoint saved. The same command resumes the run."
            return stop(Status.SAVED, message) if engine.is_leader else Status.SAVED


def _shard(study: Study, arguments: argparse.Namespace) -> Status:
    numbers = re.fullmatch(r"([0-9]{1,7})/([0-9]{1,7})", arguments.shard.strip())
    if not numbers or int(numbers[1]) > int(numbers[2]) or not int(numbers[2]):
        raise InputError(
            f"--shard takes I/N, with I from 1 to N or from 0 to N - 1, got {shown(arguments.shard)}."
        )
    if arguments.checkpoint is not None:
        raise InputError("--shard takes no --checkpoint. Use more shards, so that each is quick to repeat.")
    text = run_shard(study, *map(int, numbers.groups()))
    if arguments.output is not None:
        write_whole(arguments.output, text)
    if arguments.output is None or arguments.json:
        write_lines(text, sys.stdout)
    return Status.DONE


@contextmanager
def _signals_as_ctrl_c() -> Iterator[None]:
    """Solvers have sessions of their own, and would outlive a process that was simply terminated."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [
        n for n in (signal.SIGTERM, signal.SIGHUP) if is_main and signal.getsignal(n) == signal.SIG_DFL
    ]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _overridden(study: Study, arguments: argparse.Namespace) -> Study:
    if arguments.method is not None:
        with inside("--method"):
            study = overrides.with_method(study, arguments.method)
    with inside("--set"):
        options = dict(map(overrides.parse_setting, arguments.settings))
        for option in options:
            overrides.check_taken(study, option)
    if arguments.seed is not None:
        with inside("--seed"):
            options["seed"] = overrides.parse_value(arguments.seed)
    if arguments.workers is not None:
        with inside("--workers"):
            options["workers"] = checks.count(overrides.parse_value(arguments.workers), "workers")
    return overrides.with_options(study, options)
