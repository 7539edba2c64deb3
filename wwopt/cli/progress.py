"""One line on standard error that shows a long run to be alive."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import cycle

_QUIET = 0.7
"""Seconds before anything is drawn, so that a quick command does not flicker."""
_CELLS = 24


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives the `progress` callback of the API. Until that is first called, a spinner shows."""
    state = (0, 0)
    finished, began = threading.Event(), time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal state
        state = (done, total)

    def draw(descriptor: int) -> None:
        # Straight to the descriptor: a worker forked meanwhile must not inherit a stream's lock.
        drawn = 0
        with suppress(OSError):
            for spinner in cycle("|/-\\"):
                if finished.wait(0.12 if drawn else _QUIET):
                    break
                room = (os.get_terminal_size(descriptor).columns or 80) - 1
                text = line(f"{spinner} {label}", *state, time.monotonic() - began).ljust(drawn)[:room]
                drawn = len(text)
                os.write(descriptor, f"\r{text}".encode())
            if drawn:
                os.write(descriptor, f"\r{' ' * drawn}\r".encode())

    if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield report
        return
    painter = threading.Thread(target=draw, args=[sys.stderr.fileno()], daemon=True)
    painter.start()
    try:
        yield report
    finally:
        finished.set()
        painter.join()


def line(label: str, done: int, total: int, seconds: float) -> str:
    clock = f"{int(seconds) // 60}:{int(seconds) % 60:02}"
    if total <= 0:
        return f"{label}  {clock}"
    share = min(done / total, 1)
    return f"{label}  [{'#' * int(share * _CELLS):-<{_CELLS}}] {int(100 * share):3}%  {done}/{total}  {clock}"
