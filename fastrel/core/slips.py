"""Likely slips in a problem: what is legal, and seldom meant. Finding them calls no costly model."""

import difflib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from fastrel.core.plateau import Plateau
from fastrel.core.preview import Preview
from fastrel.errors import ModelError, Notice, listed, shown
from fastrel.model.binding import Binding
from fastrel.model.formula import CONSTANTS, Formula
from fastrel.model.problem import Problem, model_of
from fastrel.variables import Imprecise
from fastrel.variables.parametric import Parametric

_LARGE_COV = 2.0  # few quantities of practice reach it, and a percentage is seldom less
_LIKELY = 0.6  # a pf that is over a half by more than a rough estimate's error
_MOST_COMPARED = 200  # of the names in a problem, in the search for one that is nearly the same

_found: WeakKeyDictionary[Problem, list[Notice]] = WeakKeyDictionary()


def slips_of(problem: Problem) -> list[Notice]:
    """Found once for each problem. On the Python backend, those that lie in the values of g show only in a run."""
    model = model_of(problem)
    if problem not in _found:
        checks = _unused_variables, _hidden_constants, _miscased_defaults, _large_covs
        slips = [slip for check in checks for slip in check(problem)]
        if model.backend != "python":
            with suppress(ModelError):  # a method reports that, if it meets such a point
                preview = Preview(model)
                slips += [_failing("fails at the variables' means")] * preview.fails_at_means()
                slips += preview.plateau().notices()
        _found[problem] = slips
    return list(_found[problem])


def slips_in(fields: Mapping[str, Any], plateau: Plateau) -> list[Notice]:
    """Those that a run on the Python backend shows, from the fields of its result and the zeros that it met."""
    least = min(fields.get("pf_bounds") or fields.get("lower") or [fields.get("pf", 0)])
    return [_failing("is likelier to fail than not")] * bool(least > _LIKELY) + plateau.notices()


def _failing(how: str) -> Notice:
    advice = "Failure is g < 0: check the sign of the limit state, and the units."
    return Notice("fails_at_means", f"The structure {how}. {advice}")


def _unused_variables(problem: Problem) -> Iterator[Notice]:
    model = model_of(problem)
    roots = [model.root, *(constraint.node for constraint in model.constraints)]
    formulas = (reader for reader in problem._readers if isinstance(reader, Formula))
    written = {name for formula in formulas for name in formula.names}
    # A variable can be missing from the graph on purpose: a constant switches it off, or its definition is spare.
    spare = {name for reader in problem._readers for name in reader.names}.difference(model.names)
    used = {model.names[row] for row in model.graph.rows_read(roots)} | written | spare
    used.update(*problem.correlation)
    if unused := [name for name in problem.variables if name not in used]:
        subject = f"The variable{'s' * (len(unused) > 1)} {listed(unused)}"
        verb = "have" if len(unused) > 1 else "has"
        hint = _taken_instead(problem, unused, written)
        yield Notice("unused_variable", f"{subject} {verb} no part in the limit state.{hint}")


def _taken_instead(problem: Problem, unused: list[str], written: set[str]) -> str:
    """A sentence on what a formula may have in the place of one of the `unused`."""
    stated = {*problem.variables, *problem.constants, *problem.define}
    built_in = sorted(written.intersection(CONSTANTS) - stated)
    others = {name.casefold(): name for name in sorted(written - set(built_in))[:_MOST_COMPARED]}
    for name in unused[:_MOST_COMPARED]:
        folded = name.casefold()
        for constant in (each for each in built_in if each == "e" or folded.startswith(each[0])):
            return f" In a formula, {shown(constant)} is the built-in constant {CONSTANTS[constant]:.4g}."
        # Names that end in digits are of one series, and no misspellings of each other.
        rivals = [each for each in others if each == folded or not (each[-1] + name[-1]).isdigit()]
        for near in difflib.get_close_matches(folded, rivals, n=1):
            return f" A formula has {shown(others[near])}: was that meant to be {shown(name)}?"
    return ""


def _hidden_constants(problem: Problem) -> Iterator[Notice]:
    if hidden := [name for name in problem.constants if name in problem.variables]:
        yield Notice(
            "hidden_constant",
            f"A variable hides the constant of the same name, whose value is not used: {listed(hidden)}.",
        )


def _miscased_defaults(problem: Problem) -> Iterator[Notice]:
    functions = [each for each in problem._readers if isinstance(each, Binding) and each.arguments.defaults]
    stated = (*problem.define, *problem.constants, *problem.variables) if functions else ()
    for function in functions:
        taken = {*function.names, *function.constants}
        left_out = {name.casefold(): name for name in stated if name not in taken}
        for keyword, default in function.arguments.defaults.items():
            if name := left_out.get(keyword.casefold()):
                yield Notice(
                    "miscased_argument",
                    f"In the function for {function.place}, the argument {shown(keyword)} keeps its default, "
                    f"{shown(default)}. The problem has {shown(name)}, but names must match in case too.",
                )


def _large_covs(problem: Problem) -> Iterator[Notice]:
    covs = {}
    for name in model_of(problem).names:
        variable = problem.variables[name]
        dist = variable.nominal if isinstance(variable, Imprecise) else variable
        if isinstance(dist, Parametric) and (cov := dist.parameters.get("cov", 0)) >= _LARGE_COV:
            covs[name] = cov
    if covs:
        cov = next(iter(covs.values()))
        yield Notice(
            "large_cov",
            f"The cov of {listed(list(covs))} is very large. It is a ratio: {cov:g} means a std of {cov:g} "
            f"times the mean, and {cov:g} % is written {cov / 100:g}. If it is meant, give std instead.",
        )
