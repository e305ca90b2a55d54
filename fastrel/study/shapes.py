"""Checks of the shape of TOML values, and the naming of the place where a fault lies."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from fastrel.errors import InputError, shown, suggestion

Table = dict[str, Any]


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def table(value: object, name: str) -> Table:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, got {shown(value)}.")
    return value


def text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, got {shown(value)}.")
    return value


def choice(value: object, name: str, choices: Collection[str]) -> str:
    word = text(value, name)
    if word not in choices:
        raise InputError(f"unknown {name} {shown(word)}.{suggestion(word, choices)}")
    return word


def check_keys(keys: Iterable[str], known: Collection[str]) -> None:
    for key in keys:
        choice(key, "key", known)


def required(entries: Table, key: str, example: str) -> object:
    if key not in entries:
        found = f" Found only {shown(list(entries))}." if entries else ""
        raise InputError(f"{key} is missing, as in {example}.{found}")
    return entries[key]


def refuse_to_run(what: str) -> NoReturn:
    raise InputError(
        f"this study runs {what}. If you trust the study and its files, pass --allow-commands, or "
        "allow_commands=True to load_study."
    )
