"""Two-electron integrals from the compiled kernel: passes that give J and K, and three-index integrals."""

from collections.abc import Iterator, Sequence
from ctypes import byref, c_int
from functools import cached_property, partial
from itertools import pairwise
from operator import call
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib

from flagcore import Array, parallel_map
from flagcore_pyscf.native import KERNEL
from flagcore_pyscf.native.shell_pairs import LANES, PairClass, Shells

_HIGHEST_MOMENTUM = 5
"""The Boys function is tabulated for four such shells."""
_PARTS = 8
_WORTH_THREADS = 500
"""Function pairs."""
_THREE_INDEX = 1e-12

Chunk = tuple[NDArray[np.intp], NDArray[np.intp], Array]


def compiled_repulsion(mol: Any) -> "Repulsion | None":
    usable = not mol.omega and max(map(mol.bas_angular, range(mol.nbas))) <= _HIGHEST_MOMENTUM
    return Repulsion(mol) if usable and KERNEL.available else None


class Repulsion:
    """The basis of one molecule, which is prepared on first use."""

    def __init__(self, mol: Any) -> None:
        self._mol = mol

    @cached_property
    def shells(self) -> Shells:
        return Shells(self._mol)

    @cached_property
    def classes(self) -> list[PairClass]:
        return self.shells.pairs()

    @cached_property
    def table(self) -> NDArray[np.int64]:
        return class_table(self.classes)

    @property
    def contraction(self) -> Any:
        """The sparse matrix that takes orbitals to the kernel's basis, in which all arguments are."""
        return self.shells.contraction

    @cached_property
    def functions(self) -> NDArray[np.intp]:
        """μ and ν of each function pair. A pair that only fills up a batch has −1 for both."""
        return np.hstack([pairs.functions(self.shells.offsets) for pairs in self.classes])

    def pairs_above(self, bound: float) -> int:
        """How many function pairs have a larger Schwarz bound."""
        return sum(int((pairs.bounds > bound).sum()) * pairs.first * pairs.second for pairs in self.classes)

    def unpack(self, coulomb: Array) -> Array:
        """The Coulomb matrix from one column of a packed result."""
        half = np.zeros((self.shells.offsets[-1] + 1,) * 2)
        half[*self.functions] = 2 * coulomb
        return half[:-1, :-1] + half[:-1, :-1].T

    def contract(self, square: Array, products: Array, threshold: float) -> tuple[Array, Array, Array]:
        """J and K of `square` symmetric densities, and J of `products`, in one pass.

        The products and their J are packed, as [function pair, density]. Terms under `threshold` are skipped.
        """
        offsets, largest = self.shells.offsets, self.shell_bounds(square)
        sets = [_padded(packed) for packed in (square[:, *self.functions].T, products)]
        bounds = [self.pair_bounds(np.abs(packed).max(axis=1, initial=0)) for packed in sets]
        parts, stop = self.parts, c_int(0)

        def partial_sums(part: int) -> list[Array]:
            sums = [np.zeros_like(matrices) for matrices in (*sets, square)]
            coulomb = np.array(
                [record(sets[k].shape[1] // LANES, sets[k], bounds[k], sums[k]) for k in range(2)]
            )
            exchange = record(len(square), square.shape[1], len(largest), offsets, square, largest, sums[2])
            arguments = self.table, len(self.table), coulomb, exchange, threshold, part, parts, byref(stop)
            KERNEL.call("contract", *arguments)
            return sums

        try:
            results = parallel_map(partial_sums, range(parts))
            totals = next(results)
            for sums in results:
                for total, summand in zip(totals, sums, strict=True):
                    total += summand
        finally:
            stop.value = 1  # so that an interrupted run need not wait for its threads
        coulomb = np.array([self.unpack(column) for column in totals[0].T[: len(square)]]).reshape(square.shape)
        return coulomb, totals[2] + totals[2].mT, totals[1][:, : products.shape[1]]

    def three_index(self, auxiliary: Any, chunk_bytes: int) -> Iterator[Chunk] | None:
        """The chunks of `ThreeIndex`. None for general contractions, with which libcint is faster."""
        fitting = Shells(auxiliary, undo=False)
        if self.shells.undone or max(max(shape.momenta) for shape in fitting.shapes) > 2 * _HIGHEST_MOMENTUM:
            return None
        return self._chunks(fitting, chunk_bytes // (8 * auxiliary.nao))

    def _chunks(self, fitting: Shells, length: int) -> Iterator[Chunk]:
        singles, order, size = fitting.singles(), self.contraction.indices, int(fitting.offsets[-1])
        bras, back = class_table(singles), np.argsort(fitting.contraction.indices)
        for pairs, ket in zip(self.classes, self.table, strict=True):
            width = LANES * pairs.first * pairs.second
            functions, step = pairs.functions(self.shells.offsets), max(1, length // width)
            fill = partial(KERNEL.call, "three_index", bras, len(bras), fitting.offsets, ket)
            for begin in range(0, len(pairs.bounds), step):
                first, second = functions[:, begin * width : (begin + step) * width]
                same = np.equal(*pairs.shells[begin : begin + step].transpose(1, 0, 2)[:, :, None])
                kept = (first >= 0) & ~(same & (first < second).reshape(len(same), -1, LANES)).ravel()
                rows = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
                values = np.zeros((kept.sum(), size))
                edges = (
                    np.linspace(0, len(same), min(len(same), 2 * lib.num_threads()) + 1).astype(int).tolist()
                )
                calls = [
                    partial(fill, begin + a, begin + b, rows[a * width :], _THREE_INDEX, values, size)
                    for a, b in pairwise(edges)
                ]
                list(parallel_map(call, calls))
                ends = order[first[kept]].astype(np.intp), order[second[kept]].astype(np.intp)
                ordered = values if (np.diff(back) > 0).all() else values[:, back]
                yield np.maximum(*ends), np.minimum(*ends), ordered.T

    @property
    def parts(self) -> int:
        """Into how many a pass is split, for the threads."""
        return max(_PARTS, 2 * lib.num_threads()) if self.functions.shape[1] > _WORTH_THREADS else 1

    def shell_bounds(self, square: Array) -> Array:
        """The largest element of a stack of matrices, for each two shells."""
        starts, largest = self.shells.offsets[:-1], np.abs(square).max(axis=0, initial=0)
        return np.ascontiguousarray(np.maximum.reduceat(np.maximum.reduceat(largest, starts, 0), starts, 1))

    def pair_bounds(self, largest: Array) -> Array:
        """From a bound for each function pair to one for each pair of shells, as [batch, lane]."""
        edges = [*self.table[:, 8], len(largest)]
        return np.concatenate(
            [
                largest[start:stop].reshape(len(pairs.bounds), -1, LANES).max(axis=1)
                for pairs, (start, stop) in zip(self.classes, pairwise(edges), strict=True)
            ]
        )


def _padded(packed: Array) -> Array:
    padded = np.zeros((len(packed), -(-packed.shape[1] // LANES) * LANES))
    padded[:, : packed.shape[1]] = packed
    return padded


def record(*fields: int | NDArray[Any]) -> NDArray[np.int64]:
    """A C struct of 64-bit integers and pointers. The caller keeps the arrays alive."""
    assert all(field.flags.c_contiguous for field in fields if isinstance(field, np.ndarray))
    return np.array(
        [field.ctypes.data if isinstance(field, np.ndarray) else field for field in fields], np.int64
    )


def class_table(classes: Sequence[PairClass]) -> NDArray[np.int64]:
    """The `PairClass` structs of quartets.h."""
    records, batches, functions = [], 0, 0
    for pairs in classes:
        sizes = len(pairs.powers), len(pairs.columns), len(pairs.bounds), int(np.diff(pairs.starts).max())
        indices = pairs.powers, pairs.row_starts, pairs.columns, pairs.starts, pairs.shells
        values = pairs.primitives, pairs.expansion, pairs.bounds
        shape = pairs.momentum, pairs.first, pairs.second
        records.append(record(*shape, *sizes, batches, functions, *indices, *values))
        batches += len(pairs.bounds)
        functions += pairs.bounds.size * pairs.first * pairs.second
    return np.array(records)
