"""Lines of progress from a guess."""

from collections.abc import Callable
from time import monotonic

_INTERVAL = 2.0


def guess_progress(announce: Callable[[str], None]) -> Callable[[str], None]:
    """Pass on a line every few seconds, so that a short guess says nothing."""
    last = monotonic()

    def progress(text: str) -> None:
        nonlocal last
        if monotonic() - last >= _INTERVAL:
            last = monotonic()
            announce(f"guess: {text}")

    return progress
