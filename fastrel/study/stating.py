"""A study's inputs as text, for the terminal and the report."""

from fastrel.model import BlackBox, Problem
from fastrel.model.definitions import DefinitionKey, names_in
from fastrel.model.systems import System
from fastrel.study.functions import functions_of
from fastrel.study.study import Study


def stated_constants(study: Study) -> str:
    settings = ", ".join(f"{name} = {value!r}" for name, value in study.constants.items())
    return f"With {settings}, from --constant."


def stated_key(key: DefinitionKey) -> str:
    return ", ".join(names_in(key))


def stated(problem: Problem, source: object) -> str:
    """A formula as it is, and a function by its file and name."""
    functions = functions_of(problem)

    def written(part: object) -> str:
        if reference := functions.reference_to(part):
            return reference
        if isinstance(part, BlackBox):
            return f"BlackBox({written(part.function)}{', vectorized=True' * part.vectorized})"
        if isinstance(part, System):
            parts = (f"{name}={written(each)}" if name else written(each) for name, each in part.named_parts)
            return f"{type(part).__name__}({', '.join(parts)})"
        return repr(part)

    return source if isinstance(source, str) else written(source)
