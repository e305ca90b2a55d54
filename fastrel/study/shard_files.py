"""The files of a job array: each holds the study and one shard's finished tasks."""

import base64
import time
import warnings
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from fastrel.core.result import Result
from fastrel.errors import InputError, ReliabilityWarning, listed, printable, shown
from fastrel.model.fingerprint import digest
from fastrel.runtime.journal import Subject
from fastrel.runtime.shards import SEARCH_VERSION, Merged, Records, Shard, ShardDone
from fastrel.study.analysis import Analysis
from fastrel.study.files import read_document
from fastrel.study.functions import changed_files, functions_of
from fastrel.study.reader import study_from
from fastrel.study.saved import FORMAT, document_of
from fastrel.study.shapes import inside
from fastrel.study.study import Study

_MOST_LISTED = 20  # missing shards, so that the message stays a line


def run_shard(study: Study, number: int, count: int) -> str:
    """Shard 0 is shard `count`, so that an array may count from either 0 or 1."""
    runs = []
    for analysis in study.analyses:
        shard, started = Shard(number % count, count), time.perf_counter()
        with suppress(ShardDone), warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
            analysis.run(study.problem, checkpoint=shard)  # the merged result will have its warnings
        tasks = [
            [stream, start, stop, base64.b64encode(zlib.compress(outcome, 1)).decode()]
            for (stream, start), (stop, outcome) in shard.records.items()
        ]
        runs.append({"subject": shard.subject, "seconds": time.perf_counter() - started, "tasks": tasks})
    body = {"number": number, "count": count, "search_version": SEARCH_VERSION, "runs": runs}
    return document_of(study, {"shard": body, "checksum": digest(body)})


class _Stored(NamedTuple):
    name: str
    number: int
    total: int
    search_version: int
    subjects: list[Subject]
    analyses: list[Analysis]
    records: list[Records]
    seconds: list[float]
    study: tuple[str, Path]
    constants: dict[str, float]
    python: dict[str, str]

    @property
    def whole(self) -> object:
        """What all the shards of one run have in common."""
        return self.total, self.subjects, [each.shaping for each in self.analyses]


class ShardSet:
    """It refuses a set of files that is not each shard of one run, once."""

    def __init__(self, names: Sequence[str], allow_commands: bool) -> None:
        first, *_ = self._shards = list(map(_read, names))
        by_place: dict[int, _Stored] = {}
        for shard in self._shards:
            if difference := _difference(first, shard):
                raise InputError(f"{shard.name} is a shard of another run than {first.name}: {difference}.")
            if (earlier := by_place.setdefault(shard.number % shard.total, shard)) is not shard:
                raise InputError(
                    f"Shard {shard.number} of {shard.total} is repeated, in {earlier.name} and {shard.name}."
                )
        start = min(1, *(shard.number for shard in self._shards))
        if missing := [str(k) for k in range(start, start + first.total) if k % first.total not in by_place]:
            numbers = ", ".join(missing[:_MOST_LISTED]) + ", ..." * (len(missing) > _MOST_LISTED)
            raise InputError(f"{len(missing):,} of {first.total:,} shards are missing: {numbers}.")
        study = study_from(*first.study, allow_commands, first.constants)
        if changed := changed_files(first.python, functions_of(study.problem).digests):
            raise InputError(
                f"The code in {listed(changed)} has changed since the shards were run. Put it back as it was, or "
                "run them again."
            )
        self.study = replace(study, analyses=tuple(first.analyses))

    def merge(self, on_result: Callable[[Result], object]) -> None:
        """A result's `seconds` is the sum of the shards'."""
        for k, analysis in enumerate(self.study.analyses):
            first, records = self._shards[0], (shard.records[k] for shard in self._shards)
            journal = Merged(first.subjects[k], records, first.search_version)
            for result in analysis.run(self.study.problem, checkpoint=journal):
                on_result(replace(result, seconds=sum(shard.seconds[k] for shard in self._shards)))


def _difference(first: _Stored, other: _Stored) -> str:
    if changed := changed_files(first.python, other.python):
        return f"the code in {listed(changed)} differs"
    if other.whole == first.whole:
        return ""
    if other.constants != first.constants:
        return f"--constant set {shown(other.constants, 200)} and {shown(first.constants, 200)}"
    return "the problem, the seed, the options or the number of shards differ"


def _read(name: str) -> _Stored:
    with inside(printable(name)):
        document = read_document(name, FORMAT)
        if "shard" not in document:
            raise InputError("this is no shard. Shards are written by 'fastrel run --shard'.")
        with suppress(LookupError, TypeError, AttributeError, zlib.error):
            if document.get("checksum") == digest(document["shard"]):
                return _parsed(printable(name), document)
        raise InputError("the shard is damaged. Run it again.")


def _records(tasks: list[Any]) -> Records:
    return {(key, start): (stop, zlib.decompress(base64.b64decode(data))) for key, start, stop, data in tasks}


def _parsed(name: str, document: dict[str, Any]) -> _Stored:
    body, runs = document["shard"], document["shard"]["runs"]
    return _Stored(
        name,
        body["number"],
        body["count"],
        body.get("search_version", 1),
        [Subject(*run["subject"]) for run in runs],
        [Analysis(each["method"], each["options"]) for each in document["analyses"]],
        [_records(run["tasks"]) for run in runs],
        [run["seconds"] for run in runs],
        (str(document["study"]["text"]), Path(document["study"]["file"])),
        {**document["study"].get("constants", {})},
        {**document["study"].get("python", {})},
    )
