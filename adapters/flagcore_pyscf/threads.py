"""Thread counts for PySCF's kernels, and work in the background."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext
from threading import RLock, Thread

import psutil
from pyscf import lib

from flagcore import Array

_WORTH_THREADS = 2e7
_DRIVER_MAPS = 3.5e9
"""Bytes of address space for each thread of PySCF's direct driver, which asks for 3.2 GB and exits without."""
_DRIVER_GAIN = 3
"""That driver is worth using on as little as this fraction of the threads."""
_DRIVER_LOCK = RLock()
"""One for the process, whose address space concurrent runs would otherwise each count as their own."""


def threads_for(operations: float) -> AbstractContextManager[object]:
    """Limit PySCF to one thread for a small operation count, where barriers would cost more than the work."""
    return omp_threads(1) if operations < _WORTH_THREADS else nullcontext()


def omp_threads(count: int) -> AbstractContextManager[object]:
    """A PySCF without OpenMP has one thread, and warns of any attempt to set it, even to one."""
    return nullcontext() if count == lib.num_threads() else lib.with_omp_threads(count)


@contextmanager
def direct_driver(memory: int = 0) -> Iterator[bool]:
    """Yield whether PySCF's direct J/K driver fits under `ulimit`, with `memory` bytes to spare.

    Inside the context PySCF has only as many threads as fit.
    """
    if _address_space() is None:
        yield True
        return
    with _DRIVER_LOCK:
        threads = min(int(((_address_space() or 0) - memory) / _DRIVER_MAPS), lib.num_threads())
        if _DRIVER_GAIN * threads >= lib.num_threads():
            with omp_threads(threads):
                yield True
            return
    yield False


def _address_space() -> int | None:
    """Bytes that the process may still map under `ulimit`, or None without a limit."""
    if sys.platform != "linux":
        return None
    import resource

    used = psutil.Process().memory_info()
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    pairs = zip(limits, (used.vms, used.data), strict=True)
    return min((limit - mapped for limit, mapped in pairs if limit != resource.RLIM_INFINITY), default=None)


def in_background(work: Callable[[], Array]) -> Future[Array]:
    """Run `work` on a daemon thread, so that a stopped run need not wait for it as for an executor."""
    future: Future[Array] = Future()
    threads = lib.num_threads()

    def run() -> None:
        try:
            with omp_threads(threads):  # each thread has a setting of its own
                future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future
