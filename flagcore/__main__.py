"""The `flagcore` process."""

import gc
import sys

from flagcore.cli import main


def process() -> int:
    # Imports and the exit are a third of a small job, and the collector finds nothing in either.
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(process())
