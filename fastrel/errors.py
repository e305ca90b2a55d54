"""What fastrel raises and warns of, and the wording that those messages share."""

import difflib
import errno
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

UNCODED = "uncoded"
"""The code of a warning that was saved before warnings had codes."""

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
"""How a file system says that it has no locks."""


class InputError(ValueError):
    """A problem, a study file or an option is not valid."""


class ModelError(RuntimeError):
    """The model raised an exception, or returned something that is not a number."""


class SolverError(ModelError):
    """A solver's run failed. Other runs are ended at once, since each may take hours."""


class UndefinedError(InputError, ModelError):
    """g has no finite value somewhere within the intervals: a fault of the intervals or of the model."""


class ReturnError(InputError, ModelError):
    """A function gave something other than numbers when its problem was made."""


class CheckpointError(InputError, OSError):
    """A checkpoint cannot be read, used or saved."""


class ReliabilityWarning(UserWarning):
    """A doubt about a result. Its text is also kept in the result's `warnings`, and its `code` in `warning_codes`."""

    def __init__(self, *args: object, code: str = UNCODED) -> None:
        super().__init__(*args)
        self.code = code


class Notice(NamedTuple):
    """A warning about a result. `code` is stable from release to release, and is listed in docs/warnings.md."""

    code: str
    text: str


def shown(value: object, limit: int = 60) -> str:
    """A user's value as it appears in a message: quoted, with control characters escaped, and short."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an integer of thousands of digits, or a bottomless list
        return f"a very large {type(value).__name__}"
    return text if len(text) <= limit else text[: limit - 3] + "..."


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence to append to a message about an unknown word: the nearest known one, or the choices."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    folded = str(word)[:100].casefold()
    nearest = (
        [folded] if folded in by_folded else difflib.get_close_matches(folded, list(by_folded)[:2000], n=1)
    )
    if nearest:
        return f" Did you mean {shown(by_folded[nearest[0]])}?"
    if 0 < len(choices) <= 16:
        return f" The choices are {', '.join(map(shown, choices))}."
    return ""


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a terminal shows it and does not obey it."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def named_values(names: Iterable[str], values: Iterable[float], most: int = 24) -> str:
    """A point as it appears in a message, with every digit, so that it can be pasted back."""
    pairs = [f"{name}={float(value)!r}" for name, value in zip(names, values, strict=True)]
    rest = f" and {len(pairs) - most:,} more" if len(pairs) > most else ""
    return ", ".join(pairs[:most]) + rest


def listed(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(map(shown, names[:most])) + " and others" * (len(names) > most)


def issue(notices: Iterable[Notice]) -> None:
    """As Python's warnings, pointing at the user's line: that of the nearest frame outside fastrel."""
    depth, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fastrel."):
        depth, frame = depth + 1, frame.f_back
    for code, text in notices:
        warnings.warn(ReliabilityWarning(text, code=code), stacklevel=depth)
