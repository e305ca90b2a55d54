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

    def revision_of(self, model: str) -> str | None: ...

    def note_revision(self, model: str, revision: str) -> None: ...

    def changed(self, place: str, evidence: str) -> Exception: ...


Model = Callable[[Floats], Floats]

_SHARE = 1e-4  # of the spread of the values: another CPU may print another last digit, and beta hardly moves
_LAST_DIGITS = 1e-9  # of a value, where there is no spread
_SLOW = 60.0  # seconds for a call, after which one must do
_FEWEST_REPEATS, _MOST_REPEATS, _PATIENCE = 3, 1000, 2.0  # to show noise, which may be a rare draw; seconds
_NOISE = 10  # times a model's noise, within which two of its values agree
_NOISY_POINTS, _NOISY_REPEATS = (
    3,
    3,
)  # ordinary points; and times the repeats, to measure noise once it is seen
_MOST_OUTPUTS = 8  # whose ends are checked
_BATCH = (
    15  # other points with each repeat of a vectorised function: a power of two in all, which is one task
)
_TRIFLE = 1e-10  # of the way to another point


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
    agreed: set[bytes] = set()
    if checkpoint and not _is_vouched_for(callee, checkpoint):
        points, values = checkpoint.calls.of(callee.place).stored
        revision, columns = callee.identity(), _telling(values, callee.is_limit_state)  # a call may change it
        if evidence := _change(model, callee.names, points, values, columns, callee.is_vectorized):
            hint = f"If you are sure that its values still hold, give the BlackBox or Solver revision={revision!r}."
            raise checkpoint.changed(callee.place, f"{evidence} {hint}")
        agreed = set(_keys(points[:, columns], values[:, columns]))
        if callee.revision is not None:
            checkpoint.note_revision(callee.place, callee.revision)
    if checkpoint and callee.may_fail:
        _recheck_failures(checkpoint.calls.of(callee.of_failures), model)
    if (
        callee.revision is None
        and (log := callee.log())
        and (logged := log.unchecked(callee.fixed, callee.names))
    ):
        columns = (
            _telling(logged[1], callee.is_limit_state)
            if agreed.isdisjoint(_keys(*logged) if agreed else ())
            else []
        )
        if evidence := _change(model, callee.names, logged[0], logged[1], columns, callee.is_vectorized):
            raise log.changed(evidence)
        log.is_checked = True


def _is_vouched_for(callee: Callee, checkpoint: Checkpoint) -> bool:
    """A first revision says nothing of the calls that were made without one, unless an error offered it."""
    if callee.revision is None:
        return False
    old = checkpoint.revision_of(callee.place)
    if callee.revision in (old, callee.identity()):
        return True
    if old is not None:
        raise checkpoint.changed(
            callee.place, f"its revision was {shown(old)}, and is {shown(callee.revision)}."
        )
    return False


def _recheck_failures(record: Any, model: Model) -> None:
    """If the first or the last failed run now ends well, its cause has gone, and all are tried again."""
    points, _ = record.stored
    if points.size and not np.isnan(model(np.unique(points[:, [0, -1]], axis=1))).all():
        record.discard()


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
    if code := frozen.compiled_digest():
        if checkpoint.revision_of(f"compiled {place}") not in (None, code):
            raise checkpoint.changed(place, "a function or a value that it uses is not as it was.")
        checkpoint.note_revision(f"compiled {place}", code)


def _telling(values: Floats, is_limit_state: bool) -> list[int]:
    """The columns at which a change would matter most, or be seen best.

    Those are the least g and an ordinary one. An output of a definition may be a load or a resistance, so it has both
    its ends, and an ordinary one only if an end may be a cap. A point without a value may have got one.
    """
    columns = np.flatnonzero(np.isnan(values).any(axis=0))[:1].tolist()
    if (finite := _in_order(values)).size:
        for row in values[:_MOST_OUTPUTS, finite]:
            ends = [row.argmin()] if is_limit_state else [row.argmin(), row.argmax()]
            is_capped = any(len(row) > (row == row[k]).sum() > 1 for k in ends)
            columns += finite[ends].tolist() + [int(finite[len(finite) // 2])] * (is_limit_state or is_capped)
    return list(dict.fromkeys(columns))


def _change(
    model: Model,
    names: Sequence[str],
    points: Floats,
    values: Floats,
    columns: Iterable[int],
    in_batches: bool = False,
) -> str:
    """The evidence that the model has changed by more than its noise, if these columns have any."""
    spread = _spread(values)
    for k in columns:
        started, then = time.perf_counter(), values[:, [k]]
        now = model(points[:, [k]])
        differs = _differ(now, then, spread)
        if differs.any() and not _is_noise(model, points, values, k, now, _BATCH if in_batches else 1):
            row = differs.argmax()
            return (
                f"at {named_values(names, points[:, k], most=6)} it gave {then[row, 0]:.10g}, "
                f"and now gives {now[row, 0]:.10g}."
            )
        if time.perf_counter() - started > _SLOW:
            break
    return ""


def _is_noise(model: Model, points: Floats, values: Floats, k: int, now: Floats, company: int) -> bool:
    """Whether column `k`, which gave `now`, varies enough from call to call to explain that.

    Each repeat follows other points, as a warm start or a shared iteration would feel. It is also moved by a trifle
    towards one of them, which passes any cache.
    """
    then, spread, rng = values[:, [k]], _spread(values), np.random.default_rng(0)
    seen, order, deadline = now, _in_order(values), time.perf_counter() + _PATIENCE
    noise = gap = np.zeros_like(then)
    for count in range(1, _MOST_REPEATS):
        others = points[:, rng.choice(order, company) if order.size else [k]]
        moved = points[:, [k]] + _TRIFLE * rng.random() * (others[:, :1] - points[:, [k]])
        again = model(np.hstack([others, moved]))[:, -1:]
        if not _differ(again, then, spread).any():
            return True
        seen = np.hstack([seen, again])
        finite = seen[:, np.isfinite(seen).all(axis=0)]
        if finite.size and np.isfinite(then).all():
            noise = np.ptp(finite, axis=1, keepdims=True)
            gap = np.abs(np.median(finite, axis=1, keepdims=True) - then) - _SHARE * spread
            if (gap <= _NOISE * noise).all():
                return True
        is_noisy = (noise > _SHARE / _NOISE * spread).any()
        if count >= (_NOISY_REPEATS if is_noisy else 1) * _FEWEST_REPEATS and time.perf_counter() > deadline:
            break
    if not noise.any() or (gap > _NOISE**2 * noise).any():
        return False
    # An extreme value was picked for its noise, so in doubt it is ordinary points that decide.
    columns = order[max(len(order) - _NOISY_POINTS, 0) // 2 :][:_NOISY_POINTS]
    changes = np.sort(np.abs(model(points[:, columns]) - values[:, columns]), axis=1)[:, :1]
    return not (changes > _NOISE * noise + _SHARE * spread).any()


def _in_order(values: Floats) -> Ints:
    """The columns that are finite, by their first value."""
    finite = np.flatnonzero(np.isfinite(values).all(axis=0))
    return np.asarray(finite[values[0, finite].argsort(kind="stable")]) if finite.size else finite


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
