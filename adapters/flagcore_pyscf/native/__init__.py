"""Compiled kernels. Each is optional: without it, PySCF's own routines give the same numbers more slowly."""

import os
from ctypes import CDLL
from functools import cache

from flagcore_pyscf.loading import has_avx2
from flagcore_pyscf.native.build import FOLDER, X86, failure_path, library_path

_PURPOSES = {"repulsion": "the integrals", "ci": "the CI"}


def library(name: str) -> CDLL | None:
    """The kernel from `name`.c, unless it is not built, cannot run here, or FLAGCORE_KERNELS is 0."""
    kernel = _kernel_or_reason(name)
    return None if isinstance(kernel, str) else kernel


def kernel_notes() -> list[str]:
    """One sentence on the kernels that are missing and why, or none."""
    found = {purpose: _kernel_or_reason(name) for name, purpose in _PURPOSES.items()}
    reasons = {purpose: reason for purpose, reason in found.items() if isinstance(reason, str)}
    if not reasons:
        return []
    return [
        f"there is no compiled kernel for {' or '.join(reasons)}, so runs give the same answers several times "
        f"more slowly: {'; '.join(dict.fromkeys(reasons.values()))}"
    ]


def _kernel_or_reason(name: str) -> CDLL | str:
    return "FLAGCORE_KERNELS is 0" if os.environ.get("FLAGCORE_KERNELS") == "0" else _loaded(name)


@cache
def _loaded(name: str) -> CDLL | str:
    if X86 and not has_avx2():
        return "this processor lacks AVX2 or FMA"
    if (path := library_path(name)).exists():
        try:
            return CDLL(str(path))
        except OSError as error:
            return f"its library does not load ({error})"
    remedy = f"with a working C compiler in CC, run python {FOLDER / 'build.py'}"
    try:
        return f"at installation {failure_path(name).read_text(encoding='utf-8')}; {remedy}"
    except OSError:
        return f"the present sources have not been compiled; {remedy}"
