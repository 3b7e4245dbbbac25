"""When PySCF's kernels should not use OpenMP."""

from contextlib import AbstractContextManager

from pyscf import lib

_WORTH_THREADS = 2e7


def threads_for(operations: float) -> AbstractContextManager[object]:
    """One thread for a call of a few milliseconds: on a busy machine its barriers would cost far more."""
    context: AbstractContextManager[object] = lib.with_omp_threads(1 if operations < _WORTH_THREADS else None)
    return context
