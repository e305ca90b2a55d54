"""A checkpoint's record of single calls of a model, by their inputs.

Each process appends to files of its own as its calls end, so it needs no lock, and loses nothing when it is killed.
docs/clusters.md states the format.
"""

import hashlib
import math
import os
import secrets
import struct
import threading
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from fastrel.arrays import Bools, Floats
from fastrel.errors import CheckpointError, printable
from fastrel.kernels.tape import COSTLY

_HEAD = struct.Struct("<IIII")  # inputs, outputs, points and checksum
_SINGLE = 2e-4  # seconds of costly calls that pay for one cheap call by itself: ten times its overhead
_DURABLE = 0.1  # seconds for a call, which then pays for a wait for the disk
_WITNESSES = 8  # of a cheap model's first points, by which a later run can tell that it has changed


@dataclass(frozen=True)
class KeptCalls:
    """Those in a folder, as one run sees them. It can be sent to another process."""

    folder: Path
    run: str = field(default_factory=lambda: secrets.token_hex(8))

    def of(self, model: str) -> "Record":
        records = _records(self)
        return records.get(model) or records.setdefault(model, Record(self.folder, model))

    def take_unwritten(self) -> list[tuple[str, bytes]]:
        """What a process that cannot see the folder has kept, for the one that can to `write`."""
        return [(model, each.take_unwritten()) for model, each in list(_records(self).items())]

    def write(self, unwritten: list[tuple[str, bytes]]) -> None:
        for model, data in unwritten:
            if data:
                self.of(model).append(data, is_durable=True)


@lru_cache(maxsize=4)
def _records(_: KeptCalls) -> dict[str, "Record"]:
    return {}


class Record:
    """Of one model. It finds only what was on disk when it was first asked."""

    def __init__(self, folder: Path, model: str) -> None:
        self._folder, self._prefix = folder, hashlib.sha256(model.encode()).hexdigest()[:12]
        self._own, self._lock, self._unwritten = secrets.token_hex(6), threading.Lock(), b""
        self._witnesses, self._has_nan, self._least = 0, False, dict[int, float]()
        self._singles = 0.0

    @cached_property
    def stored(self) -> tuple[Floats, Floats]:
        """The points and their values, in columns."""
        try:
            files = sorted(self._folder.glob(f"{self._prefix}-*"))
            blocks = [block for path in files for block in _blocks(path.read_bytes())]
        except OSError as error:
            raise self._error(error) from None
        points, values = zip(*blocks or [(np.empty((0, 0)),) * 2], strict=True)
        return np.hstack(points), np.hstack(values)

    @property
    def is_costly(self) -> bool:
        """Whether to call one point at a time. Costly calls pay for that, so a slow first one is soon forgotten."""
        return self._singles > 0

    def find(self, points: Floats, values: Floats) -> Bools:
        """Fill in the columns of `values` that are known, and say which."""
        if not self._columns:
            return np.zeros(points.shape[1], dtype=bool)
        columns = np.array([self._columns.get(point.tobytes(), -1) for point in points.T])
        values[:, columns >= 0] = self.stored[1][:, columns[columns >= 0]]
        return columns >= 0

    def add(self, points: Floats, values: Floats, seconds: float) -> None:
        """Of a cheap model, only the first points are kept, the first NaN, and the extremes so far."""
        is_costly = seconds >= COSTLY * points.shape[1]
        self._singles = self._singles + seconds / _SINGLE if is_costly else max(self._singles - 1, 0)
        columns = list(range(points.shape[1])) if is_costly else self._telling(values)
        if columns:
            data = np.vstack([points[:, columns], values[:, columns]]).astype("<f8").tobytes()
            head = _HEAD.pack(len(points), len(values), len(columns), zlib.crc32(data))
            self.append(head + data, seconds >= _DURABLE)

    def append(self, data: bytes, is_durable: bool) -> None:
        try:
            with self._lock, (self._folder / f"{self._prefix}-{self._own}-{os.getpid()}").open("ab") as file:
                file.write(data)
                file.flush()
                if is_durable:
                    os.fsync(file.fileno())
        except FileNotFoundError:  # this host does not share the folder
            with self._lock:
                self._unwritten += data
        except OSError as error:
            raise self._error(error) from None

    def discard(self) -> None:
        try:
            for path in self._folder.glob(f"{self._prefix}-*"):
                path.unlink()
        except OSError as error:
            raise self._error(error) from None
        for name in ("stored", "_columns"):
            vars(self).pop(name, None)

    def take_unwritten(self) -> bytes:
        with self._lock:
            data, self._unwritten = self._unwritten, b""
        return data

    @cached_property
    def _columns(self) -> dict[bytes, int]:
        return {point.tobytes(): k for k, point in enumerate(self.stored[0].T)}

    def _telling(self, values: Floats) -> list[int]:
        columns = set(range(min(values.shape[1], _WITNESSES - self._witnesses)))
        self._witnesses += len(columns)
        if not (is_finite := np.isfinite(values)).all() and not self._has_nan:
            columns.update(np.flatnonzero(np.isnan(values).any(axis=0))[:1].tolist())
            self._has_nan = bool(np.isnan(values).any())
        for row, signed in enumerate((*values, *-values)):
            if not is_finite.all():
                signed = np.where(is_finite.all(axis=0), signed, np.inf)
            if signed[k := int(signed.argmin())] < self._least.get(row, math.inf):
                self._least[row], columns = signed[k], {*columns, k}
        return sorted(columns)

    def _error(self, error: OSError) -> CheckpointError:
        folder = printable(str(self._folder))
        return CheckpointError(f"The checkpoint's folder {folder} cannot be used: {error.strerror}.")


def _blocks(data: bytes) -> Iterator[tuple[Floats, Floats]]:
    """Up to the first that is torn or damaged, whose calls are made again."""
    start = 0
    while start + _HEAD.size <= len(data):
        inputs, outputs, count, crc = _HEAD.unpack_from(data, start)
        size = 8 * (inputs + outputs) * count
        body = data[start + _HEAD.size : (start := start + _HEAD.size + size)]
        if not size or len(body) != size or zlib.crc32(body) != crc:
            return
        rows = np.frombuffer(body, "<f8").reshape(-1, count).astype(np.float64)
        yield rows[:inputs], rows[inputs:]
