"""Sigma vectors and density matrices over determinants, from the kernels of ci.c.

Between states of spin 0 or ½, each of the three components of a triplet pair of electrons gives the same
matrix element. The pairs of opposite spin then stand for all, with the integrals 2(pq|rs) − (ps|rq), provided
that the product is projected on that spin. A singlet's c[I, J] is also symmetric, which halves the work.
"""

from collections.abc import Callable
from ctypes import Structure, c_int64, c_void_p, pointer
from functools import cached_property, partial
from itertools import pairwise
from math import comb
from typing import Any

import numpy as np

from flagcore import Array, parallel_map
from flagcore_ci.native import KERNEL
from flagcore_ci.strings import Indices, Product, Sector, creations, occupations, strings

_TASK_OPERATIONS = 2e7
"""Multiplications that are worth handing to a thread."""
_MAX_TASKS = 16
_PANEL = 24
_IRREPS = 8
_SINGLE_PRECISION_DETERMINANTS = 1e4


class _Table(Structure):
    """`Creations` as the kernels read it."""

    _fields_ = (
        *((name, c_int64) for name in ("count", "width", "strings")),
        *((name, c_void_p) for name in ("added", "address", "sign")),
    )

    def __init__(self, orbitals: int, count: int, rank: int) -> None:
        parts = creations(orbitals, count, rank) if count else np.zeros((3, 0, 0))
        self.arrays = [np.ascontiguousarray(part, np.int32) for part in parts]
        super().__init__(*self.arrays[0].shape, comb(orbitals, count), *(a.ctypes.data for a in self.arrays))

    @property
    def couplings(self) -> int:
        return int(self.count * self.width**2)


