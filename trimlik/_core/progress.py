"""A progress bar that appears only when the work turns out to be slow."""

import os
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tqdm.std import TqdmDefaultWriteLock, tqdm

# Held by the outermost bar. A lock, so that bars in worker threads count as nested too.
_screen = threading.Lock()
_shown: "list[Bar]" = []


def pulse() -> None:
    """Within a long step: let the bar appear, and keep its clock going."""
    for bar in _shown:
        bar.update(0)


class Bar(tqdm):
    monitor_interval = 0  # Its thread would outlive the fit, and make a later fork unsafe.
    advance = tqdm.update


# The other half of tqdm's lock would fix multiprocessing's start method for the whole session.
Bar.set_lock(TqdmDefaultWriteLock.th_lock)


class _Stderr:
    """A closed, broken or absent stderr must not cost the caller a long computation."""

    def write(self, text: str) -> None:
        with suppress(AttributeError, OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()


@contextmanager
def progress(total: int | None, label: str, enabled: bool = True) -> Iterator[Bar]:
    """Give a bar of `total` steps, which stays silent for the first three seconds.

    Only the outermost bar is shown, so turning it off silences those within it.
    ``TRIMLIK_PROGRESS=0`` in the environment turns every bar off.
    """
    wanted = enabled and os.environ.get("TRIMLIK_PROGRESS") != "0"
    outermost = _screen.acquire(blocking=False)
    try:
        with Bar(
            bar_format=None if total else "{desc}: {elapsed}",
            desc=label,
            total=total,
            file=_Stderr(),
            disable=not (wanted and outermost),
            delay=3,
            leave=False,
            miniters=0,  # Steps differ in length, so a quick run of them must not hide a slow one.
            ncols=shutil.get_terminal_size().columns - 1,
        ) as bar:
            _shown.extend([bar] * (wanted and outermost))
            yield bar
    finally:
        if outermost:
            _shown.clear()
            _screen.release()
