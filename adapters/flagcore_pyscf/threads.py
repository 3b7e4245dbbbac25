"""Which threads PySCF's kernels run on."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager
from threading import Thread

from pyscf import lib

from flagcore import Array

_WORTH_THREADS = 2e7


def threads_for(operations: float) -> AbstractContextManager[object]:
    """One thread for a call of a few milliseconds: on a busy machine its barriers would cost far more."""
    context: AbstractContextManager[object] = lib.with_omp_threads(1 if operations < _WORTH_THREADS else None)
    return context


def in_background(work: Callable[[], Array]) -> Future[Array]:
    """On a daemon thread, unlike an executor's, so that a run that is stopped need not wait for it."""
    future: Future[Array] = Future()
    threads = lib.num_threads()

    def run() -> None:
        try:
            lib.num_threads(threads)  # each thread has a setting of its own
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future
