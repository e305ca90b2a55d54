"""Where in the user's code a trace has got to."""

import dis
import linecache
import os
import sys
from collections.abc import Iterator
from types import CodeType, FrameType, TracebackType

from fastrel.errors import shown
from fastrel.model.tracing.replica import Namespace

_RAISE = "RAISE_VARARGS"


def own_frames() -> Iterator[FrameType]:
    """Those of copied code, from the innermost out."""
    frame: FrameType | None = sys._getframe()
    while frame:
        if isinstance(frame.f_globals, Namespace):
            yield frame
        frame = frame.f_back


def place_of(code: CodeType | str, line: int | None) -> str:
    """A clause that names a line, and quotes it if it can be read. `code` may be the name of its file."""
    file = code if isinstance(code, str) else code.co_filename
    text = linecache.getline(file, line or 0).strip()
    return f", at line {line} of {os.path.basename(file)}" + f" ({shown(text, 100)})" * bool(text)


def place_of_error(error: BaseException) -> str:
    own = [step for step in _steps(error) if isinstance(step.tb_frame.f_globals, Namespace)]
    return place_of(own[-1].tb_frame.f_code, own[-1].tb_lineno) if own else ""


def is_own_error(error: BaseException) -> bool:
    """Whether the function would raise it for numbers too: by `raise` or `assert`, or for a name with no value."""
    last = _steps(error)[-1]
    if not isinstance(last.tb_frame.f_globals, Namespace) or error.__context__ is not None:
        return False
    is_stated = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == _RAISE
    return is_stated or isinstance(error, UnboundLocalError)


def is_bound_to_raise(frame: FrameType) -> bool:
    """Whether every way on from where its code has got to ends in `raise`."""
    steps = list(dis.get_instructions(frame.f_code))
    places = {step.offset: k for k, step in enumerate(steps)}
    pending, seen = [sum(step.offset <= frame.f_lasti for step in steps) - 1], set()
    while pending:
        step = steps[k := pending.pop()]
        if step.opname.startswith(("RETURN", "YIELD", "RERAISE")):
            return False
        if k not in seen and step.opname != _RAISE:
            seen.add(k)
            pending += [places[step.argval]] if step.opcode in dis.hasjrel else []
            pending += [k + 1] * (not step.opname.startswith(("JUMP_FORWARD", "JUMP_BACKWARD")))
    return True


def _steps(error: BaseException) -> list[TracebackType]:
    steps, step = [], error.__traceback__
    while step:
        steps.append(step)
        step = step.tb_next
    return steps
