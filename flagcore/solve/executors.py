"""Where independent pieces of work run. All are standard `concurrent.futures` executors."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing import get_context, parent_process
from typing import Any, TypeVar

from flagcore.base.errors import InputError
from flagcore.base.resources import sharing_machine
from flagcore.base.signals import STOPPING, interruptible

Value = TypeVar("Value")
_CONNECT_SECONDS = 15


class InProcess(Executor):
    """Runs each call at once, in the caller's thread."""

    def submit(self, fn: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        future: Future[Value] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class LocalWorkers(ThreadPoolExecutor):
    """Worker processes that share this machine. One that dies is replaced, and its call is tried once more.

    Each has a pool to itself, because a shared ProcessPoolExecutor fails every call when one worker dies.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._workers = workers
        self._pools: dict[int, ProcessPoolExecutor] = {}
        self._busy: set[int] = set()
        self._interrupted = False

    def interrupt(self) -> None:
        """Raise KeyboardInterrupt in the calls that are running, and begin no other."""
        self._interrupted = True
        for process in list(self._busy):
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGTERM)

    def submit(self, fn: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        def attempt(retries: int) -> Value:
            thread = threading.get_ident()
            if thread not in self._pools:
                # A forked child would inherit an OpenMP runtime whose threads do not exist.
                self._pools[thread] = ProcessPoolExecutor(1, get_context("spawn"), _become_worker)
            process = 0
            try:
                self._busy.add(process := self._pools[thread].submit(os.getpid).result())
                if self._interrupted:
                    raise KeyboardInterrupt
                return self._pools[thread].submit(_call, self._workers, fn, *args, **kwargs).result()
            except BrokenProcessPool:
                self._pools.pop(thread).shutdown()
                if not retries or self._interrupted:
                    raise
                return attempt(retries - 1)
            finally:
                self._busy.discard(process)

        return super().submit(attempt, 1)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait, cancel_futures=cancel_futures)
        for pool in list(self._pools.values()):
            pool.shutdown(wait)


def _become_worker() -> None:
    for number in STOPPING:
        signal.signal(number, signal.SIG_IGN)
    parent = parent_process()

    def die_with_parent() -> None:
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=die_with_parent, daemon=True).start()


def _call(workers: int, function: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Value:
    with interruptible(), sharing_machine(workers):
        return function(*args, **kwargs)


@contextmanager
def open_executor(workers: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    if workers < 1:
        raise InputError("--workers must be at least 1")
    if scheduler is None:
        executor = LocalWorkers(workers) if workers > 1 else InProcess()
        try:
            yield executor
        finally:
            if isinstance(executor, LocalWorkers):
                executor.interrupt()
            executor.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install flagcore with the extra 'dask'") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
