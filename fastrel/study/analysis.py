"""One method with its options, as a study file or the command line states them."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args, get_origin

from fastrel import checks
from fastrel.core.kinds import suited
from fastrel.core.options import Runner, Store
from fastrel.core.registry import METHODS
from fastrel.core.result import Result
from fastrel.errors import InputError, shown, suggestion
from fastrel.model import Problem
from fastrel.model.problem import model_of
from fastrel.runtime.seeds import seed_of
from fastrel.study.shapes import choice, inside

_OF_THE_JOB = ("executor", "checkpoint")  # a study is data, and says nothing of where it runs or writes
_COUNTS = ("samples", "max_calls", "max_boxes", "points", "batch", "workers")


@dataclass(frozen=True)
class Analysis:
    """`options` are the keywords of the function `method`, with `seed` for `rng`.

    `origin` says in messages where the analysis was stated.
    """

    method: str
    options: Mapping[str, Any] = field(default_factory=dict)
    origin: str = field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        known = option_names(choice(self.method, "method", METHODS))
        for name in self.options:
            if name not in known:
                raise InputError(f"{self.method} has no option {shown(name)}.{option_hint(name, known)}")
        if "seed" in self.options:
            seed_of(self.options["seed"])

    @property
    def shaping(self) -> dict[str, Any]:
        """The options that bear on the result."""
        return {name: value for name, value in self.options.items() if name not in ("workers", "progress")}

    def takes(self, option: str) -> bool:
        return option in option_names(self.method)

    def check(self, problem: Problem) -> None:
        """Find the faults that show without a call of the model. The method may still find others."""
        parameters = inspect.signature(METHODS[self.method].function).parameters
        with inside(self.origin or self.method):
            if takes := METHODS[self.method].takes:
                suited(model_of(problem), self.method, takes)
            for name in (name for name in self.options if name != "seed"):
                _check_option(name, self.options[name], parameters[name].annotation)

    def run(self, problem: Problem, *, executor: Runner = None, checkpoint: Store = None) -> list[Result]:
        of_the_job = zip(_OF_THE_JOB, (executor, checkpoint), strict=True)
        keywords = {**self.options, **{name: value for name, value in of_the_job if value is not None}}
        if "seed" in keywords:
            keywords["rng"] = keywords.pop("seed")
        with inside(self.origin or self.method):
            outcome = METHODS[self.method].function(problem, **keywords)
        return outcome if isinstance(outcome, list) else [outcome]


def _check_option(name: str, value: object, annotation: object) -> None:
    literals = [each for each in (annotation, *get_args(annotation)) if get_origin(each) is Literal]
    if literals:
        checks.one_of(value, name, get_args(literals[0]))
    elif annotation in (bool, bool | None):
        checks.truth(value, name)
    elif name == "target_cov":
        checks.fraction(value, name)
    elif name in _COUNTS:
        checks.count(value, name)


def option_names(method: str) -> list[str]:
    parameters = inspect.signature(METHODS[method].function).parameters.values()
    names = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in _OF_THE_JOB]
    return ["seed" if name == "rng" else name for name in names]


def option_hint(unknown: str, known: list[str]) -> str:
    return suggestion("seed" if unknown == "rng" else unknown, known)
