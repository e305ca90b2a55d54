"""A model that fastrel may only call, and the same behind its evaluation log."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, shown
from fastrel.kernels.tape import Occasion
from fastrel.model.binding import Binding, Call
from fastrel.model.external.evaluations import EvaluationLog, absolute, log_path
from fastrel.model.fingerprint import function_digest
from fastrel.model.mixing import Unmixed


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A function that is never traced, compiled or probed, so that it is called only at points that a method needs.

    It is called from one thread unless a method's `workers` asks for more.

    Parameters
    ----------
    function
        Its arguments are matched by name to the variables, constants and definitions.
    vectorized
        Whether it takes arrays of equal length, and returns an array of that length. By default it takes floats.
        A point's value must not depend on the others in its batch. To check that, a few points are repeated.
    log
        A file that records each finished call, and spares it next time.
    revision
        A log or a checkpoint is refused once the function's code or data change, or once it gives another value
        at a stored point. If you give it a `revision`, they are refused just when that changes.

    Examples
    --------
    >>> import fastrel as fr
    >>> variables = {"r": fr.Normal(mean=30, std=3), "s": fr.Normal(mean=15, std=4)}
    >>> problem = fr.Problem(fr.BlackBox(lambda r, s: r - s), variables)
    >>> problem.backend, round(fr.form(problem).beta, 3)
    ('python', 3.0)
    """

    function: Callable[..., Any]
    vectorized: bool = False
    _: KW_ONLY
    log: str | os.PathLike[str] | None = field(default=None, repr=False)
    revision: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"BlackBox takes a function, got {shown(self.function)}.")
        if not isinstance(self.vectorized, bool):
            raise InputError(f"vectorized must be True or False, got {shown(self.vectorized)}.")
        object.__setattr__(self, "log", log_path(self.log, self.revision))


class Logged:
    """Calls the function only at the points that the log lacks, and records each call as it ends."""

    def __init__(self, box: BlackBox, binding: Binding) -> None:
        self._binding, self._is_watched = binding, box.revision is None
        self._unmixed = Unmixed(binding) if box.vectorized else None
        self._state = function_digest(box.function) if box.revision is None else box.revision
        self._lock, self._callers = threading.Lock(), 0
        inputs = [*binding.names, *binding.constants]
        self.log = EvaluationLog(absolute(box.log, "log"), self._state, inputs, binding.outputs)

    def __call__(self, points: Floats, occasion: Occasion) -> Floats:
        with self.watched():
            return self._values(points, occasion)

    def watched(self) -> AbstractContextManager[None]:
        """For every call of the function."""
        return self._unchanged() if self._is_watched else nullcontext()

    @contextmanager
    def _unchanged(self) -> Iterator[None]:
        """The function may change its own data, as by counting calls. If anything else does, it is a new model."""
        with self._lock:
            if not self._callers and function_digest(self._binding.function) != self._state:
                raise InputError(
                    f"Code or data that the function for {self._binding.place} uses have changed, so its "
                    "evaluation log may no longer hold. Name a new file, or give the BlackBox a `revision`."
                )
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._state = function_digest(self._binding.function)

    def _values(self, points: Floats, occasion: Occasion) -> Floats:
        count = points.shape[1]
        keys = [[*point, *self._binding.constants.values()] for point in points.T.tolist()]
        values = np.full((len(self._binding.outputs) or 1, count), np.nan)
        for batch in [range(count)] if self._unmixed else (range(k, k + 1) for k in range(count)):
            if occasion.cancelled.is_set():
                break
            known = dict(zip(batch, self.log.find([keys[k] for k in batch]), strict=True))
            if found := {k: value for k, value in known.items() if value is not None}:
                values[:, list(found)] = np.transpose(list(found.values()))
            missing = np.array([k for k in batch if k not in found])
            for columns, fresh in self._calls(points[:, missing], occasion) if missing.size else ():
                values[:, missing[columns]] = fresh
                records = fresh.T if self._binding.outputs else fresh[0]
                self.log.add([keys[k] for k in missing[columns]], records.tolist())
        return values

    def _calls(self, points: Floats, occasion: Occasion) -> Iterator[Call]:
        """A forgiven error is left out, and so not recorded: a sampler that meets the point must see it."""
        if self._unmixed:
            yield from self._unmixed.calls(points, occasion)
        elif (values := self._binding.at_point(points[:, 0].tolist(), occasion)) is not None:
            yield Call(np.array([0]), np.reshape(values, (-1, 1)))
