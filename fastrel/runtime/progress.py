"""Progress on standard error, for runs long enough to need it: a bar, or lines for a log."""

import shutil
import sys
import time

from fastrel.errors import InputError, shown

_QUIET_SECONDS = 1.0  # a shorter run would only flicker
_REDRAW_SECONDS = 0.1  # as often as the eye can read
_FIRST_LINE_SECONDS, _MOST_LINE_SECONDS = 30.0, 600.0  # a short job logs nothing, and a long one shows life
_BAR = 24  # characters, so that the line fits 80 columns


class Progress:
    """`wanted=None` gives a terminal the bar and a log ever rarer lines, and True shows the bar anywhere."""

    def __init__(self, label: str, wanted: bool | None) -> None:
        if wanted is not None and not isinstance(wanted, bool):
            raise InputError(f"progress must be true or false, or left out, got {shown(wanted)}.")
        self._label = label
        self._shown = sys.stderr is not None and wanted is not False
        self._is_log = self._shown and not wanted and not sys.stderr.isatty()
        self._started = time.monotonic()
        quiet = _FIRST_LINE_SECONDS if self._is_log else _QUIET_SECONDS
        self._next_draw = self._started + (0 if wanted else quiet)
        self._width = 0
        self.expected = 0
        """How many calls the whole run is now thought to need."""

    def update(self, done: int, expected: int, unit: str = "calls") -> None:
        now = time.monotonic()
        if not self._shown or now < self._next_draw or not done:
            return
        share, spent = min(1, done / expected), now - self._started
        left = spent * (1 - share) / share
        if self._is_log:
            self._next_draw = now + min(spent, _MOST_LINE_SECONDS)
            forecast = f", {share:.0%} done, {_duration(left)} left" if share < 1 else ""
            self._write(f"fastrel: {self._label}: {done:.3g} {unit} in {_duration(spent)}{forecast}\n")
            return
        self._next_draw = now + _REDRAW_SECONDS
        bar = ("#" * int(_BAR * share)).ljust(_BAR, "-")
        line = f"{self._label} [{bar}] {share:4.0%}  {done:.3g} {unit}, {_duration(left)} left"
        line = line[: shutil.get_terminal_size().columns - 1]
        self._write("\r" + line.ljust(self._width))
        self._width = len(line)

    def clear(self) -> None:
        if self._width:
            self._write("\r" + " " * self._width + "\r")
            self._width = 0

    def _write(self, text: str) -> None:
        try:
            print(text, end="", file=sys.stderr, flush=True)
        except OSError:  # a lost terminal is no reason to lose the run
            self._shown = False


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
