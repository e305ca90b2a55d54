"""What the command line changes in a study."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from fastrel import checks
from fastrel.core.registry import METHODS
from fastrel.errors import InputError, shown
from fastrel.study.analysis import Analysis, option_hint, option_names
from fastrel.study.spelling import snake_case, spelled, trimmed
from fastrel.study.study import Study
from fastrel.study.tidying import tidied_option
from fastrel.study.toml import parse_toml

_BARE_WORD = re.compile(r"[^\W\d][\w.-]*")


def parse_value(text: str) -> object:
    """A TOML value, or a word that needs no quotes."""
    try:
        document = parse_toml(f"value = {text}")
    except InputError:
        tidied_option(text)  # names a decimal comma as the cause
        document = {"value": text} if _BARE_WORD.fullmatch(text) else {}
    if document.keys() != {"value"}:
        raise InputError(f"expected a value such as 1e6, 0.05, true, [1, 2] or a word, got {shown(text)}.")
    return tidied_option(document["value"])


def parse_setting(setting: str) -> tuple[str, object]:
    name, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f"expected OPTION=VALUE, as in samples=1e6, got {shown(setting)}.")
    return snake_case(name), parse_value(value.strip())


def parse_constants(settings: Iterable[str]) -> dict[str, float]:
    constants = {}
    for setting in settings:
        name, equals, written = map(trimmed, setting.partition("="))
        if not (name and equals):
            raise InputError(f"expected NAME=VALUE, as in span=6.5, got {shown(setting)}.")
        value = tidied_option(written)
        number = checks.finite(value, shown(name))
        constants[name] = (
            value if isinstance(value, int) else number
        )  # as in the file, a whole number stays one
    return constants


def with_method(study: Study, method: str) -> Study:
    """The study's own analyses of this method, or else one with the method's defaults."""
    method = spelled(method, METHODS)
    own = tuple(analysis for analysis in study.analyses if analysis.method == method)
    return replace(study, analyses=own or (Analysis(method),))


def with_options(study: Study, options: Mapping[str, object]) -> Study:
    """Give each option to the analyses that take it."""
    analyses = list(study.analyses)
    for k, analysis in enumerate(study.analyses):
        if taken := {name: value for name, value in options.items() if analysis.takes(name)}:
            # A bad value may now come from either place, so a message must not blame the file alone.
            origin = analysis.origin and f"{analysis.origin}, with {', '.join(taken)} from the command line"
            analyses[k] = Analysis(analysis.method, {**analysis.options, **taken}, origin)
    return replace(study, analyses=tuple(analyses))


def check_taken(study: Study, option: str) -> None:
    methods = dict.fromkeys(analysis.method for analysis in study.analyses)
    known = list(dict.fromkeys(name for method in methods for name in option_names(method)))
    if option in known:
        return
    takers = " or ".join(f"--method {method}" for method in sorted(METHODS) if option in option_names(method))
    hint = f" Use it with {takers}." if takers else option_hint(option, known)
    raise InputError(f"{shown(option)} is not an option of {' or '.join(methods)}.{hint}")
