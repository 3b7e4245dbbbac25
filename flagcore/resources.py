"""Threads and memory.

The BLAS pools of NumPy, SciPy and a host code spin against each other and against OpenMP. During a run
every BLAS therefore has one thread, and flagcore spreads its large products over a pool of its own.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import TypeVar

import psutil
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Value = TypeVar("Value")

_CGROUP = Path("/sys/fs/cgroup")
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("flagcore_pool", default=None)


@dataclass
class _Machine:
    tenants: int = 1


_MACHINE = _Machine()


def share_machine(tenants: int) -> None:
    """Tell this process that it is one of several workers, which divide the cores and the memory."""
    _MACHINE.tenants = tenants


def thread_count(requested: int | None) -> int:
    """The threads of a run with this value of the option `threads`."""
    return requested or max(1, _usable_cores() // _MACHINE.tenants)


def _usable_cores() -> int:
    """OMP_NUM_THREADS if set, or else the cores that this process may use."""
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0]
    return int(requested) if requested.isdigit() and int(requested) > 0 else granted_cores()


def granted_cores() -> int:
    """The cores that the system lets this process use, however many threads it starts."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [ceil(numbers[0] / numbers[1]) for numbers in _cgroup_numbers("cpu.max") if len(numbers) == 2]
    return min([cores, *quotas])


def available_memory() -> int:
    """Bytes that the machine has free and that its control groups allow."""
    limits = [*_cgroup_numbers("memory.max"), *_cgroup_numbers("memory.limit_in_bytes")]
    return (
        min([int(psutil.virtual_memory().available), *(numbers[0] for numbers in limits)]) // _MACHINE.tenants
    )


def _cgroup_numbers(name: str, membership: Path = Path("/proc/self/cgroup")) -> Iterator[list[int]]:
    """The limit `name` of each control group around this process. Batch systems set it on a parent."""
    lines = membership.read_text().splitlines() if membership.exists() else []
    for line in lines:
        _, controller, group = line.split(":", 2)
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            try:
                numbers = [int(word) for word in (_CGROUP / controller / folder / name).read_text().split()]
            except (OSError, ValueError):  # absent, or "max"
                continue
            yield numbers


@contextmanager
def controlled_threads(count: int | None) -> Iterator[None]:
    """Use `count` threads inside, or all there are, and give the caller's settings back afterwards."""
    count = thread_count(count)
    with threadpool_limits({"blas": 1, "openmp": count}), ThreadPoolExecutor(count) as pool:
        token = _POOL.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _POOL.reset(token)


def parallel_map(function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """`map` on the run's threads. Results keep their order, so sums do not depend on the thread count."""
    pool = _POOL.get()
    return pool.map(function, items) if pool else map(function, items)
