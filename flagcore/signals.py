"""Ctrl-C and SIGTERM."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

STOPPING = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def interruptible(allowed: bool = True) -> Iterator[None]:
    """Inside, the first of either signal raises KeyboardInterrupt, and later ones let the work be saved.

    If it is not `allowed`, a signal waits for the end of the block, and then goes to an enclosing one.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []

    def stop(number: int, _: Any) -> None:
        received.append(number)
        if allowed and len(received) == 1:
            raise KeyboardInterrupt

    before = [signal.signal(number, stop) for number in STOPPING]
    try:
        yield
    finally:
        for number, handler in zip(STOPPING, before, strict=True):
            signal.signal(number, handler)
    if received and not allowed and callable(before[1]):
        before[1](received[0], None)
