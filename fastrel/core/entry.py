"""What happens between a user's call of a method and the method itself."""

import inspect
import json
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from fastrel.blas import limited_blas
from fastrel.model.identity import problem_digest
from fastrel.runtime.mpi import is_communicator, on_ranks

Options = ParamSpec("Options")
Outcome = TypeVar("Outcome")

shaping_options: ContextVar[dict[str, str]] = ContextVar("shaping_options")
"""Those of the current call that change which samples it takes, if they differ from their defaults."""

_NOT_SHAPING = {"problem", "rng", "workers", "executor", "checkpoint", "progress"}
_BUDGETS = {"samples", "target_cov", "max_calls", "max_boxes"}


def method(function: Callable[Options, Outcome]) -> Callable[Options, Outcome]:
    parameters = inspect.signature(function).parameters
    defaults = {
        name: each.default for name, each in parameters.items() if name not in _NOT_SHAPING | _BUDGETS
    }

    @wraps(function)
    def entry(*arguments: Options.args, **options: Options.kwargs) -> Outcome:
        if is_communicator(options.get("executor")):
            return shared(arguments, options)
        texts = {name: _text(value) for name, value in options.items() if name in defaults}
        token = shaping_options.set(
            {name: text for name, text in texts.items() if text != _text(defaults[name])}
        )
        try:
            with limited_blas():
                return function(*arguments, **options)
        finally:
            shaping_options.reset(token)

    def shared(arguments: Any, options: Any) -> Outcome:
        def subject() -> object:
            stated = inspect.signature(function).bind(*arguments, **options).arguments
            texts = {name: _text(value) for name, value in stated.items() if name not in _NOT_SHAPING}
            return function.__name__, problem_digest(stated["problem"]), texts

        return on_ranks(
            options["executor"],
            lambda executor: entry(*arguments, **options | {"executor": executor}),
            saves=options.get("checkpoint") is not None,
            subject=subject,
        )

    return entry


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(
        value, default=lambda each: each.tolist() if isinstance(each, np.ndarray | np.generic) else repr(each)
    )
