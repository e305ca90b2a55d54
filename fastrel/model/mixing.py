"""Refusing a vectorised function in which one point's value depends on the others in its batch."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from fastrel.arrays import Bools, Floats
from fastrel.errors import ModelError, named_values, shown
from fastrel.kernels._tape import Flag
from fastrel.kernels.tape import Occasion
from fastrel.model.binding import Binding, Call

_SHARE = 0.02  # of the spread of the values: an iteration that a whole batch shares may move one by less
_LAST_DIGITS = 1e-12  # of a value, for a batch that has no spread
_COMPANY = 8  # the most points in a batch that is called to confirm a suspicion
_REPEATS = 10  # before a refusal: a tossed coin repeats itself so often about once in a million
_NOISE = 1 / 8  # of the gap between a value in company and by itself: less noise does not explain it
_LONG = 512  # points in a batch, beside which two repeats cost nothing
_WIDER = 2  # times the widest range of an input so far, which keeps the checks to a few


@np.errstate(all="ignore")
def refuse_mixing(binding: Binding, points: Floats, values: Floats) -> None:
    """Raise a ModelError if the `values`, which one call gave at the `points`, depend on each other's inputs.

    It calls the points of the least and the greatest value by themselves, and is done if they agree. Noise and
    rounding can differ too. So the proof is a value that changes, and always alike, when only the other points do.
    """
    values = np.atleast_2d(values)
    pair, spreads = _extremes(values[0]), np.array([[_spread(row)] for row in values])

    def called(columns: Sequence[int]) -> Floats:
        return np.atleast_2d(binding.on_arrays(points.take(columns, axis=1), Occasion(Flag())))

    with suppress(ModelError):  # not every function takes a batch of one
        alone = np.hstack([called([k]) for k in pair])
        suspect = _differ(alone, values[:, pair], spreads)
        if suspect.any():
            wide = _allowing_noise(spreads, alone - values[:, pair])
            suspect &= ~_differ(alone, np.hstack([called([k]) for k in pair]), wide)
        if not suspect.any():
            return

    company = _company(points, pair, len(binding.outputs))

    def trial() -> tuple[Floats, Floats]:
        """The company; and the pair among copies of itself, in the same place of batches of the same size."""
        first, last = (called([k] * len(company)) for k in pair)
        return called(company), np.column_stack([first[:, 0], last[:, -1]])

    try:
        mixed, apart = trial()
        widths = np.ptp(mixed, axis=1, keepdims=True)
        spreads = np.where(widths > 0, np.fmin(spreads, widths), spreads)  # a sum spreads a long batch widely
        together = mixed[:, [0, -1]]
        suspect, wide = _differ(together, apart, spreads), _allowing_noise(spreads, together - apart)
        for _ in range(_REPEATS - 1):
            if suspect.any():
                mixed, again = trial()
                suspect &= ~(_differ(together, mixed[:, [0, -1]], wide) | _differ(apart, again, wide))
    except ModelError:  # which proves nothing
        return
    for row, k in np.argwhere(suspect):
        name = shown(binding.outputs[row]) if binding.outputs else "it"
        raise ModelError(
            f"The vectorized function for {binding.place} mixes its points. At "
            f"{named_values(binding.names, points[:, pair[k]])}, {name} is {apart[row, k]:.10g}, but "
            f"{together[row, k]:.10g} in a batch with other points. Look for a max, mean, sum or sort that runs "
            "over the points: write np.maximum(a, b), or give an axis. Or leave out vectorized=True. "
            "If it has a log, start a new one."
        )


class Unmixed:
    """Calls a vectorised function, and checks each batch that spreads an input far wider than those checked before.

    So it checks the first, and after finite differences or a few samples also one that shows more. It also checks a
    long batch with the farthest input so far, on which an `any()` may first turn. A refusal is final.
    """

    def __init__(self, binding: Binding) -> None:
        self._binding, self._lock, self._refusal = binding, threading.Lock(), ""
        self._widest = np.zeros(len(binding.names))
        self._farthest = np.full((2, len(binding.names)), -np.inf)

    def __call__(self, points: Floats, occasion: Occasion) -> Floats:
        return self._binding.gathered(self.calls(points, occasion), points.shape[1])

    def calls(self, points: Floats, occasion: Occasion) -> Iterator[Call]:
        self._refuse_again()
        for call in self._binding.array_calls(points, occasion):
            if (count := len(call.columns)) > 1:
                self._check(points if count == points.shape[1] else points[:, call.columns], call.values)
            yield call

    def _check(self, points: Floats, values: Floats) -> None:
        with np.errstate(invalid="ignore"):
            ends = np.array([-points.min(axis=1), points.max(axis=1)])
            widths = ends.sum(axis=0)
        with self._lock:  # other threads wait for the verdict
            self._refuse_again()
            if (widths > _WIDER * self._widest).any() or (
                points.shape[1] >= _LONG and (ends > self._farthest).any()
            ):
                try:
                    refuse_mixing(self._binding, points, values)
                except ModelError as error:
                    self._refusal = str(error)
                    raise
                self._widest, self._farthest = np.fmax(self._widest, widths), np.fmax(self._farthest, ends)

    def _refuse_again(self) -> None:
        if self._refusal:
            raise ModelError(self._refusal)


def _allowing_noise(spreads: Floats, gaps: Floats) -> Floats:
    """Spreads by which a repeat differs only if it could explain the gap."""
    return np.asarray(np.fmax(spreads, np.nan_to_num(np.abs(gaps), posinf=0) * _NOISE / _SHARE))


def _differ(a: Floats, b: Floats, spreads: Floats) -> Bools:
    return np.asarray(~np.isclose(a, b, rtol=_LAST_DIGITS, atol=_SHARE * spreads, equal_nan=True))


def _extremes(values: Floats) -> list[int]:
    """Two columns, even if the values are all the same."""
    order = np.argsort(values, kind="stable")
    defined = order[~np.isnan(values[order])]
    return [int(k) for k in (defined if len(defined) > 1 else order)[[0, -1]]]


def _spread(values: Floats) -> float:
    """The median of the deviations that are not zero, since g may be wild far out, or have few values."""
    finite = np.sort(values[np.isfinite(values)])
    deviations = np.abs(finite - finite[len(finite) // 2]) if finite.size else finite
    return float(np.median(deviations[deviations > 0])) if deviations.any() else 0.0


def _company(points: Floats, pair: Sequence[int], outputs: int) -> list[int]:
    """The pair, and between them the extremes of the inputs, which sway a batch the most."""
    extremes = np.column_stack([points.argmin(axis=1), points.argmax(axis=1)]).ravel().tolist()
    others = [k for k in dict.fromkeys(extremes) if k not in pair][: _COMPANY - 2]
    padding = [pair[0]] * (len(others) + 2 == outputs)  # or else the batch would be halved
    return [pair[0], *others, *padding, pair[1]]
