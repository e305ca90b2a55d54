"""The evaluation log: a file of finished calls, which threads, processes and later runs share.

It is JSON, one object a line, and is only ever appended to. docs/solvers.md states the format.
"""

import json
import math
import os
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import NO_LOCKS, InputError, printable, shown

Value: TypeAlias = float | list[float]
"""A list if the model names its outputs."""

FORMAT = 1
_KIND = "fastrel evaluation log"
_LONGEST_HEADER = 2**24  # bytes; some other kind of file may have no line end


class EvaluationLog:
    """The values of the model with the identity `model`, at points that list its inputs in the order of `names`."""

    def __init__(self, path: Path, model: str, names: Sequence[str], outputs: Sequence[str] = ()) -> None:
        self._path, self._model, self._names, self._outputs = path, model, list(names), list(outputs)
        header = {"kind": _KIND, "format": FORMAT, "model": model, "inputs": self._names}
        header |= {"outputs": self._outputs} if outputs else {}
        self._header = json.dumps(header).encode() + b"\n"
        self._lock = threading.Lock()
        self._values: dict[tuple[float, ...], Value] = {}
        self._inode = self._read_to = 0
        self.is_checked = False

    def find(self, points: Sequence[Sequence[float]]) -> list[Value | None]:
        with self._opened() as file:
            self._catch_up(file)
            return [self._values.get(tuple(point)) for point in points]

    def unchecked(self, fixed: Mapping[str, float], names: Sequence[str]) -> tuple[Floats, Floats] | None:
        """The records that have the `fixed` inputs, as columns of the others' `names`, and of values."""
        if self.is_checked or not self._path.exists():
            self.is_checked = True
            return None
        self.find([])
        points, count = np.array(list(self._values)).reshape(-1, len(self._names)).T, len(self._values)
        values = np.reshape(list(self._values.values()), (count, len(self._outputs) or 1)).T
        rows = dict(zip(self._names, points, strict=True))
        fits = np.all([np.ones(count, bool), *(rows[name] == value for name, value in fixed.items())], axis=0)
        return points[[self._names.index(name) for name in names]][:, fits], values[:, fits]

    def changed(self, evidence: str) -> InputError:
        return self._fault(f"is of this model before a change: {evidence} {self._advice(self._model)}")

    def add(self, points: Sequence[Sequence[float]], values: Sequence[Value]) -> None:
        records = b"".join(_record(point, value) for point, value in zip(points, values, strict=True))
        with self._opened() as file:
            file.seek(-1, os.SEEK_END)
            _append(file, records if file.read(1) == b"\n" else b"\n" + records)  # apart from a torn record

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        """Locked, and at the first record. It is opened each time, as that is when NFS shows others' writes."""
        try:
            with self._lock, self._path.open("a+b") as file:
                _hold(file)
                file.seek(0)
                header = file.readline(_LONGEST_HEADER)
                if header != self._header:
                    if self._header.startswith(header):  # new, or torn as it was begun
                        _append(file, self._header[len(header) :])
                    else:
                        self._check(header)
                yield file
        except OSError as error:
            raise self._fault(f"cannot be read or written: {error.strerror}.") from None

    def _check(self, line: bytes) -> None:
        try:
            header = json.loads(line)
        except (ValueError, RecursionError):
            header = None
        if not isinstance(header, dict) or header.get("kind") != _KIND:
            raise self._fault("is some other kind of file, and was left as it is. Name a new file.")
        if header.get("format") != FORMAT:
            found = shown(header.get("format"))
            raise self._fault(f"has format {found}, and this fastrel reads {FORMAT}. Upgrade fastrel.")
        if header.get("inputs") != self._names:
            found = shown(header.get("inputs"), 200)
            raise self._fault(f"belongs to another model, whose inputs are {found}. Name a new file.")
        if header.get("outputs", []) != self._outputs:
            found = f"the outputs {shown(header['outputs'], 200)}" if "outputs" in header else "one output"
            raise self._fault(f"belongs to another model, which has {found}. Name a new file.")
        if header.get("model") != self._model:
            advice = self._advice(header.get("model"))
            raise self._fault(f"belongs to another model, or to this one before a change. {advice}")

    @staticmethod
    def _advice(model: object) -> str:
        return f"Name a new file; or, if you are sure that its values still hold, set revision={shown(model, 200)}."

    def _catch_up(self, file: BinaryIO) -> None:
        status = os.fstat(file.fileno())
        if status.st_ino != self._inode or status.st_size < self._read_to:
            self._values, self._inode, self._read_to = {}, status.st_ino, file.tell()
        file.seek(self._read_to)
        for line in file:
            body = line.rpartition(b', "crc32"')[0]
            if line.rstrip() == _sealed(body):
                record = json.loads(line)
                value = list(map(float, record["value"])) if self._outputs else float(record["value"])
                self._values.setdefault(tuple(map(float, record["inputs"])), value)
            if line.endswith(b"\n"):
                self._read_to += len(line)

    def _fault(self, text: str) -> InputError:
        return InputError(f"The evaluation log {printable(str(self._path))} {text}")


class DerivedRevision(str):
    """A fingerprint that stands where a `revision` does, but is nobody's word."""


def users_word(revision: str | None) -> str | None:
    return None if isinstance(revision, DerivedRevision) else revision


def log_path(log: object, revision: object) -> Path | None:
    """Checks the two options that a BlackBox and a Solver share."""
    if revision is not None and not isinstance(revision, str):
        raise InputError(f"revision must be text, got {shown(revision)}.")
    return None if log is None else absolute(log, "log")


def absolute(path: object, name: str) -> Path:
    """Fixed at once, so that another process, or a change of folder, means the same file."""
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{name} must be a path, got {shown(path)}.")
    return Path(text).absolute()


def _record(point: Sequence[float], value: Value) -> bytes:
    def written(x: float) -> float | str:
        return float(x) if math.isfinite(x) else str(x)

    inputs = list(map(written, point))
    result = list(map(written, value)) if isinstance(value, list) else written(value)
    return _sealed(json.dumps({"inputs": inputs, "value": result}).encode()[:-1]) + b"\n"


def _sealed(body: bytes) -> bytes:
    return b'%s, "crc32": "%08x"}' % (body, zlib.crc32(body))


def _append(file: BinaryIO, data: bytes) -> None:
    file.write(data)
    file.flush()
    os.fsync(file.fileno())


def _hold(file: BinaryIO) -> None:
    """Until the file is closed. Where there are no locks, the checksums catch records that collide."""
    try:
        import fcntl
    except ImportError:
        return
    try:
        fcntl.flock(file, fcntl.LOCK_EX)
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
