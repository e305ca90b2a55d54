"""Warnings about a result. Code goes by a warning's `code`, and never by its text."""

import sys
import warnings
from collections.abc import Iterable

from fastrel.errors import Notice, ReliabilityWarning


def issue(notices: Iterable[Notice]) -> None:
    """As Python's warnings, pointing at the user's line: that of the nearest frame outside fastrel."""
    depth, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fastrel."):
        depth, frame = depth + 1, frame.f_back
    for code, text in notices:
        warnings.warn(ReliabilityWarning(text, code=code), stacklevel=depth)
