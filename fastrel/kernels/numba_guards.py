"""All use of Numba's internals: a compiler pass that keeps Python's meaning, and the place of an error."""

import math
import operator
import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

_LARGEST_INTEGER = 2.0**62  # short of 2^63 by more than a float's rounding
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_PLACE = re.compile(r'^\s*File "(.+)", line (\d+):', re.MULTILINE)
_PREAMBLE = ("Failed in ", "Internal error", "During:")


def complaint(error: Exception) -> tuple[str, str, int]:
    """The gist of an error from the compiler, and the file and line that it names first, if any."""
    text = _COLOUR.sub("", str(error))
    lines = (line for line in map(str.strip, text.splitlines()) if line and not line.startswith(_PREAMBLE))
    places = (found for found in _PLACE.finditer(text) if "site-packages/numba" not in found[1])
    place = next(places, None)
    return next(lines, type(error).__name__), place[1] if place else "", int(place[2]) if place else 0


@cache
def pipeline(is_helper: bool) -> type:
    """Numba's compiler, made to raise where its arithmetic would silently part from Python's.

    The tape then repeats that point in Python. Probes cannot do this job, since the branch that matters in a
    reliability model is the one that is hardly ever taken. Only a helper may return a truth value.
    """
    from numba.core import compiler, compiler_machinery, untyped_passes

    _guards()  # Numba notices new overloads only when a compilation starts

    class AddGuards(compiler_machinery.FunctionPass):  # type: ignore[misc]
        _name = f"fastrel_add_guards_{is_helper}"

        def __init__(self) -> None:
            super().__init__()

        def run_pass(self, state: Any) -> bool:
            _add_guards(state.func_ir, is_helper)
            return True

    compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)(AddGuards)

    class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
        def define_pipelines(self) -> list[Any]:
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            passes.add_pass_after(AddGuards, untyped_passes.InlineClosureLikes)
            passes.finalize()
            return [passes]

    return Pipeline


def _add_guards(function: Any, is_helper: bool) -> None:
    """Rewrite a function in Numba's intermediate form."""
    from numba.core import ir, ir_utils

    blocks = function.blocks
    entry = blocks[min(blocks)]
    # Numba reads a variable that was never assigned as 0, so each that may be gets a flag.
    assigned = {name: entry.scope.redefine("$assigned", entry.loc) for name in _maybe_unassigned(blocks)}
    casts = (cast.value for block in blocks.values() for cast in block.find_exprs("cast"))
    returned = {variable.name for variable in casts if variable.is_temp and not is_helper}

    def flag(name: str, value: bool) -> Any:
        return ir.Assign(ir.Const(value, entry.loc), assigned[name], entry.loc)

    def guard(name: str, *operands: Any) -> Iterator[Any]:
        callee, nothing = (entry.scope.redefine("$guard", entry.loc) for _ in range(2))
        yield ir.Assign(ir.Global(name, _guards()[name], entry.loc), callee, entry.loc)
        yield ir.Assign(ir.Expr.call(callee, list(operands), (), entry.loc), nothing, entry.loc)

    def guarded(statement: Any) -> Iterator[Any]:
        target = statement.target if isinstance(statement, ir.Assign) else None
        for variable in statement.list_vars():
            if variable.name in assigned and variable is not target:
                yield from guard("assigned", assigned[variable.name])
        value: Any = statement.value if target else None
        op = value.op if isinstance(value, ir.Expr) else None
        callee = _constant(function, value.func) if op == "call" else None
        # Operands are checked first, since the statement may overwrite one of them.
        if op in ("binop", "inplace_binop"):
            operation = value.fn if op == "binop" else value.immutable_fn
            if operation in (operator.pow, operator.mul, operator.lshift):
                yield from guard(operation.__name__, value.lhs, value.rhs)
        elif isinstance(value, ir.Var) and statement.target.name in returned:  # one arm of `a if b else c`
            yield from guard("number", value)
        elif op == "cast" and not is_helper:
            yield from guard("number", value.value)
        elif callee in (int, round, math.floor, math.ceil, math.trunc) and len(value.args) == 1:
            yield from guard("whole", *value.args)
        elif callee is pow and len(value.args) == 2:
            yield from guard("pow", *value.args)
        elif isinstance(statement, ir.SetItem | ir.StaticSetItem | ir.SetAttr):
            yield from guard("writable", statement.target)
        yield statement
        if getattr(callee, "__module__", None) == "math":
            yield from guard("finite", target)
        if target and target.name in assigned:
            yield flag(target.name, True)

    for block in blocks.values():
        block.body = [step for statement in block.body for step in guarded(statement)]
    entry.body[:0] = [flag(name, False) for name in assigned]
    function._definitions = ir_utils.build_definitions(blocks)


def _maybe_unassigned(blocks: Any) -> list[str]:
    """The variables that some path from the entry reads before it assigns them."""
    from numba.core import analysis

    reads, assigns = analysis.compute_use_defs(blocks)
    pending = [(label, name) for label in blocks for name in reads[label]]
    live = set(pending)
    flow = analysis.compute_cfg_from_blocks(blocks)
    while pending:
        label, name = pending.pop()
        for earlier, _ in flow.predecessors(label):
            if name not in assigns[earlier] and (earlier, name) not in live:
                live.add((earlier, name))
                pending.append((earlier, name))
    entry = min(blocks)
    return sorted(name for label, name in live if label == entry)


def _constant(function: Any, variable: Any) -> Any:
    from numba.core.errors import ConstantInferenceError

    try:
        return function.infer_constant(variable)
    except ConstantInferenceError:
        return None


@cache
def _guards() -> dict[str, Callable[..., None]]:
    """Each raises if its test fails, and compiles to nothing for operands of other types."""
    import numba
    from numba import types

    def make(kind: type, test: Callable[..., bool]) -> Callable[..., None]:
        passes = numba.njit(test, error_model="numpy")

        def guard(*operands: Any) -> None:
            if not passes(*operands):
                raise ArithmeticError

        def skip(*operands: Any) -> None:
            pass

        def choose(*operands: Any) -> Callable[..., None]:
            return guard if all(isinstance(operand, kind) for operand in operands) else skip

        numba.extending.overload(guard, strict=False)(choose)
        return guard

    def writable(target: Any) -> None:
        pass

    @numba.extending.overload(writable)  # type: ignore[untyped-decorator]
    def _(target: Any) -> Callable[..., None]:
        if isinstance(target, types.Record):  # a frozen dict, to which Numba would write in vain
            raise numba.TypingError("it stores something for a later call")
        return writable

    return {
        "writable": writable,
        "assigned": make(types.Boolean, lambda flag: flag),
        "number": make(types.Boolean, lambda _: False),
        "finite": make(types.Float, lambda x: math.isfinite(x)),  # Python's math raises
        "whole": make(types.Float, lambda x: abs(x) < _LARGEST_INTEGER),
        # Numba's integers wrap round, and its 10**-3 is 0.
        "pow": make(types.Integer, lambda a, b: b >= 0 and abs(float(a)) ** b < _LARGEST_INTEGER),
        "mul": make(types.Integer, lambda a, b: abs(float(a) * b) < _LARGEST_INTEGER),
        "lshift": make(types.Integer, lambda a, b: b >= 0 and abs(a * 2.0**b) < _LARGEST_INTEGER),
    }
