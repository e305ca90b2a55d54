"""A problem together with the analyses to run on it."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field

from fastrel.core.options import Runner
from fastrel.core.result import Result
from fastrel.model import Problem
from fastrel.study.analysis import Analysis


@dataclass(frozen=True)
class Study:
    """What a study file holds; `load_study` makes one. `text` and `file` say what it was read from."""

    title: str
    problem: Problem
    analyses: tuple[Analysis, ...]
    text: str = field(default="", repr=False, compare=False)
    file: str = field(default="", compare=False)

    def run(
        self,
        *,
        on_result: Callable[[Result], object] | None = None,
        executor: Runner = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> list[Result]:
        """Run the analyses in order, and return their results.

        `on_result` gets each result as soon as its analysis ends, so a later failure need not lose it. With several
        analyses, each has a folder of its own inside `checkpoint`.
        """
        results = []
        for number, analysis in enumerate(self.analyses, start=1):
            folder = (
                os.path.join(checkpoint, f"analysis-{number}")
                if checkpoint and self.analyses[1:]
                else checkpoint
            )
            for result in analysis.run(self.problem, executor=executor, checkpoint=folder):
                results.append(result)
                if on_result is not None:
                    on_result(result)
        return results
