"""Room for integrals, in memory or in a temporary file without a name."""

import tempfile
import weakref
from math import prod

import numpy as np

from flagcore import Array, CalculationError


class Scratch:
    """`size` numbers, which are read and written in contiguous runs."""

    def __init__(self, size: int, memory: int) -> None:
        self._values = np.empty(size) if 8 * size <= memory else None
        if self._values is None:
            self._file = tempfile.TemporaryFile(prefix="flagcore-", buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    @classmethod
    def holding(cls, values: Array) -> "Scratch":
        scratch = cls(0, 0)
        scratch._values = values.ravel()
        return scratch

    def write(self, start: int, values: Array) -> None:
        if self._values is not None:
            self._values[start : start + values.size] = values.ravel()
            return
        try:
            self._file.seek(8 * start)
            unwritten = values.ravel().data.cast("B")
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            raise CalculationError(
                f"the integrals do not fit in {tempfile.gettempdir()} ({error.strerror}); "
                "set TMPDIR to a larger disk, or raise max_memory"
            ) from None

    def read(self, start: int, *shape: int) -> Array:
        """The caller must not change the result, which may be a view."""
        if self._values is not None:
            return self._values[start : start + prod(shape)].reshape(shape)
        self._file.seek(8 * start)
        return np.fromfile(self._file, count=prod(shape)).reshape(shape)
