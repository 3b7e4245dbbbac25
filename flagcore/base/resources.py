"""Threads and memory.

The BLAS pools of NumPy, SciPy and a host code spin against each other and against OpenMP. During a run
every BLAS therefore has one thread, and flagcore spreads its large products over a pool of its own.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import lru_cache
from math import ceil
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import psutil
from threadpoolctl import ThreadpoolController

from flagcore.base.quotas import address_space, dask_memory, dask_threads, slurm_memory, thread_address_space

Item = TypeVar("Item")
Value = TypeVar("Value")

_MEMORY_FRACTION = 0.8
_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("flagcore_pool", default=None)
_WORKERS = ContextVar("flagcore_workers", default=1)
_SETTINGS_LOCK = Lock()
_FOUND: dict[object, list[tuple[Any, int]]] = {}
"""The BLAS thread counts to restore, for each run under way. They belong to the process, so this does too."""


@contextmanager
def sharing_machine(workers: int) -> Iterator[None]:
    """Inside, this process is one of so many `workers`, which divide the cores and the memory."""
    token = _WORKERS.set(workers)
    try:
        yield
    finally:
        _WORKERS.reset(token)


def thread_count(requested: int | None) -> int:
    """The threads of a run with this value of the option `threads`."""
    return requested or _mappable(max(1, _usable_cores() // (_WORKERS.get() * dask_threads())))


def _usable_cores() -> int:
    """OMP_NUM_THREADS if set, or else the cores that this process may use."""
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0]
    return int(requested) if requested.isdigit() and int(requested) > 0 else granted_cores()


def granted_cores() -> int:
    """The cores that the system lets this process use, however many threads it starts."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_cpu_quotas()])


def granted_threads(threads: int) -> int:
    """As many of `threads` as a CPU quota and the address space allow."""
    return _mappable(min([threads, *_cpu_quotas()]))


def _cpu_quotas() -> list[int]:
    pairs = list(_cgroup_numbers("cpu.max"))
    for folder in _cgroup_folders(_MEMBERSHIP):
        pairs.append(_numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us"))
    return [ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2 and min(pair) > 0]


def _mappable(threads: int) -> int:
    """Threads may take half of the address space."""
    space = address_space()
    return threads if space is None else max(1, min(threads, space // (2 * thread_address_space())))


def available_memory(threads: int | None = None) -> int:
    """Bytes that the machine has free and that every limit allows, for a run with this option `threads`."""
    free = int(psutil.virtual_memory().available) // (_WORKERS.get() * dask_threads())
    granted = granted_memory(threads)
    return free if granted is None else min(free, granted)


def job_memory(max_memory: float | None) -> float:
    """The bytes of a run with this value of the option `max_memory`."""
    return max_memory * 1e6 if max_memory else _MEMORY_FRACTION * available_memory()


def granted_memory(threads: int | None = None) -> int | None:
    """What the limits on this process leave to one run, or None without any."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    shared = [slurm_memory(), *(numbers[0] for name in names for numbers in _cgroup_numbers(name))]
    limits = [dask_memory(), *(limit // _WORKERS.get() for limit in shared if limit)]
    # Some of what is resident has been freed or can be dropped, so a tenth is always taken to be left.
    resident = int(psutil.Process().memory_info().rss)
    left = [max(limit - resident, limit // 10) for limit in limits if limit]
    if (space := address_space()) is not None:
        count = thread_count(threads)
        left.append(max(space - (count > 1) * count * thread_address_space(), 0))
    return min(left) // dask_threads() if left else None


def _cgroup_numbers(name: str, membership: Path | None = None) -> Iterator[list[int]]:
    return filter(None, (_numbers(folder / name) for folder in _cgroup_folders(membership or _MEMBERSHIP)))


def _cgroup_folders(membership: Path) -> tuple[Path, ...]:
    """Of each control group around this process. Batch systems set their limits on a parent."""
    return _folders_named(membership.read_text(), _CGROUP) if membership.exists() else ()


@lru_cache(maxsize=1)
def _folders_named(groups: str, root: Path) -> tuple[Path, ...]:
    folders: list[Path] = []
    for line in groups.splitlines():
        _, joint, group = line.split(":", 2)
        inner, controllers = Path(group.lstrip("/")), joint.split(",")
        # A joint mount is named after its controllers in either order, or after one of them.
        for mount in dict.fromkeys([joint, ",".join(controllers[::-1]), *controllers]):
            folders += (root / mount / folder for folder in (inner, *inner.parents))
    return tuple(folders)


def _numbers(path: Path) -> list[int]:
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):  # absent, or "max"
        return []


@contextmanager
def controlled_threads(count: int | None) -> Iterator[None]:
    """Use `count` threads inside, or all there are, and give the caller's settings back afterwards."""
    count = thread_count(count)
    with _library_threads(count), ThreadPoolExecutor(count) as pool:
        token = _POOL.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _POOL.reset(token)


@lru_cache(maxsize=1)
def _loaded_libraries(modules: int) -> Any:
    """Libraries come with imports, so the search is repeated only when the number of `modules` has changed."""
    return ThreadpoolController()


@contextmanager
def _library_threads(count: int) -> Iterator[None]:
    """OpenMP's setting is the calling thread's own. That of a BLAS is shared by all runs in the process."""
    run, stack = object(), ExitStack()
    with _SETTINGS_LOCK:
        libraries = _loaded_libraries(len(sys.modules))
        blas = libraries.select(user_api="blas").lib_controllers
        _FOUND[run] = [(library, library.num_threads) for library in blas]
        stack.enter_context(libraries.select(user_api="openmp").limit(limits=count))
        for library in blas:
            library.set_num_threads(1)
    try:
        yield
    finally:
        with _SETTINGS_LOCK, stack:
            later = list(_FOUND)[list(_FOUND).index(run) + 1 :]
            found = _FOUND.pop(run)
            if later:  # it has found this run's settings, and must give back the caller's instead
                _FOUND[later[0]] += found
            else:
                for library, threads in found:
                    library.set_num_threads(threads)


def parallel_map(function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """`map` on the run's threads. Results keep their order, so sums do not depend on the thread count."""
    pool = _POOL.get()
    return pool.map(function, items) if pool else map(function, items)


def bounded_map(function: Callable[[Item], Value], items: Iterable[Item], at_once: int) -> Iterator[Value]:
    """`parallel_map` with at most `at_once` calls running or waiting to be collected, to bound their memory."""
    pool = _POOL.get()
    if pool is None or at_once < 2:
        yield from map(function, items)
        return
    pending: deque[Future[Value]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) == at_once:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
