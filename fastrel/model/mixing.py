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
_REPEATS = (
    10  # before a refusal: a function that tosses a coin repeats itself so often about once in a million
)
_FEWEST_VALUES = 4  # of an input, in a batch that can be judged: those of finite differences have three
_LEAST_RANGE = 1e-4  # of that input's size: the differences of correlated variables have more values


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
            suspect &= ~_differ(alone, np.hstack([called([k]) for k in pair]), spreads)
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
        suspect = _differ(together, apart, spreads)
        for _ in range(_REPEATS - 1):
            if suspect.any():
                mixed, again = trial()
                suspect &= ~(_differ(together, mixed[:, [0, -1]], spreads) | _differ(apart, again, spreads))
    except ModelError:  # which proves nothing
        return
    for row, k in np.argwhere(suspect):
        name = shown(binding.outputs[row]) if binding.outputs else "it"
        raise ModelError(
            f"The vectorized function for {binding.place} mixes its points. At "
            f"{named_values(binding.names, points[:, pair[k]])}, {name} is {apart[row, k]:.10g}, but "
            f"{together[row, k]:.10g} in a batch with other points. Look for a max, mean, sum or sort that runs "
            "over the points: write np.maximum(a, b), or give an axis. Or leave out vectorized=True."
        )


class Unmixed:
    """Calls a vectorised function, and checks it on the first batch that spreads its inputs. A refusal is final.

    If finite differences come first they are checked too, since a search that they mislead may get no further.
    """

    def __init__(self, binding: Binding) -> None:
        self._binding, self._lock, self._refusal, self._is_first = binding, threading.Lock(), "", True
        self._unchecked = np.arange(len(binding.names))
        """The inputs that have varied in no batch that could be judged."""

    def __call__(self, points: Floats, occasion: Occasion) -> Floats:
        return self._binding.gathered(self.calls(points, occasion), points.shape[1])

    def calls(self, points: Floats, occasion: Occasion, is_recorded: bool = False) -> Iterator[Call]:
        """If the values are to be recorded, a batch that can be neither trusted nor judged is called in pieces."""

        def can_join(batch: Floats) -> bool:
            return not (is_recorded and self._varying(batch).any()) or _can_judge(batch)

        self._refuse_again()
        for call in self._binding.array_calls(points, occasion, can_join):
            if self._unchecked.size and len(call.columns) >= (2 if self._is_first else _FEWEST_VALUES):
                self._check(points[:, call.columns], call.values)
            yield call

    def _check(self, points: Floats, values: Floats) -> None:
        with self._lock:  # other threads wait for the verdict
            self._refuse_again()
            if not (varying := self._varying(points)).any():
                return
            if (is_telling := _can_judge(points)) or self._is_first:
                try:
                    refuse_mixing(self._binding, points, values)
                except ModelError as error:
                    self._refusal = str(error)
                    raise
                self._unchecked, self._is_first = self._unchecked[~(varying & is_telling)], False

    def _varying(self, points: Floats) -> Bools:
        rows = points[self._unchecked]
        return np.asarray((rows != rows[:, :1]).any(axis=1))

    def _refuse_again(self) -> None:
        if self._refusal:
            raise ModelError(self._refusal)


def _can_judge(points: Floats) -> bool:
    """Among points a difference step apart, mixing may show at just one of them."""
    rows = np.sort(points, axis=1)
    has_values = (rows[:, 1:] > rows[:, :-1]).sum(axis=1) >= _FEWEST_VALUES - 1
    return bool((has_values & ~np.isclose(rows[:, 0], rows[:, -1], rtol=_LEAST_RANGE, atol=0)).any())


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
