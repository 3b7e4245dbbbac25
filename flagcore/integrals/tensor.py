"""The fitted tensor B, with (μν|λσ) ≈ Σ_P B_Pμν B_Pλσ, served in blocks of P."""

import tempfile
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flagcore.linalg import Array
from flagcore.protocols.integrals import ThreeIndex
from flagcore.resources import parallel_map

_BLOCK_ELEMENTS = 2**19
_DEPENDENT = 1e-9
_PANELS = 6
_BAND = 96
_NATURAL = 1e-2
"""A natural auxiliary function is kept if Σ_μν B²_Pμν is over this share of 1/N: errors add up with size."""
_REDUNDANT = 4
"""With fewer auxiliary functions than this for each basis function, hardly any would be dropped."""


@dataclass(frozen=True)
class _Band:
    """Some columns of B_P, the rows in which they are not negligible, and where those elements are packed."""

    columns: slice
    rows: NDArray[np.intp]
    position: NDArray[np.intp]


@dataclass(frozen=True)
class Block:
    """B for some P: `values[P, μ, ν]`, or with `bands` the packed `values[P, pair]`."""

    values: NDArray[Any]
    bands: list[_Band]

    def halves(self, *orbitals: NDArray[Any]) -> list[NDArray[Any]]:
        """(P|iμ) for each set of orbitals, which are given in rows."""
        if not self.bands:
            return [rows @ self.values for rows in orbitals]
        results = [np.empty((len(self.values), *rows.shape), self.values.dtype) for rows in orbitals]
        for band in self.bands:
            unpacked = self.values.take(band.position, axis=1, mode="clip")
            for rows, result in zip(orbitals, results, strict=True):
                np.matmul(rows[:, band.rows], unpacked, out=result[:, :, band.columns])
        return results

    def combined(self, weights: NDArray[Any]) -> NDArray[Any]:
        """Σ_P weights_P B_P, in the form that `FittedTensor.square` takes."""
        return np.asarray(weights @ self.values.reshape(len(weights), -1))


