"""A progress bar that appears only when the work turns out to be slow."""

import os
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic

QUIET_SECONDS = 3.0
REDRAW_SECONDS = 0.2
_BAR_WIDTH = 20

# Held by the outermost bar. A lock, so that bars in worker threads count as nested too.
_screen = threading.Lock()


class Bar:
    """Counts finished steps, and draws them on one line of stderr."""

    def __init__(self, total: int, label: str, visible: bool) -> None:
        self._total = max(total, 1)
        self._label = label
        self._visible = visible
        self._done = 0
        self._started = monotonic()
        self._next_draw = self._started + QUIET_SECONDS
        self._drawn_width = 0

    def advance(self, n: int = 1) -> None:
        """Record that `n` more steps are finished."""
        self._done += n
        if self._visible and (now := monotonic()) > self._next_draw:
            self._next_draw = now + REDRAW_SECONDS
            line = self._line(now - self._started)
            self._write("\r" + line.ljust(self._drawn_width))
            self._drawn_width = max(self._drawn_width, len(line))

    def clear(self) -> None:
        """Erase the bar, if it was ever drawn."""
        if self._drawn_width:
            # Spaces rather than an escape code, which Jupyter does not honour.
            self._write("\r" + " " * self._drawn_width + "\r")

    def _line(self, elapsed: float) -> str:
        share = min(self._done / self._total, 1.0)
        filled = "#" * int(share * _BAR_WIDTH)
        line = f"{' '.join(self._label.split())} [{filled:.<{_BAR_WIDTH}}] {share:4.0%}"
        if 0 < share < 1:
            left = elapsed * (1 - share) / share
            line += f", {left:.0f} s left" if left < 120 else f", {left / 60:.0f} min left"
        # A carriage return cannot go back over a line that has wrapped.
        return line[: shutil.get_terminal_size().columns - 1]

    def _write(self, text: str) -> None:
        # A closed or absent stderr must not cost the caller a long computation.
        with suppress(AttributeError, OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()


@contextmanager
def progress(total: int, label: str, enabled: bool = True) -> Iterator[Bar]:
    """Give a bar of `total` steps, which stays silent for the first three seconds.

    Only the outermost bar is shown, so turning it off silences those within it.
    ``TRIMLIK_PROGRESS=0`` in the environment turns every bar off.
    """
    wanted = enabled and os.environ.get("TRIMLIK_PROGRESS") != "0"
    outermost = _screen.acquire(blocking=False)
    bar = Bar(total, label, visible=wanted and outermost)
    try:
        yield bar
    finally:
        if outermost:
            _screen.release()
        bar.clear()
