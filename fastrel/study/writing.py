"""Writing results, so that no file is ever seen half written, or by a user who could not read the one before it."""

import os
import re
import secrets
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from fastrel.errors import InputError, printable, shown

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d{1,9})")
_MOST_LINKS = 40  # as Linux follows
_ACCESS_LIST = "system.posix_acl_access"


class OutputError(Exception):
    """A file or a stream took no more text. The OSError is its `__cause__`."""


def check_writable(name: str, inputs: Iterable[str]) -> None:
    path = Path(os.path.realpath(name))
    if not name or os.path.isdir(path):
        raise InputError(f"{shown(name)} is a folder. Give the name of a file.")
    try:
        if isinstance(stream := _stream(name), int):
            os.write(stream, b"")
        elif not os.access(stream or path.parent, os.W_OK):
            raise InputError(f"the folder of {shown(name)} does not exist, or cannot be written to.")
    except OSError as error:
        raise InputError(f"{shown(name)} cannot be written to: {error.strerror}.") from None
    if os.path.isfile(path) and any(path == Path(os.path.realpath(each)) for each in inputs):
        raise InputError(f"{shown(name)} is an input of this command, and would be overwritten.")


def write_whole(name: str, text: str) -> None:
    """On any failure, an earlier file of that name stays as it was."""
    data = f"{text}\n".encode(errors="backslashreplace")
    try:
        if (stream := _stream(name)) is None:
            _replace(Path(os.path.realpath(name)), data)
        else:
            with open(os.dup(stream), "wb") if isinstance(stream, int) else open(stream, "ab") as file:
                file.write(data)
    except OSError as error:
        raise OutputError(f"cannot write {printable(name)}: {error.strerror}.") from error


def _stream(name: str) -> int | str | None:
    """The descriptor or the name of what can only be added to; None for a file that is made or replaced.

    /dev/stdout leads to a job's log by way of a descriptor. Opening it anew would write at a position of its own.
    """
    link = name
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(os.path.dirname(link))
        if found := _DESCRIPTOR.fullmatch(os.path.join(folder, os.path.basename(link))):
            is_own = not found["process"] or os.path.samefile(f"/proc/{found['process']}", "/proc/self")
            return int(found["number"]) if is_own else name
        if not os.path.islink(link):
            break
        link = os.path.join(folder, os.readlink(link))
    try:
        return None if stat.S_ISREG(os.stat(name).st_mode) else name
    except FileNotFoundError:
        return None


def _replace(path: Path, data: bytes) -> None:
    draft, is_new = path.with_name(f".fastrel-{secrets.token_hex(8)}"), not path.exists()
    mode = 0o666 if is_new else 0o600
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if not is_new and hasattr(os, "fchown"):
                with suppress(OSError):  # where rights cannot be set, the draft stays private
                    _copy_rights(path, file.fileno())
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_rights(source: Path, draft: int) -> None:
    """The mode comes last, since it opens the draft to whichever group and access list it has by then."""
    old, access_list = source.stat(), _access_list(source)
    mode = old.st_mode & 0o777
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.fchown(draft, owner, group)
    if _access_list(draft):  # the folder's default
        os.removexattr(draft, _ACCESS_LIST)
    if os.fstat(draft).st_gid != old.st_gid:
        everyones = 0 if access_list else mode & mode >> 3 & 0o7
        mode = mode & 0o700 | everyones << 3 | everyones
    elif access_list:
        os.setxattr(draft, _ACCESS_LIST, access_list)
    os.fchmod(draft, mode)


def _access_list(file: Path | int) -> bytes:
    try:
        return os.getxattr(file, _ACCESS_LIST) if hasattr(os, "getxattr") else b""
    except OSError:
        return b""