class FittedTensor:
    """Keeps B whole if `memory` allows; or else only its non-negligible pairs μ ≥ ν, in memory or on disk.

    A tensor that is not `precise` is cut down to its natural auxiliary functions and rounded to single
    precision. Both are done once, so the energy stays a smooth function of the orbitals.
    """

    def __init__(self, source: ThreeIndex, functions: int, memory: int, precise: bool) -> None:
        self._type: type = np.float64 if precise else np.float32
        self._chunks: list[NDArray[Any]] = []
        # Negligible pairs point at a column of zeros, which comes first.
        self._position = np.zeros((functions, functions), dtype=np.intp)
        self.size, pairs = self._fit(source, 1e-10 if precise else 1e-7, memory)
        # Finding the natural functions takes four square matrices.
        room = self.size * (4 * pairs + 32 * self.size) <= memory
        if room and not precise and self.size > _REDUNDANT * functions:
            self.size = self._compress()
        pair_bytes = self.size * np.dtype(self._type).itemsize
        width = max(8, _BLOCK_ELEMENTS // functions**2)
        self.slices = [slice(start, min(start + width, self.size)) for start in range(0, self.size, width)]
        self._whole: NDArray[Any] | None = None
        self.bytes = min(pair_bytes * pairs, memory)
        self._bands = _bands(self._position)
        if pair_bytes * (pairs + functions**2) <= memory:
            whole = np.empty((self.size, functions, functions), self._type)

            def unpack(part: slice) -> None:
                self._packed(part, self._type).take(self._position, axis=1, mode="clip", out=whole[part])

            list(parallel_map(unpack, self.slices))
            self._whole, self._chunks, self.bytes = whole, [], whole.nbytes

    def block(self, part: slice, dtype: type) -> Block:
        """For P in one of `slices`."""
        if self._whole is None:
            return Block(self._packed(part, dtype), self._bands)
        return Block(self._whole[part].astype(dtype, copy=False), [])

    def square(self, combined: Array) -> Array:
        return combined[self._position] if self._whole is None else combined.reshape(self._position.shape)

    def _fit(self, source: ThreeIndex, negligible: float, memory: int) -> tuple[int, int]:
        """Fill the chunks, and count the auxiliary functions and the pairs."""
        root, triangular = _inverse_root(source.metric())
        pair_bytes, pairs = len(root) * np.dtype(self._type).itemsize, 1
        for rows, columns, values in source.chunks():
            kept = np.flatnonzero(np.maximum(values.max(axis=0), -values.min(axis=0)) > negligible)
            rows, columns = rows[kept], columns[kept]
            self._position[rows, columns] = self._position[columns, rows] = pairs + np.arange(len(kept))
            pairs += len(kept)
            if len(kept):
                chunk = self._multiply(root, values.take(kept, axis=1), triangular)
                self._chunks.append(chunk if pair_bytes * pairs <= memory else _on_disk(chunk))
        return len(root), pairs

    def _compress(self) -> int:
        """Turn to natural auxiliary functions (Kállay, J. Chem. Phys. 141, 244113, 2014), and count them.

        A fitting basis serves many orbital bases, so much of it is idle in any one of them.
        """
        # Counting both μν and νμ, in double precision, keeps the molecule's symmetry.
        repeats = np.sqrt(np.bincount(self._position.ravel())[1:])
        scales = np.split(repeats, np.cumsum([chunk.shape[1] for chunk in self._chunks[:-1]], dtype=int))

        def gram(part: int) -> Array:
            total = np.zeros((len(self._chunks[0]),) * 2)
            for chunk, scale in zip(self._chunks[part::2], scales[part::2], strict=True):
                scaled = chunk * scale
                total += scaled @ scaled.T
            return total

        weights, natural = np.linalg.eigh(np.add(*parallel_map(gram, range(2))))
        kept: NDArray[Any] = np.ascontiguousarray(
            natural[:, weights > _NATURAL / len(self._position)].T, self._type
        )
        for index, chunk in enumerate(self._chunks):
            self._chunks[index] = self._multiply(kept, chunk, False)
        return len(kept)

    def _packed(self, part: slice, dtype: type) -> NDArray[Any]:
        zeros = np.zeros((part.stop - part.start, 1), self._type)
        return np.concatenate([zeros, *(chunk[part] for chunk in self._chunks)], axis=1, dtype=dtype)

    def _multiply(self, root: Array, values: Array, triangular: bool) -> NDArray[Any]:
        product: NDArray[Any] = np.empty((len(root), values.shape[1]), self._type)

        def panel(edges: tuple[int, int]) -> None:
            start, stop = edges
            depth = stop if triangular else len(values)
            product[start:stop] = root[start:stop, :depth] @ values[:depth]

        edges = np.linspace(0, len(root), _PANELS + 1).astype(int).tolist()
        list(parallel_map(panel, reversed(list(pairwise(edges)))))
        return product


def _bands(position: NDArray[np.intp]) -> list[_Band]:
    edges = np.linspace(0, len(position), len(position) // _BAND + 2).astype(int).tolist()
    columns = [slice(start, stop) for start, stop in pairwise(edges)]
    rows = [np.flatnonzero(position[:, part].any(axis=1)) for part in columns]
    return [_Band(part, kept, position[kept, part]) for part, kept in zip(columns, rows, strict=True)]


def _inverse_root(metric: Array) -> tuple[Array, bool]:
    """R with RᵀR = (P|Q)⁻¹, and whether it is lower triangular."""
    from scipy.linalg import lapack

    factor, failed = lapack.dpotrf(metric, lower=1)
    if not failed and np.diag(factor).min() ** 2 > _DEPENDENT:
        return lapack.dtrtri(factor, lower=1)[0], True
    values, vectors = np.linalg.eigh(metric)
    keep = values > _DEPENDENT
    return (vectors[:, keep] / np.sqrt(values[keep])).T, False


def _on_disk(chunk: NDArray[Any]) -> NDArray[Any]:
    with tempfile.TemporaryFile() as file:
        chunk.tofile(file)
        file.flush()
        return np.memmap(file, dtype=chunk.dtype, mode="r", shape=chunk.shape)
