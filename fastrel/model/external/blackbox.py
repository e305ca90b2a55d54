"""A model that fastrel may only call."""

import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from fastrel.errors import InputError, shown
from fastrel.model.external.evaluations import log_path


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A function that is never traced, compiled or probed, so that each call is one that a method needs.

    It is called from one thread unless a method's `workers` asks for more.

    Parameters
    ----------
    function
        Its arguments are matched by name to the variables, constants and definitions.
    vectorized
        Whether it takes arrays of equal length, and returns an array of that length. By default it takes floats.
    log, revision
        A file that records each finished call, and spares it next time. It is refused once the function's code or
        data change, or, if you give the model a `revision`, once that does.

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
