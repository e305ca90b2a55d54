"""A record of finished tasks.

A method is deterministic, so a run is resumed by running it again from the start and answering each task that
was finished from the record. A task is a span of a stream: the samples, or the boxes, of one piece of work.
"""

import io
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrel.errors import Notice
from fastrel.runtime.kept_calls import KeptCalls

Arrays = Sequence[NDArray[Any]]


class Subject(NamedTuple):
    """What a record is of. `options` are those that shape the samples; `seed` is None if the user gave none."""

    method: str
    problem: str
    seed: int | None
    options: Mapping[str, str]


class Journal(ABC):
    is_complete = False
    """Whether every task is recorded, even one that is quicker to repeat than to store."""

    calls: KeptCalls | None = None
    """Where it keeps the single calls of a model that Python runs."""

    @abstractmethod
    def open(self, subject: Subject, fresh_seed: int) -> int:
        """Refuse the record of another subject. Returns the seed to use."""

    @abstractmethod
    def find(self, stream: str, start: int, limit: int) -> tuple[int, bytes] | None:
        """The end and the outcome of a task that begins at `start` and ends by `limit`."""

    @abstractmethod
    def add(self, stream: str, span: range, outcome: bytes) -> None: ...

    def note_unrecorded(self) -> None:  # noqa: B027
        """The run has done work that is too brief to record, and that may stand in for some which was recorded."""

    def notices(self) -> list[Notice]:
        """The warnings that the result must carry."""
        return []

    def close(self) -> None:  # noqa: B027
        """Called however the run ends."""


def pack(arrays: Arrays) -> bytes:
    """NumPy's own format, one array after another, and never a pickle."""
    buffer = io.BytesIO()
    for array in arrays:
        np.lib.format.write_array(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(data: bytes) -> list[NDArray[Any]]:
    buffer, arrays = io.BytesIO(data), []
    while buffer.tell() < len(data):
        arrays.append(np.lib.format.read_array(buffer, allow_pickle=False))
    return arrays
