"""Ctrl-C, also inside compiled solvers."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interruptible() -> Iterator[None]:
    """End in KeyboardInterrupt after Ctrl-C, even if a solver made another error of it or none."""
    pressed = False

    def stop(*_: object) -> None:
        nonlocal pressed
        pressed = True
        logging.disable()  # Pyomo would report the component that it was building
        raise KeyboardInterrupt

    before = signal.getsignal(signal.SIGINT)
    if before is not signal.default_int_handler or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if pressed:
            logging.disable(logging.NOTSET)
            raise KeyboardInterrupt
