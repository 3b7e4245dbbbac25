"""The `flagcore` process."""

import ctypes
import gc
import platform
import sys

from flagcore.cli import main
from flagcore.cli.deferred_imports import defer_imports
from flagcore.cli.deferred_methods import defer_methods
from flagcore.cli.streams import descriptor_diverted

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def _keep_freed_memory() -> None:
    """glibc hands freed work arrays back to the system, and faulting them in anew is up to a tenth of a run."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 2**25)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 2**27)


def process() -> int:
    # Imports and the exit are a third of a small job, and the collector finds nothing in either.
    gc.set_threshold(200_000)
    _keep_freed_memory()
    defer_imports()
    defer_methods()
    status = 0
    try:
        with descriptor_diverted(sys.argv[1:]) as arguments:
            status = main(arguments)
    except OSError:  # standard output took no more
        status = status or 1
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(process())
