"""The definitions of a problem: their keys, what was read for each, and the order in which they are needed."""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import TypeAlias

from fastrel.errors import InputError, shown
from fastrel.model.binding import Binding
from fastrel.model.external.solver_calls import SolverCalls
from fastrel.model.formula import Formula

DefinitionKey: TypeAlias = str | tuple[str, ...]
"""A name, or those of the outputs of one call."""


@dataclass(frozen=True, eq=False)
class Term:
    """A formula or a function that has been read, and whose names are known to exist."""

    source: object
    reader: Formula | Binding | SolverCalls

    @property
    def outputs(self) -> tuple[str, ...]:
        """Empty if it has one value, without a name of its own."""
        return () if isinstance(self.reader, Formula) else self.reader.outputs


def names_in(key: DefinitionKey) -> tuple[str, ...]:
    return key if isinstance(key, tuple) else (key,)


def in_order(definitions: Mapping[str, Term]) -> list[str]:
    """Each definition after those that it uses."""
    uses = {name: [n for n in term.reader.names if n in definitions] for name, term in definitions.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        chain = " uses ".join(map(shown, circle[:8])) + " and so on" * (len(circle) > 8)
        raise InputError(f"The definitions go in a circle: {chain}.") from None


def refuse_comparison(term: Term, definitions: Mapping[str, Term]) -> None:
    """A truth value is never below zero, so a limit state such as "s > r" would report pf = 0."""
    formula = term.reader
    while isinstance(formula, Formula):
        if formula.is_comparison:
            raise InputError(
                f"The formula for {formula.place} is a comparison, {shown(formula.text)}. A limit state is a "
                "number that is negative at failure: for failure when s > r, write r - s."
            )
        alias = definitions.get(formula.text.strip("() \t\r\n"))
        if alias is None:
            return
        formula = alias.reader
