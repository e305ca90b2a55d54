"""`fastrel run`, and `fastrel merge` for its shards."""

import argparse
import re
from contextlib import nullcontext
from functools import partial

from fastrel import checks
from fastrel.cli.engines import Engine, engine_for
from fastrel.cli.inputs import python_files, study_of
from fastrel.cli.outputs import Outputs
from fastrel.cli.terminal import FAILURES, Status, say, status_of, stop
from fastrel.core.options import Runner
from fastrel.errors import InputError, shown
from fastrel.kernels.cpu import cpu_path
from fastrel.runtime.signals import Interrupted, as_ctrl_c
from fastrel.study import Study, overrides
from fastrel.study.shapes import inside
from fastrel.study.shard_files import ShardSet, run_shard
from fastrel.study.writing import write_whole


def run(arguments: argparse.Namespace) -> Status:
    with engine_for(arguments) as engine:
        try:
            return _run(engine, arguments)
        except tuple(FAILURES) as error:
            if engine.is_leader:
                raise
            return status_of(error)  # the leader has the same error, and says it once for all


def merge(arguments: argparse.Namespace) -> Status:
    shards = ShardSet(arguments.shards, arguments.allow_commands)
    outputs = Outputs(arguments, inputs=[*arguments.shards, *python_files(shards.study)])
    return outputs.deliver(shards.study, shards.merge)


def _run(engine: Engine, arguments: argparse.Namespace) -> Status:
    with engine.agreement():
        cpu_path()  # refuses a bad FASTREL_CPU now, or the first analysis would take the blame
        study = _overridden(study_of(arguments), arguments)
        inputs = [arguments.study, *python_files(study)]
        outputs = Outputs(arguments, inputs, is_silent=not engine.is_leader)

    def work(executor: Runner) -> Status:
        run_study = partial(study.run, executor=executor, checkpoint=arguments.checkpoint)
        return outputs.deliver(study, lambda each: run_study(on_result=each))

    # So that solvers' folders are removed, and a signal between two analyses is as good as one within them.
    with as_ctrl_c() if arguments.allow_commands or arguments.checkpoint is not None else nullcontext():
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
        say(text)
    return Status.DONE


def _overridden(study: Study, arguments: argparse.Namespace) -> Study:
    if arguments.method is not None:
        with inside("--method"):
            study = overrides.with_method(study, arguments.method)
    with inside("--set"):
        options = dict(map(overrides.parse_setting, arguments.set))
        for option in options:
            overrides.check_taken(study, option)
    if arguments.seed is not None:
        with inside("--seed"):
            options["seed"] = overrides.parse_value(arguments.seed)
    if arguments.workers is not None:
        with inside("--workers"):
            options["workers"] = checks.count(overrides.parse_value(arguments.workers), "workers")
    return overrides.with_options(study, options)