class CompiledKernels:
    """For an active space with two electrons or more. Results do not depend on the number of threads."""

    def __init__(self, orbitals: int, electrons: tuple[int, int]) -> None:
        self._orbitals, self._electrons = orbitals, electrons
        self._alpha, self._beta = (_Table(orbitals, count, 1) for count in electrons)
        self._singlet, self._low_spin = electrons[0] == electrons[1], electrons[0] - electrons[1] < 2
        self._shape = int(self._alpha.strings), int(self._beta.strings)
        self.single_precision = self._shape[0] * self._shape[1] > _SINGLE_PRECISION_DETERMINANTS
        self._pairs = {
            spin: _Table(orbitals, count, 2)
            for spin, count in enumerate(electrons)
            if count > 1 and not self._low_spin
        }
        self._no_labels = [np.zeros(count, np.uint8) for count in self._shape]
        self._operations = self._alpha.couplings * self._beta.couplings / (1 + self._singlet)

    def matrix(self, one_body: Array, two_body: Array, determinants: Indices) -> Array:
        """H among the `determinants`."""
        places = np.unravel_index(determinants, self._shape)
        bits = np.stack([listed[at] for listed, at in zip(self._strings, places, strict=True)], axis=1)
        integrals, matrix = self._absorbed(one_body, two_body), np.empty((len(bits),) * 2)
        KERNEL.call("hamiltonian_matrix", self._orbitals, integrals, len(bits), bits, matrix)
        return matrix

    def operator(self, one_body: Array, two_body: Array, precision: type) -> Product:
        """c ↦ Hc, but for parts of another spin than that of c."""
        size, integrals, suffix = self._orbitals, self._absorbed(one_body, two_body), np.dtype(precision).name
        antisymmetric = integrals - integrals.transpose(0, 3, 2, 1)
        p, r = np.tril_indices(size, -1)
        same: Array = np.ascontiguousarray(antisymmetric[p[:, None], p, r[:, None], r], precision)
        opposite = (integrals + antisymmetric) * (1 + self._singlet) if self._low_spin else integrals
        signs = 1 - 2 * (np.add.outer(range(size), range(size)) & 1)
        opposite = np.ascontiguousarray((signs * opposite).transpose(1, 0, 3, 2), precision)

        def product(vector: Array, sector: Sector | None) -> Array:
            vector = np.ascontiguousarray(vector, precision)
            sigma: Array = np.zeros(vector.shape, precision)
            labels = self._labels(sector) if sector else self._no_labels
            kernel = partial(KERNEL.call, f"opposite_spin_sigma_{suffix}", *self._spaces)
            for tasks in self._rounds:
                _each(lambda chosen: kernel(chosen, len(chosen), *labels, opposite, vector, sigma), tasks)
            for spin, pairs in self._pairs.items():
                steps, others = (1, self._shape[1]) if spin else (self._shape[1], 1), self._shape[1 - spin]
                panels = partial(KERNEL.call, f"same_spin_sigma_{suffix}", len(same), pointer(pairs), *steps)
                ranges = _ranges(others, pairs.couplings * others, _PANEL)
                _each(lambda ends, panels=panels: panels(*ends, same, vector, sigma), ranges)
            return sigma

        return product

    def densities(self, bra: Array, ket: Array) -> tuple[Array, Array]:
        """⟨bra|E_pq|ket⟩ and ⟨bra|e_pqrs|ket⟩, in the precision of the vectors."""
        mixed = self._opposite_spin_density(bra, ket) if self._electrons[1] else np.zeros((self._orbitals,) * 4)
        two = mixed + mixed.transpose(2, 3, 0, 1)
        if self._singlet:  # the other triangle
            two = 2 * two
        if self._low_spin:
            two = 2 * two - two.transpose(0, 3, 2, 1)
        for spin in self._pairs:
            two = two + self._same_spin_density(spin, bra, ket)
        return np.einsum("pqrr", two) / (sum(self._electrons) - 1), np.ascontiguousarray(two)

    def _opposite_spin_density(self, bra: Array, ket: Array) -> Array:
        kernel, size = f"opposite_spin_density_{ket.dtype.name}", self._orbitals
        short, links = np.arange(self._alpha.count, dtype=np.int32), self._links

        def part(ends: tuple[int, int]) -> Array:
            chosen, density = short[slice(*ends)], np.zeros((size,) * 4, ket.dtype)
            KERNEL.call(kernel, *self._spaces, chosen, len(chosen), *links, bra, ket, density)
            return density.astype(float, copy=False)

        density = _total(part, _ranges(len(short), self._operations))
        if bra is ket:
            r, s = np.tril_indices(size, -1)
            density[:, :, s, r] = density[:, :, r, s].swapaxes(0, 1)
        return density.swapaxes(0, 1)

    def _same_spin_density(self, spin: int, bra: Array, ket: Array) -> Array:
        pairs, kernel = self._pairs[spin], f"same_spin_density_{ket.dtype.name}"
        bra, ket = (np.ascontiguousarray(vector.T if spin else vector) for vector in (bra, ket))
        p, r = np.tril_indices(self._orbitals, -1)

        def part(ends: tuple[int, int]) -> Array:
            density = np.zeros((len(p),) * 2)
            KERNEL.call(kernel, len(p), pointer(pairs), ket.shape[1], *ends, bra, ket, density)
            return density

        two = np.zeros((self._orbitals,) * 4)
        two[p[:, None], p, r[:, None], r] = _total(part, _ranges(pairs.count, pairs.couplings * ket.shape[1]))
        two = two - two.transpose(0, 3, 2, 1)
        return two - two.transpose(2, 1, 0, 3)

    def _absorbed(self, one_body: Array, two_body: Array) -> Array:
        """The g of H = ½ Σ g_pqrs e_pqrs, symmetrised, since no residual could fall below its asymmetry."""
        integrals = two_body + np.multiply.outer(
            one_body, np.eye(self._orbitals) * 2 / (sum(self._electrons) - 1)
        )
        for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
            integrals = integrals + integrals.transpose(axes)
        return np.ascontiguousarray(integrals / 8, float)

    def _labels(self, sector: Sector) -> list[Any]:
        """For each alpha and each beta string a number. They are equal in the determinants of the `sector`."""
        alpha, beta = (
            np.bitwise_xor.reduce(occupations(listed, self._orbitals) * sector.orbital_irreps, axis=1)
            for listed in self._strings
        )
        return [(labels % _IRREPS).astype(np.uint8) for labels in (alpha ^ sector.irrep, beta)]

    @property
    def _spaces(self) -> tuple[Any, ...]:
        return self._orbitals, pointer(self._alpha), pointer(self._beta), self._singlet

    @cached_property
    def _strings(self) -> list[Indices]:
        return [strings(self._orbitals, count) for count in self._electrons]

    @cached_property
    def _rounds(self) -> list[list[Any]]:
        """Lists of short alpha strings. Those of one round write to different rows, so they can run at once.

        Two strings that reach the same row differ in one orbital, and so in their sums of orbitals modulo n.
        """
        if not self._electrons[1]:
            return []
        if self._operations < 2 * _TASK_OPERATIONS:
            return [[np.arange(self._alpha.count, dtype=np.int32)]]
        colours, rounds = self._alpha.arrays[0].sum(axis=1) % self._orbitals, []
        for colour in range(self._orbitals):
            short = np.flatnonzero(colours == colour).astype(np.int32)
            tasks = len(_ranges(len(short), self._operations / self._orbitals))
            rounds.append([short[task::tasks].copy() for task in range(tasks)])
        return rounds

    @cached_property
    def _links(self) -> tuple[Any, Indices]:
        """The `Link`s of the beta strings, by (r, s), sign and short string, and where each list begins."""
        added, address, sign = (part[:, :, None] for part in self._beta.arrays)
        via, count = np.arange(len(added), dtype=np.int32)[:, None, None], 2 * self._orbitals**2
        links = np.stack(np.broadcast_arrays(address, address.mT, via), axis=-1).reshape(-1, 3)
        links = np.concatenate([links, np.full((count, 3), len(added) + 1, np.int32)])
        lists = np.append(2 * (added * self._orbitals + added.mT) + (sign == sign.mT), np.arange(count))
        order = np.argsort(lists, kind="stable")
        return links[order], np.searchsorted(lists[order], np.arange(count))


def _ranges(count: int, operations: float, multiple: int = 1) -> list[tuple[int, int]]:
    """range(`count`) in pieces for the threads."""
    tasks = min(max(1, round(operations / _TASK_OPERATIONS)), _MAX_TASKS)
    step = multiple * max(1, -(-count // (tasks * multiple)))
    return list(pairwise([*range(0, count, step), count]))


def _each(work: Callable[..., Any], tasks: list[Any]) -> list[Any]:
    return list(parallel_map(work, tasks) if len(tasks) > 1 else map(work, tasks))


def _total(work: Callable[..., Array], tasks: list[Any]) -> Array:
    return np.asarray(sum(parallel_map(work, tasks) if len(tasks) > 1 else map(work, tasks)))
