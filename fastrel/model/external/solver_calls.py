"""A solver within a problem: from a point, by way of the log or a run in a new folder, to its numbers."""

import os
import platform
import shlex
import shutil
import signal
import tempfile
import time
from collections.abc import Callable, Collection, Mapping
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, SolverError, named_values, printable, shown, suggestion
from fastrel.kernels._tape import Flag
from fastrel.kernels.tape import Occasion
from fastrel.model.external.evaluations import EvaluationLog, Value
from fastrel.model.external.reading import Unreadable
from fastrel.model.external.solver import STDERR, STDOUT, Solver
from fastrel.model.external.template import Unwritable, rounded
from fastrel.model.fingerprint import digest, file_digest
from fastrel.model.remoteness import Remoteness
from fastrel.variables import Distribution

_THREAD_COUNTS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_PAUSE, _LONGEST_PAUSE = 0.1, 60  # seconds; it doubles with each retry, for a licence to come back
_TAIL_LINES, _TAIL_BYTES = 15, 3000  # of a failed run's output, so that the message fits a screen


class _Failed(Exception):
    """Why a run gave no number. It has a `__cause__` if the program never ran."""

    def __init__(self, reason: str, folder: Path | None = None) -> None:
        super().__init__(reason)
        self.folder = folder


class SolverCalls:
    """A solver with its constants filled in. What remains are its `names`, which vary from call to call."""

    def __init__(
        self,
        solver: Solver,
        place: str,
        known: Collection[str],
        constants: Mapping[str, float],
        marginal: Callable[[str], Distribution | None],
    ) -> None:
        self._solver, self.place = solver, place
        self.digits = solver._digits
        for name in (name for name in self.digits if name not in known):
            raise InputError(
                f"The solver for {place} has a placeholder {shown(name)}, and no variable, constant or "
                f"definition has that name.{suggestion(name, sorted(known))}"
            )
        self.names = tuple(name for name in self.digits if name not in constants)
        self.outputs = tuple(filter(None, solver._readings))
        self.fixed = {
            name: rounded(constants[name], n) for name, n in self.digits.items() if name in constants
        }
        self.revision, self.gives_nan = solver._revision, solver._on_failure == "nan"
        self._remoteness = Remoteness(self.names, marginal)
        self._logs: dict[str, EvaluationLog] = {}

    def __call__(self, points: Floats, occasion: Occasion, uses_log: bool = True) -> Floats:
        values = np.full((len(self._solver._readings), points.shape[1]), np.nan)
        for k, point in enumerate(points.T.tolist()):
            given = self.fixed | dict(zip(self.names, point, strict=True))
            # As written, so that points which make the same input files share a record.
            inputs = {name: rounded(given[name], digits) for name, digits in self.digits.items()}
            if occasion.cancelled.is_set():
                break
            log = self.log() if uses_log else None
            (known,) = log.find([list(inputs.values())]) if log else [None]
            values[:, k] = self._value(inputs, log, occasion) if known is None else known
        return values

    def afresh(self, points: Floats, occasion: Occasion) -> Floats:
        return self(points, occasion, uses_log=False)

    def log(self) -> EvaluationLog | None:
        """The model is identified at each call, since a file that it copies may be edited in between."""
        solver = self._solver
        if solver._log is None:
            return None
        try:
            model = self.identity() if solver._revision is None else solver._revision
        except OSError as error:
            raise SolverError(printable(f"The solver for {self.place} lacks a file: {error}.")) from None
        if model not in self._logs:
            self._logs[model] = EvaluationLog(solver._log, model, list(self.digits), self.outputs)
        return self._logs[model]

    def identity(self) -> str:
        """Stored logs depend on this. It goes by contents and not by paths, so that a study can move."""
        solver = self._solver
        words = [solver._program, *solver._command[1:]]
        parts: list[object] = [
            [file_digest(Path(w)) if os.path.isabs(w) and os.path.isfile(w) else w for w in words],
            [each.fields for each in solver._arguments],
            sorted((name, each.pieces) for name, each in solver._templates.items()),
            sorted((path.name, file_digest(path)) for path in solver._files),
            sorted(solver._environment.items()),
        ]
        for name, (file, reading) in solver._readings.items():
            patterns = [each and each.pattern for each in (reading.pattern, solver._error_pattern)]
            parts += [patterns, file, reading.pick, *filter(None, [name])]
        return digest(parts)

    def _value(self, inputs: Mapping[str, float], log: EvaluationLog | None, occasion: Occasion) -> Value:
        """A failure is forgiven only far out, since a crash or a lost licence says nothing about the point."""
        for attempt in count(1):
            try:
                return self._run(inputs, log, occasion.cancelled)
            except _Failed as failure:
                is_far = occasion.forgiving and self._remoteness.is_far([inputs[name] for name in self.names])
                is_last = attempt > self._solver._retries or isinstance(failure.__cause__, Unwritable)
                is_of_point = (
                    self.gives_nan and failure.__cause__ is None
                )  # and not of the disk or the program
                if is_last and not (is_far or is_of_point):
                    reason = f"{failure}{f', at the last of {attempt} attempts' * (attempt > 1)}"
                    raise SolverError(self._report(reason, inputs, failure.folder)) from None
                self._discard(failure.folder)
            if (
                is_last
                or is_far
                or _is_cancelled_within(min(_PAUSE * 2 ** min(attempt, 10), _LONGEST_PAUSE), occasion)
            ):
                break
        return np.nan

    def _run(self, inputs: Mapping[str, float], log: EvaluationLog | None, cancelled: Flag) -> Value:
        from fastrel.model.external.processes import Cancelled  # late, since subprocess is slow to import

        solver, folder = self._solver, None
        try:
            command = [solver._program, *(each.filled(inputs) for each in solver._arguments)]
            texts = {name: each.filled(inputs) for name, each in solver._templates.items()}
            if solver._folder:
                solver._folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="fastrel-", dir=solver._folder))
            for name, text in texts.items():
                (folder / name).write_bytes(text.encode(errors="surrogateescape"))
            for path in solver._files:
                shutil.copy(path, folder)
            self._execute(command, folder, cancelled)
            value = self._read(folder)
        except _Failed as failure:
            failure.folder = folder
            raise
        except (Unwritable, OSError) as error:
            raise _Failed(str(error), folder) from error
        except Cancelled:
            self._discard(folder)
            return np.nan  # which nobody reads
        except (KeyboardInterrupt, SystemExit):
            self._discard(folder)
            raise
        if log:
            log.add([list(inputs.values())], [value])
        self._discard(folder)
        return value

    def _execute(self, command: list[str], folder: Path, cancelled: Flag) -> None:
        from fastrel.model.external.launcher import without_launcher
        from fastrel.model.external.processes import run_command

        solver = self._solver
        threads = dict.fromkeys(_THREAD_COUNTS, str(solver._threads))
        environment = {**without_launcher(os.environ), "PWD": str(folder), **threads, **solver._environment}
        try:
            status = run_command(command, folder, environment, solver._timeout, cancelled)
        except OSError as error:
            raise _Failed(f"{shown(command[0], 200)} could not be started: {error.strerror}") from error
        if status is None:
            raise _Failed(f"it was ended at its timeout of {solver._timeout:g} s")
        if status < 0:
            raise _Failed(f"it was ended by signal {-status} ({signal.strsignal(-status)})")
        if status:
            raise _Failed(f"its exit status was {status}")

    def _read(self, folder: Path) -> Value:
        solver = self._solver
        files = dict.fromkeys([STDOUT, STDERR, *(file for file, _ in solver._readings.values())])
        written = [name for name in files if (folder / name).is_file()]
        if solver._error_pattern:
            for name in written:
                if found := solver._error_pattern.search(_contents(folder / name)):
                    line = found.string[found.start() :][:200].partition("\n")[0]
                    raise _Failed(f"{name} has {shown(line, 200)}, which matches error_pattern")
        values, contents = [], cache(_contents)
        for name, (file, reading) in solver._readings.items():
            if file not in written:
                raise _Failed(f"it wrote no {file}")
            try:
                values.append(reading.value_in(contents(folder / file)))
            except Unreadable as error:
                raise _Failed(f"for {shown(name)}, " * bool(name) + f"{file} {error}") from None
        return values if self.outputs else values[0]

    def _discard(self, folder: Path | None) -> None:
        if folder and not self._solver._keep:
            shutil.rmtree(folder, ignore_errors=True)

    def _report(self, reason: str, inputs: Mapping[str, float], folder: Path | None) -> str:
        lines = [
            f"The solver for {self.place} failed: {reason}.",
            f"  inputs:  {named_values(inputs, inputs.values())}",
            f"  command: {shlex.join(self._solver._command)}",
            f"  host:    {platform.node()}",
        ]
        if folder:
            lines.append(f"  folder:  {folder}")
            for name in (STDOUT, STDERR):
                if tail := _tail(folder / name):
                    lines += [f"  the end of {name}:", *(f"    {line}" for line in tail)]
        return printable("\n".join(lines))


def _is_cancelled_within(seconds: float, occasion: Occasion) -> bool:
    deadline = time.monotonic() + seconds
    while not occasion.cancelled.is_set() and time.monotonic() < deadline:
        time.sleep(_PAUSE)
    return bool(occasion.cancelled.is_set())


def _contents(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace")


def _tail(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            lines = file.read(_TAIL_BYTES).decode(errors="replace").expandtabs().splitlines()
    except OSError:
        return []
    return [line.rstrip() for line in lines if line.strip()][-_TAIL_LINES:]
