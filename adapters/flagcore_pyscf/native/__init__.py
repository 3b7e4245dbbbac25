"""Compiled kernels. Each is optional: without it, PySCF's own routines give the same numbers more slowly."""

import os
from ctypes import CDLL
from functools import cache

from flagcore_pyscf.loading import has_avx2
from flagcore_pyscf.native.build import X86, library_path


def library(name: str) -> CDLL | None:
    """The kernel from `name`.c, unless it is not built, cannot run here, or FLAGCORE_KERNELS is 0."""
    return None if os.environ.get("FLAGCORE_KERNELS") == "0" else _loaded(name)


@cache
def _loaded(name: str) -> CDLL | None:
    if X86 and not has_avx2():
        return None
    try:
        return CDLL(str(library_path(name)))
    except OSError:
        return None
