"""The public methods by name, for study files, the command line, saved results and reports."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastrel.core.kinds import Kind


class Account(NamedTuple):
    """How a report describes a method, and where that was published."""

    title: str
    text: str
    sources: tuple[str, ...] = ()


class Method(NamedTuple):
    """`takes` is None for one that takes every kind of problem."""

    function: Callable[..., Any]
    takes: Kind | None = None
    account: Account | None = None


METHODS: dict[str, Method] = {}
"""The decorator `method` fills it."""
