"""The files of a job array: each holds the study and one shard's record of each analysis."""

import base64
import json
import time
import warnings
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from fastrel.core.result import Result
from fastrel.errors import InputError, Notice, ReliabilityWarning, listed, printable, shown
from fastrel.kernels.cpu import cpu_path
from fastrel.model.fingerprint import digest
from fastrel.model.problem import model_of
from fastrel.runtime.first_shards import Records, Replay
from fastrel.runtime.journal import Subject
from fastrel.runtime.plain import plain, rebuilt
from fastrel.runtime.shards import Merged, Record, Shard, ShardDone
from fastrel.study.analysis import Analysis
from fastrel.study.files import read_document
from fastrel.study.functions import changed_files, functions_of
from fastrel.study.reader import study_from
from fastrel.study.saved import FORMAT, SHARD_FORMAT, document_of
from fastrel.study.shapes import inside
from fastrel.study.study import Study

_MOST_LISTED = 20  # missing shards, so that the message stays a line
_SAME_PACKAGES = "Run and merge them with the same release of fastrel, packages and CPU path."


def run_shard(study: Study, number: int, count: int) -> str:
    """Shard 0 is shard `count`, so that an array may count from either 0 or 1."""
    runs = []
    for analysis in study.analyses:
        shard, started = Shard(number % count, count), time.perf_counter()
        with suppress(ShardDone), warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
            analysis.run(study.problem, checkpoint=shard)  # the merged result will have its warnings
        runs.append({"seconds": time.perf_counter() - started, "record": plain(shard.record)})
    place = {"backend": model_of(study.problem).backend, "cpu_path": cpu_path()}
    body = {"number": number, "count": count, **place, "runs": runs}
    document = document_of(study, {"format": SHARD_FORMAT, "shard": body, "checksum": digest(body)})
    return json.dumps(document, allow_nan=False, default=str)


class _Stored(NamedTuple):
    """`runs` has a record for each analysis; or in format 1, its tasks."""

    name: str
    format: int
    number: int
    total: int
    backend: str | None
    cpu_path: str
    subjects: list[Subject]
    analyses: list[Analysis]
    runs: list[Any]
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
            if shard.format != first.format:
                raise InputError(
                    f"{shard.name} has format {shard.format} and {first.name} has format {first.format}, so they are "
                    "from different releases of fastrel. Run those of format 1 again."
                )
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
        self._shards.sort(key=lambda shard: shard.number % shard.total)
        study = study_from(*first.study, allow_commands, first.constants)
        if changed := changed_files(first.python, functions_of(study.problem).digests):
            raise InputError(
                f"The code in {listed(changed)} has changed since the shards were run. Put it back as it was, or "
                "run them again."
            )
        self.study = replace(study, analyses=tuple(first.analyses))

    def merge(self, on_result: Callable[[Result], object]) -> None:
        """A result's `seconds` is the sum of the shards'. If their searches differed, it has the warnings of each."""
        paths = ", ".join(sorted({shard.cpu_path for shard in self._shards}))
        mixed = f"The shards ran on different CPU paths ({paths})" if "," in paths else ""
        advice = f"{mixed}. Set FASTREL_CPU to one that all have." if mixed else _SAME_PACKAGES
        for k, analysis in enumerate(self.study.analyses):
            journals = self._journals(k, advice)
            first, *others = (analysis.run(self.study.problem, checkpoint=each)[0] for each in journals)
            notices = dict.fromkeys([*_notices_of(first, others), *_notices_of_mixing(mixed, bool(others))])
            result = replace(
                first,
                seconds=sum(shard.seconds[k] for shard in self._shards),
                backend=self._shards[0].backend or first.backend,
                warnings=tuple(each.text for each in notices),
                warning_codes=tuple(each.code for each in notices),
            )
            on_result(result)

    def _journals(self, k: int, advice: str) -> list[Merged] | list[Replay]:
        """One for each way in which the steps before the sweep of an analysis came out."""
        first, runs = self._shards[0], [shard.runs[k] for shard in self._shards]
        if first.format == 1:
            return [Replay(first.subjects[k], runs, advice)]
        return [Merged(runs, own, advice) for own in {digest(each.before): each for each in runs}.values()]


def _notices_of(first: Result, others: list[Result]) -> list[Notice]:
    """Those of the first, and one for each further code."""
    further = {
        code: Notice(code, text)
        for result in others
        for code, text in zip(result.warning_codes, result.warnings, strict=True)
        if code not in first.warning_codes
    }
    return [*map(Notice, first.warning_codes, first.warnings), *further.values()]


def _notices_of_mixing(mixed_paths: str, searches_differ: bool) -> list[Notice]:
    outcome = "the last digits may differ from those of an unsharded run."
    if searches_differ:
        outcome = (
            "their searches found different importance densities. Each sample was weighed by its own, so the estimate "
            "holds, but it differs from that of an unsharded run, and `calls` and `components` are of one search."
        )
    if mixed_paths:
        return [Notice("mixed_cpu_paths", f"{mixed_paths}, so {outcome}")]
    text = f"The shards ran with different packages or processors, so {outcome}"
    return [Notice("mixed_searches", text)] * searches_differ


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
        document = read_document(name, FORMAT, SHARD_FORMAT)
        if "shard" not in document:
            raise InputError("this is no shard. Shards are written by 'fastrel run --shard'.")
        with suppress(LookupError, TypeError, AttributeError, zlib.error):
            if document.get("checksum") == digest(document["shard"]):
                return _parsed(printable(name), document)
        raise InputError("the shard is damaged. Run it again.")


def _tasks(tasks: list[Any]) -> Records:
    return {(key, start): (stop, zlib.decompress(base64.b64decode(data))) for key, start, stop, data in tasks}


def _parsed(name: str, document: dict[str, Any]) -> _Stored:
    body, runs = document["shard"], document["shard"]["runs"]
    if document["format"] == 1:
        kept: list[Any] = [_tasks(run["tasks"]) for run in runs]
        subjects = [Subject(*run["subject"]) for run in runs]
    else:
        kept = [rebuilt(Record, run["record"]) for run in runs]
        subjects = [record.subject for record in kept]
    return _Stored(
        name,
        document["format"],
        body["number"],
        body["count"],
        body.get("backend"),
        str(body.get("cpu_path") or document["cpu_path"]),
        subjects,
        [Analysis(each["method"], each["options"]) for each in document["analyses"]],
        kept,
        [run["seconds"] for run in runs],
        (str(document["study"]["text"]), Path(document["study"]["file"])),
        {**document["study"].get("constants", {})},
        {**document["study"].get("python", {})},
    )
