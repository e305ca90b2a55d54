"""Reading studies, in the encodings that editors save, and fastrel's own files."""

import codecs
import json
import os
import re
from pathlib import Path
from typing import Any

from fastrel.errors import InputError

MAX_FILE_BYTES = 16 * 2**20  # far beyond any typed study; it bounds what a mistaken path can cost

_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
# No Western word has four accented letters in a row, but a Cyrillic or Greek one looks so in this code page.
_OTHER_SCRIPT = re.compile(r"[\xc0-\xff]{4}")


def read_document(name: str | os.PathLike[str], latest_format: int, of_shards: int) -> dict[str, Any]:
    try:
        document = json.loads(Path(name).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise InputError("the file is not JSON, or was cut short.") from None
    if not isinstance(document, dict) or not isinstance(document.get("format"), int):
        raise InputError("fastrel did not write this file.")
    if document["format"] > (of_shards if "shard" in document else latest_format):
        raise InputError(f"the file has format {document['format']}, from a later release of fastrel.")
    return document


def read_text(path: Path) -> str:
    contents = _contents(path)
    encoding = _encoding(contents)
    try:
        text = contents.decode(encoding).removeprefix("\N{BYTE ORDER MARK}")
    except UnicodeDecodeError as error:
        line = contents[: error.start].decode(encoding, "replace").count("\n") + 1
        name = "UTF-8 or Windows-1252" if encoding == "cp1252" else encoding
        raise InputError(f"line {line} is not {name} text. Save the study as UTF-8.") from None
    if "\0" in text:
        raise InputError("the file is not text: it holds zero bytes. Save the study as UTF-8.")
    if encoding == "cp1252" and (word := _OTHER_SCRIPT.search(text)):
        line = text.count("\n", 0, word.start()) + 1
        raise InputError(
            f"line {line} seems to be in a code page other than Windows-1252. Save the study as UTF-8."
        )
    return text


def _contents(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            contents = file.read(MAX_FILE_BYTES + 1)  # a pipe or a device has no size to ask for
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}.") from None
    except ValueError:
        raise InputError("not a valid file name.") from None
    if len(contents) > MAX_FILE_BYTES:
        raise InputError(f"a study file may be at most {MAX_FILE_BYTES // 2**20} MiB.")
    return contents


def _encoding(contents: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if contents.startswith(mark):
            return encoding
    if contents[:2].count(0) == 1:  # a study starts with an ASCII character
        return "UTF-16-LE" if contents[0] else "UTF-16-BE"
    # One sound character beyond ASCII shows UTF-8, which a code page would garble even if the rest is damaged.
    return "cp1252" if contents.decode("utf-8", "ignore").isascii() else "UTF-8"
