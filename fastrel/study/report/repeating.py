"""The commands that give a run's numbers again."""

import json
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fastrel.core.result import Result
from fastrel.model import Solver
from fastrel.study.functions import functions_of
from fastrel.study.study import Study

_SECOND_OF_ANALYZE = ("form", "interval_importance", "ura", "fuzzy_importance")


def file_name(study: Study) -> str:
    return Path(study.file).name or "study.toml"


def commands(study: Study, results: Sequence[Result]) -> str:
    """For the shell; or for Python if a method ran twice, since flags would then reach both analyses."""
    runs, name = list(_seeded(study, results)), file_name(study)
    has_solver = any(isinstance(each, Solver) for each in study.problem.define.values())
    runs_code = has_solver or bool(functions_of(study.problem).found)
    if len({each.method for each in study.analyses}) < len(study.analyses):
        loading = f"problem = fr.load_study({name!r}{', allow_commands=True' * runs_code}).problem"
        loading += f".replace(**{dict(study.constants)!r})" * bool(study.constants)
        lines = ["import fastrel as fr", loading]
        for method, options in runs:
            keywords = (f", {'rng' if key == 'seed' else key}={value!r}" for key, value in options.items())
            lines.append(f"print(fr.{method}(problem{''.join(keywords)}))")
        return "\n".join(lines)
    lines = []
    for method, options in runs:
        words = ["fastrel", "run", f"./{name}" if name.startswith("-") else name, "--method", method]
        for key, value in options.items():
            words += ["--seed", str(value)] if key == "seed" else ["--set", f"{key}={_toml(value)}"]
        for key, value in study.constants.items():
            words += ["--constant", f"{key}={value!r}"]
        lines.append(shlex.join(words + ["--allow-commands"] * runs_code))
    return "\n".join(lines)


def _seeded(study: Study, results: Sequence[Result]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The analyses that ended, each with the seed that it was given or drew."""
    left = list(results)
    for analysis in study.analyses:
        if not left:
            return
        seed = left.pop(0).seed
        has_second = left and left[0].seed == seed and left[0].method in _SECOND_OF_ANALYZE
        if analysis.method == "analyze" and has_second:
            del left[0]
        yield analysis.method, ({"seed": seed} if analysis.takes("seed") else {}) | analysis.shaping


def _toml(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return json.dumps(value, ensure_ascii=False, default=str)
