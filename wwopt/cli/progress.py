"""One line on standard error that shows a long run to be alive."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from itertools import cycle
from typing import Any, TextIO

_QUIET = 0.7
"""Seconds before anything is drawn, so that a quick command does not flicker."""
_CELLS = 24


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives the `progress` callback of the API. Until that is first called, a spinner shows."""
    if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield lambda done, total: None
        return
    bar = _Bar(label, sys.stdout)
    bar.start()
    try:
        with redirect_stdout(bar):
            yield bar.report
    finally:
        bar.finished.set()
        bar.join()
        bar.draw("")


class _Bar(threading.Thread):
    """Redraws the line. It also stands in for standard output, to make room for what a study prints."""

    def __init__(self, label: str, stdout: TextIO) -> None:
        super().__init__(daemon=True)
        self.label, self.stdout, self.descriptor = label, stdout, sys.stderr.fileno()
        self.state, self.drawn, self.finished = (0, 0), 0, threading.Event()

    def report(self, done: int, total: int) -> None:
        self.state = (done, total)

    def run(self) -> None:
        began = time.monotonic()
        for spinner in cycle("|/-\\"):
            if self.finished.wait(0.12 if self.drawn else _QUIET):
                return
            self.draw(line(f"{spinner} {self.label}", *self.state, time.monotonic() - began))

    def draw(self, text: str) -> None:
        # Straight to the descriptor: Pyomo swaps sys.stderr while a solver runs.
        with suppress(OSError):
            text = text[: (os.get_terminal_size(self.descriptor).columns or 80) - 1]
            if text or self.drawn:
                os.write(self.descriptor, f"\r{text:{max(self.drawn, 1)}}\r".encode())
            self.drawn = len(text)

    def write(self, text: str) -> int:
        self.draw("")
        return self.stdout.write(text)

    def flush(self) -> None:
        self.stdout.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stdout, name)


def line(label: str, done: int, total: int, seconds: float) -> str:
    clock = f"{int(seconds) // 60}:{int(seconds) % 60:02}"
    if total <= 0:
        return f"{label}  {clock}"
    share = min(done / total, 1)
    return f"{label}  [{'#' * int(share * _CELLS):-<{_CELLS}}] {int(100 * share):3}%  {clock}"
