"""Results as strict JSON, with what it takes to repeat them."""

import json
import math
from collections.abc import Iterable
from typing import Any

from fastrel.core.result import Result
from fastrel.kernels.cpu import cpu_path
from fastrel.study.study import Study
from fastrel.study.versions import versions

FORMAT = 1


def to_json(study: Study, results: Iterable[Result], *, error: str | None = None) -> str:
    """`error` says why a run stopped before its last analysis ended."""
    contents = {"results": [result.to_dict() for result in results]}
    return document_of(study, contents if error is None else {**contents, "error": error})


def document_of(study: Study, contents: dict[str, Any]) -> str:
    document = {
        "format": FORMAT,
        "title": study.title,
        **contents,
        "study": {"file": study.file, "text": study.text},
        "analyses": [{"method": each.method, "options": dict(each.options)} for each in study.analyses],
        "versions": versions(),
        "cpu_path": cpu_path(),
    }
    return json.dumps(_strict(document), indent=2, allow_nan=False, default=str)


def _strict(value: object) -> object:
    """JSON has no numbers for the infinities and NaN, so they become "inf", "-inf" and "nan"."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value
