"""Importing PySCF so that its own BLAS is fast."""

import os
import sys
from importlib import import_module

_KERNELS = "OPENBLAS_CORETYPE"


def _has_avx2() -> bool:
    features = getattr(import_module("numpy._core._multiarray_umath"), "__cpu_features__", {})
    return bool(features.get("AVX2") and features.get("FMA3"))


def load_pyscf() -> None:
    """Import PySCF with the AVX2 kernels of its OpenBLAS, unless the user has chosen others.

    That library takes its slowest kernels on a processor newer than itself. NumPy and SciPy choose first.
    """
    if "pyscf" in sys.modules or _KERNELS in os.environ or not _has_avx2():
        return
    import_module("scipy.linalg")
    os.environ[_KERNELS] = "Haswell"
    try:
        import_module("pyscf")
    finally:
        del os.environ[_KERNELS]
