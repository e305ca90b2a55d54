"""A problem together with the analyses to run on it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fastrel.core.options import Runner
from fastrel.core.result import Result
from fastrel.model import Problem
from fastrel.study.analysis import Analysis


@dataclass(frozen=True)
class Study:
    """What a study file holds. `load_study` makes one.

    Attributes
    ----------
    title
        As stated, or else the file's name without its suffix.
    problem
        The `Problem`, which any method takes.
    analyses
        Each has a `method` and its `options`. A study that states none has `analyze`.
    text, file
        What it was read from.
    constants
        Those that `--constant` set in place of the file's.

    Examples
    --------
    >>> import fastrel as fr
    >>> from importlib.resources import files
    >>> study = fr.load_study(files("fastrel") / "examples" / "product.toml")
    >>> [analysis.method for analysis in study.analyses]
    ['analyze']
    >>> [result.method for result in study.run()]
    ['failure_probability', 'form']
    """

    title: str
    problem: Problem
    analyses: tuple[Analysis, ...]
    text: str = field(default="", repr=False, compare=False)
    file: str = field(default="", compare=False)
    constants: Mapping[str, float] = field(default_factory=dict, repr=False, compare=False)

    def run(
        self,
        *,
        on_result: Callable[[Result], object] | None = None,
        executor: Runner = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> list[Result]:
        """Run the analyses in order.

        Parameters
        ----------
        on_result
            Gets each result as soon as its analysis ends, so a later failure need not lose it.
        executor, checkpoint
            As for `monte_carlo`. With several analyses, each has a folder of its own inside `checkpoint`.

        Returns
        -------
        list of results
            One for each analysis, or for `analyze` one for each method that it chose.
        """
        results = []
        folder, has_several = checkpoint, len(self.analyses) > 1
        for number, analysis in enumerate(self.analyses, start=1):
            if checkpoint and has_several:
                folder = os.path.join(checkpoint, f"analysis-{number}")
            for result in analysis.run(self.problem, executor=executor, checkpoint=folder):
                results.append(result)
                if on_result is not None:
                    on_result(result)
        return results
