"""The fitted tensor B, with (μν|λσ) ≈ Σ_P B_Pμν B_Pλσ, served in blocks of P."""

import tempfile
from itertools import pairwise

import numpy as np

from flagcore.linalg import Array
from flagcore.protocols.integrals import ThreeIndex
from flagcore.resources import parallel_map

_BLOCK_BYTES = 2**22
_NEGLIGIBLE = 1e-10
_DEPENDENT = 1e-9
_PANELS = 6


class FittedTensor:
    """Keeps B whole if `memory` allows; or else only its non-negligible pairs μ ≥ ν, in memory or on disk."""

    def __init__(self, source: ThreeIndex, functions: int, memory: int) -> None:
        self._functions = functions
        root, triangular = _inverse_root(source.metric())
        self.size = len(root)
        width = max(8, _BLOCK_BYTES // (8 * functions**2))
        self.slices = [slice(start, min(start + width, self.size)) for start in range(0, self.size, width)]
        self._chunks: list[Array] = []
        # Negligible pairs point at a column of zeros, which comes first.
        self._position = np.zeros((functions, functions), dtype=np.intp)
        pairs = 1
        for rows, columns, values in source.chunks():
            kept = np.flatnonzero(np.maximum(values.max(axis=0), -values.min(axis=0)) > _NEGLIGIBLE)
            rows, columns = rows[kept], columns[kept]
            self._position[rows, columns] = self._position[columns, rows] = pairs + np.arange(len(kept))
            pairs += len(kept)
            if len(kept):
                chunk = _multiply(root, values.take(kept, axis=1), triangular)
                self._chunks.append(chunk if 8 * self.size * pairs <= memory else _on_disk(chunk))
        self._whole: list[Array] | None = None
        self.bytes = min(8 * self.size * pairs, memory)
        if 8 * self.size * (pairs + functions**2) <= memory:
            self._whole = list(parallel_map(self.block, range(len(self.slices))))
            self._chunks, self.bytes = [], 8 * self.size * functions**2

    def block(self, index: int) -> Array:
        """B[P, μ, ν] for P in `slices[index]`."""
        if self._whole is not None:
            return self._whole[index]
        part = self.slices[index]
        zeros = np.zeros((part.stop - part.start, 1))
        packed = np.concatenate([zeros, *(chunk[part] for chunk in self._chunks)], axis=1)
        return packed.take(self._position, axis=1, mode="clip")


def _inverse_root(metric: Array) -> tuple[Array, bool]:
    """R with RᵀR = (P|Q)⁻¹, and whether it is lower triangular."""
    from scipy.linalg import lapack

    factor, failed = lapack.dpotrf(metric, lower=1)
    if not failed and np.diag(factor).min() ** 2 > _DEPENDENT:
        return lapack.dtrtri(factor, lower=1)[0], True
    values, vectors = np.linalg.eigh(metric)
    keep = values > _DEPENDENT
    return (vectors[:, keep] / np.sqrt(values[keep])).T, False


def _multiply(root: Array, values: Array, triangular: bool) -> Array:
    product = np.empty((len(root), values.shape[1]))

    def panel(edges: tuple[int, int]) -> None:
        start, stop = edges
        depth = stop if triangular else len(values)
        np.matmul(root[start:stop, :depth], values[:depth], out=product[start:stop])

    edges = np.linspace(0, len(root), _PANELS + 1).astype(int).tolist()
    list(parallel_map(panel, reversed(list(pairwise(edges)))))
    return product


def _on_disk(chunk: Array) -> Array:
    with tempfile.TemporaryFile() as file:
        chunk.tofile(file)
        file.flush()
        return np.memmap(file, dtype=chunk.dtype, mode="r", shape=chunk.shape)
