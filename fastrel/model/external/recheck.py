"""Before stored work is used, calling the model again at stored points: no fingerprint sees all that it reads."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from fastrel.arrays import Bools, Floats, Ints
from fastrel.errors import named_values, shown
from fastrel.kernels.tape import Function
from fastrel.model.external.callee import Callee
from fastrel.model.translation import Translation


class Checkpoint(Protocol):
    """See runtime/checkpoint.py."""

    calls: Any

    def revision_of(self, model: str, revision: str) -> str: ...

    def changed(self, place: str, evidence: str) -> Exception: ...


Model = Callable[[Floats], Floats]

_SHARE = 1e-4  # of the spread of the values: another CPU may print another last digit, and beta hardly moves
_LAST_DIGITS = 1e-9  # of a value, where there is no spread
_SLOW = 60.0  # seconds for a call, after which one must do
_FEWEST_REPEATS, _MOST_REPEATS, _PATIENCE = 3, 2000, 2.0  # to show noise, which may be a rare draw; seconds
_NOISE = 10  # times a model's noise, within which two of its values agree
_NOISY_POINTS, _NOISY_REPEATS = 3, 4  # 9 degrees of freedom, so that a false refusal is all but impossible


def recheck(
    functions: Iterable[Function],
    translations: Iterable[Translation],
    checkpoint: Checkpoint | None,
    afresh: Callable[[Function, Floats], Floats],
) -> None:
    """Refuse a checkpoint or a log of a model that has changed. `afresh` calls a function where the run would."""
    for function in functions:
        if isinstance(callee := function.python, Callee):
            _recheck_callee(callee, checkpoint, partial(afresh, function))
    for each in translations:
        if checkpoint and each.tape:
            _recheck_frozen(each, each.tape, checkpoint)


def _recheck_callee(callee: Callee, checkpoint: Checkpoint | None, model: Model) -> None:
    if callee.revision is not None:
        if checkpoint and (old := checkpoint.revision_of(callee.place, callee.revision)) != callee.revision:
            raise checkpoint.changed(
                callee.place, f"its revision was {shown(old)}, and is {shown(callee.revision)}."
            )
        return
    agreed: set[bytes] = set()
    if checkpoint and (stored := checkpoint.calls.of(callee.place).stored)[1].size:
        revision = callee.identity()  # before a call can change it
        columns = _telling(stored[1], callee.is_limit_state)
        if evidence := _change(model, callee.names, stored[0], stored[1], columns):
            hint = f"If you are sure that its values still hold, give the BlackBox or Solver revision={revision!r}."
            raise checkpoint.changed(callee.place, f"{evidence} {hint}")
        agreed = set(_keys(*(each[:, columns] for each in stored)))
    if (log := callee.log()) and (logged := log.unchecked(callee.fixed, callee.names)):
        if agreed.isdisjoint(_keys(*logged) if agreed else ()):
            columns = _telling(logged[1], callee.is_limit_state)
            if evidence := _change(model, callee.names, *logged, columns):
                raise log.changed(evidence)
        log.is_checked = True


def _recheck_frozen(frozen: Translation, model: Model, checkpoint: Checkpoint) -> None:
    """Calls of it are cheap, so the checkpoint has many, made for the purpose."""
    place = frozen.binding.place
    record = checkpoint.calls.of(f"frozen {place}")
    points, values = record.stored
    if not values.size:
        points = frozen.witnesses()
        record.add(points, model(points), math.inf)
    else:
        differing = _differ(model(points), values, _spread(values)).any(axis=0)
        if evidence := _change(model, frozen.binding.names, points, values, np.flatnonzero(differing)[:1]):
            raise checkpoint.changed(place, evidence)
    if (code := frozen.compiled_digest()) and checkpoint.revision_of(f"compiled {place}", code) != code:
        raise checkpoint.changed(place, "a function or a value that it uses is not as it was.")


def _telling(values: Floats, is_limit_state: bool) -> list[int]:
    """The column nearest to failure, where a change matters most, and an ordinary one.

    Of a load effect that is the greatest, and of a resistance the least, so for a definition it is the more unusual.
    """
    if not (order := _in_order(values)).size:
        return []
    least, middle, greatest = values[0, order[[0, len(order) // 2, -1]]]
    is_least = is_limit_state or middle - least > 2 * (greatest - middle)
    return list(dict.fromkeys(order[[0 if is_least else -1, len(order) // 2]].tolist()))


def _change(
    model: Model, names: Sequence[str], points: Floats, values: Floats, columns: Iterable[int]
) -> str:
    """The evidence that the model has changed by more than its noise, if these columns have any."""
    spread = _spread(values)
    for k in columns:
        started, then = time.perf_counter(), values[:, [k]]
        now = model(points[:, [k]])
        if (differs := _differ(now, then, spread)).any():
            again = _another_value(model, points[:, [k]], now, spread)
            if again is not None and _is_noise(model, points, values, now - then, now - again):
                return ""
            row = differs.argmax()
            return (
                f"at {named_values(names, points[:, k], most=6)} it gave {then[row, 0]:.10g}, "
                f"and now gives {now[row, 0]:.10g}."
            )
        if time.perf_counter() - started > _SLOW:
            break
    return ""


def _another_value(model: Model, point: Floats, value: Floats, spread: Floats) -> Floats | None:
    """One that the model also gives there, if it is noisy."""
    deadline = time.perf_counter() + _PATIENCE
    for count in range(_MOST_REPEATS):
        if count >= _FEWEST_REPEATS and time.perf_counter() > deadline:
            break
        if _differ(again := model(point), value, spread / _NOISE).any():
            return again
    return None


def _is_noise(model: Model, points: Floats, values: Floats, change: Floats, noise: Floats) -> bool:
    """An extreme value was picked for its noise, so beyond a doubt it is ordinary points that decide."""
    spread = _spread(values)
    if not (np.abs(change) > _NOISE * np.abs(noise) + _SHARE * spread).any():
        return True
    order = _in_order(values)
    columns = order[max(len(order) - _NOISY_POINTS, 0) // 2 :][:_NOISY_POINTS]
    repeats = np.array(
        [model(points[:, columns]) for _ in range(_NOISY_POINTS * _NOISY_REPEATS // len(columns))]
    )
    variance = (repeats.var(axis=0, ddof=1).sum(axis=1, keepdims=True) + noise**2 / 8) / len(columns)
    changes = np.median(np.abs(np.median(repeats, axis=0) - values[:, columns]), axis=1, keepdims=True)
    return not (changes > _NOISE * np.sqrt(variance) + _SHARE * spread).any()


def _in_order(values: Floats) -> Ints:
    """The columns that are finite, by their first value."""
    finite = np.flatnonzero(np.isfinite(values).all(axis=0))
    return np.asarray(finite[values[0, finite].argsort(kind="stable")])


def _spread(values: Floats) -> Floats:
    """Of each row. It goes by quartiles, since a model may be wild far out."""
    finite = values[:, _in_order(values)]
    quartiles = np.quantile(finite, [0.25, 0.75], axis=1) if finite.size else np.zeros((2, len(values)))
    return np.asarray(np.diff(quartiles, axis=0).T)


def _differ(a: Floats, b: Floats, spread: Floats) -> Bools:
    return np.asarray(~np.isclose(a, b, rtol=_LAST_DIGITS, atol=_SHARE * spread, equal_nan=True))


def _keys(points: Floats, values: Floats) -> Iterator[bytes]:
    """To the digits that a solver's log keeps of its inputs."""
    return (column.tobytes() for column in np.vstack([points.astype(np.float32), values]).T)
