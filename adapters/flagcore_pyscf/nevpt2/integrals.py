"""Two-electron integrals over orbitals, transformed once for all roots, within a memory limit.

Here i and j are inactive, t and u active, r and s virtual; k and l are occupied, and p and q not inactive.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
from pyscf import ao2mo, gto, lib

from flagcore import Array, Partition
from flagcore_pyscf.nevpt2.scratch import Scratch

_LARGEST_WORK = 2**26
"""In bytes. Larger blocks are no faster."""
_STORED_SHARE, _WORK_SHARE = 1 / 3, 1 / 12
"""Of the memory: for each of the half and the fully transformed integrals, and for one block of work."""


def least_memory(mol: Any, partition: Partition) -> int:
    """Bytes for the smallest blocks: of one pair of shells, of one occupied orbital, and of (tr|us)."""
    functions, upper = mol.nao, partition.active + partition.external
    shell_pair = int(np.diff(mol.ao_loc).max()) ** 2 * (functions**2 // 2 + 2 * partition.occupied * upper)
    orbital = 8 * partition.occupied * upper**2 + 4 * (partition.active * functions) ** 2
    return int(8 * max(shell_pair, orbital))


@dataclass(frozen=True)
class _Tile:
    """(kp|μν) for some pairs μ ≥ ν, at their `places` in the packed triangle."""

    start: int
    places: Any
    width: int


class OrbitalIntegrals:
    """(kp|lq), and the mean field of each pair of active orbitals. `memory` comes on top of the least."""

    def __init__(self, mol: Any, orbitals: Array, partition: Partition, memory: int) -> None:
        self._partition, self._work = partition, min(int(_WORK_SHARE * memory), _LARGEST_WORK)
        size, active, occupied = partition.size, partition.active, partition.occupied
        lower, upper = orbitals[:, :occupied], orbitals[:, partition.internal :]
        self._shape = (upper.shape[1], occupied, upper.shape[1])
        half, tiles = _half_transformed(mol, lower, upper, memory, self._work)
        self._fields_start = occupied * prod(self._shape)
        self._store = Scratch(self._fields_start + (active * size) ** 2, int(_STORED_SHARE * memory))

        def square(k: int, start: int, stop: int) -> Array:
            packed = np.empty((stop - start, mol.nao * (mol.nao + 1) // 2))
            for tile in tiles:
                first = tile.start + (k * upper.shape[1] + start) * tile.width
                packed[:, tile.places] = half.read(first, stop - start, tile.width)
            return np.asarray(lib.unpack_tril(packed))

        for k in range(occupied):
            block = np.empty(self._shape)
            for start, stop in lib.prange(0, len(block), max(1, self._work // (8 * mol.nao**2))):
                block[start:stop] = lib.dot(
                    (lower.T @ square(k, start, stop)).reshape(-1, mol.nao), upper
                ).reshape(stop - start, *self._shape[1:])
            self._store.write(k * block.size, block)
            if k >= partition.internal:
                coulomb = orbitals.T @ square(k, 0, active) @ orbitals
                self._store.write(self._fields_start + (k - partition.internal) * coulomb.size, coulomb)
        i, a, _ = partition.slices
        self.inactive_active = np.empty((partition.internal, active, occupied, active))
        """(it|lu)"""
        for k in range(occupied)[i]:
            self.inactive_active[k] = self._block(k)[:active, :, :active]
        self.active_upper = np.empty((active, upper.shape[1], active, upper.shape[1]))
        """(tp|uq)"""
        for t, k in enumerate(range(occupied)[a]):
            self.active_upper[t] = self._block(k)[:, a]

    def active_field(self, density: Array) -> tuple[Array, Array]:
        """J − ½K of an active density, among the inactive and among the virtual orbitals."""
        (i, _, r), size, active = self._partition.slices, self._partition.size, len(density)
        coulomb = np.zeros((size, size))
        for t, row in enumerate(density):
            pairs = self._store.read(self._fields_start + t * active * size**2, active, size, size)
            coulomb += np.tensordot(row, pairs, 1)
        return (
            coulomb[i, i] - np.einsum("itju,tu->ij", self.inactive_active[:, :, i], density) / 2,
            coulomb[r, r] - np.einsum("trus,tu->rs", self.active_upper[:, active:, :, active:], density) / 2,
        )

    def inactive_blocks(self, inactive: Array, virtual: Array) -> Iterator[Array]:
        """(ip|lq) as [p, l, q] for each i in turn, with the inactive and the virtual orbitals rotated."""
        count, length, active = len(inactive), prod(self._shape), self._partition.active
        step = max(1, self._work // (8 * length))
        for first, last in lib.prange(0, count, step):
            blocks = np.zeros((last - first, length))
            for start, stop in lib.prange(0, count, step):
                blocks += inactive[start:stop, first:last].T @ self._store.read(
                    start * length, stop - start, length
                )
            for block in blocks.reshape(-1, *self._shape):
                block[active:] = np.tensordot(virtual, block[active:], (0, 0))
                block[:, :count] = inactive.T @ block[:, :count]
                block[..., active:] = np.tensordot(block[..., active:], virtual, 1)
                yield block

    def _block(self, k: int) -> Array:
        return self._store.read(k * prod(self._shape), *self._shape)


def _half_transformed(
    mol: Any, lower: Array, upper: Array, memory: int, work: int
) -> tuple[Scratch, list[_Tile]]:
    functions, rows = mol.nao, lower.shape[1] * upper.shape[1]
    pairs, share = functions * (functions + 1) // 2, int(_STORED_SHARE * memory)
    if 8 * rows * pairs <= share and 4 * pairs**2 <= 1.5 * share:
        # With eightfold symmetry the integrals take half the time.
        values = ao2mo.incore.half_e1(mol.intor("int2e", aosym="s8"), (lower, upper), compact=False)
        return Scratch.holding(values), [_Tile(0, slice(None), pairs)]
    half, tiles, filled = Scratch(rows * pairs, share), [], 0
    for places, packed in _shell_blocks(mol, work // (8 * max(pairs, rows))):
        values = np.empty((rows, len(places)))
        for start, stop in lib.prange(0, len(places), max(1, work // (16 * functions**2))):
            left = (lower.T @ lib.unpack_tril(packed[start:stop])).reshape(-1, functions)
            values[:, start:stop] = lib.dot(left, upper).reshape(-1, rows).T
        half.write(filled, values)
        tiles.append(_Tile(filled, places, len(places)))
        filled += values.size
    return half, tiles


def _shell_blocks(mol: Any, most: int) -> Iterator[tuple[Any, Array]]:
    """(μν|λσ) for all λ ≥ σ and about `most` pairs μ ≥ ν at a time, with the places of those."""
    name, arguments, offsets = mol._add_suffix("int2e"), (mol._atm, mol._bas, mol._env), mol.ao_loc
    integrals = partial(
        gto.moleintor.getints, name, *arguments, cintopt=gto.moleintor.make_cintopt(*arguments, name)
    )
    edges = [0]
    for shell in range(1, mol.nbas):
        if (offsets[shell + 1] - offsets[edges[-1]]) ** 2 > most:
            edges.append(shell)
    ranges = list(pairwise([*edges, mol.nbas]))
    for count, first in enumerate(ranges, 1):
        for second in ranges[:count]:
            mu, nu = np.ix_(*(np.arange(offsets[start], offsets[stop]) for start, stop in (first, second)))
            places = (mu * (mu + 1) // 2 + nu)[mu >= nu]
            values = integrals(
                (*first, *second, 0, mol.nbas, 0, mol.nbas), aosym="s4" if first == second else "s2kl"
            )
            yield places, values.reshape(len(places), -1)
