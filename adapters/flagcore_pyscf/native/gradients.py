"""The two-electron part of nuclear derivatives from the compiled kernel, with exact or fitted integrals."""

from collections.abc import Sequence
from ctypes import byref, c_int
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flagcore import Array, Densities, parallel_map
from flagcore_pyscf.native import KERNEL
from flagcore_pyscf.native.repulsion import Repulsion, class_table, record
from flagcore_pyscf.native.shell_pairs import LANES, PairClass, Shells

_NEGLIGIBLE = 1e-12
"""An integral whose bound times its density is smaller is skipped, which moves a gradient by about 1e-9."""
_HIGHEST_MOMENTUM = 20
"""Of a derivative's four shells together, for which the Boys function is tabulated."""
_CHUNK = 2**18
"""Elements of a work array."""


class _Slopes:
    """The `PairSlopes` structs of forces.h, and the arrays that they point to."""

    def __init__(self, classes: Sequence[PairClass]) -> None:
        self._arrays = [pairs.slopes() for pairs in classes]
        self.table = np.array([record(*each) for each in self._arrays])


def _by_atom(forces: Array, shells: Shells, atoms: int) -> Array:
    """From [..., shell, axis, lane]."""
    return np.asarray(np.equal.outer(np.arange(atoms), shells.atoms) @ forces.sum(axis=-1))


class _PairDensity:
    """The `PairDensity` of gradient_passes.h, in the kernel's basis."""

    def __init__(self, repulsion: Repulsion, densities: Densities) -> None:
        orbitals, (first, second) = repulsion.contraction @ densities.orbitals, repulsion.functions
        terms = [
            (orbitals @ a @ orbitals.T, orbitals @ b @ orbitals.T, j, k) for a, b, j, k in densities.products
        ]
        exchanged = [matrix for a, b, _, k in terms if k for matrix in _balanced(k / 4 * a, b)]
        self.exchanged = np.reshape(exchanged, (-1, len(orbitals), len(orbitals)))
        columns = [j / 2 * a[first, second] for a, _, j, _ in terms] + [b[first, second] for _, b, *_ in terms]
        products = np.ascontiguousarray(np.reshape(columns, (-1, len(first))).T)
        self._factors = products, _active_factors(orbitals, densities.two_particle, first, second)
        self._bounds = [
            np.stack(
                [repulsion.pair_bounds(np.sqrt(np.einsum("fk,fk->f", h, h))) for h in np.hsplit(own, 2)], 1
            )
            for own in self._factors
        ]

    def record(self, offsets: NDArray[np.int32], largest: Array) -> NDArray[np.int64]:
        parts = [
            (own.shape[1] // 2, own, bounds) for own, bounds in zip(self._factors, self._bounds, strict=True)
        ]
        square = self.exchanged
        return record(
            *parts[0], *parts[1], len(square), square.shape[1], len(largest), offsets, square, largest, 0
        )


def _balanced(first: Array, second: Array) -> tuple[Array, Array]:
    """The same product from factors of one size, which one bound then describes."""
    ratio = np.sqrt(np.linalg.norm(second) / (np.linalg.norm(first) or 1.0)) or 1.0
    return first * ratio, second / ratio


def _active_factors(
    orbitals: Array, tensor: Array | None, first: NDArray[np.intp], second: NDArray[np.intp]
) -> Array:
    """[function pair, (U, V)] for Σ tensor_puvw (pu|vw), with a column of each for v ≥ w."""
    if tensor is None or not tensor.size:
        return np.zeros((len(first), 0))
    wide, active = (orbitals[:, orbitals.shape[1] - n :] for n in tensor.shape[:2])
    v, w = np.tril_indices(tensor.shape[1])
    half = np.tensordot(wide, (tensor[:, :, v, w] + tensor[:, :, w, v]) / np.where(v == w, 16, 8), 1)
    factors, step = np.empty((len(first), 2, len(v))), 1 + _CHUNK // half[0].size
    for part in (slice(start, start + step) for start in range(0, len(first), step)):
        left, right = active[first[part]], active[second[part]]
        factors[part, :1] = right[:, None] @ half[first[part]] + left[:, None] @ half[second[part]]
        factors[part, 1] = left[:, v] * right[:, w] + left[:, w] * right[:, v]
    return factors.reshape(len(first), -1)


class Gradients:
    """For one molecule of so many `atoms`."""

    def __init__(self, repulsion: Repulsion, atoms: int) -> None:
        self.repulsion, self._atoms = repulsion, atoms

    @cached_property
    def slopes(self) -> _Slopes:
        return _Slopes(self.repulsion.classes)

    def takes(self, auxiliary: Any = None) -> bool:
        """Whether the kernel has the angular momenta of exact integrals, or with an `auxiliary` basis."""
        own = max(pairs.momentum for pairs in self.repulsion.classes)
        other = own if auxiliary is None else max(map(auxiliary.bas_angular, range(auxiliary.nbas)))
        return bool(own + other < _HIGHEST_MOMENTUM)

    def exact_bytes(self, densities: Densities) -> int:
        """What a pass holds for these."""
        size = 0 if densities.two_particle is None else densities.two_particle.shape[1]
        products, functions = len(densities.products), int(self.repulsion.shells.offsets[-1])
        pairs = len(self.repulsion.functions.T)
        return 8 * (pairs * (size * (size + 1) + 2 * products) + 4 * products * functions**2)

    def exact(self, densities: Sequence[Densities]) -> Array:
        """In one pass; shape (n_densities, n_atoms, 3)."""
        repulsion, shells, stop = self.repulsion, self.repulsion.shells, c_int(0)
        own = [_PairDensity(repulsion, each) for each in densities]
        largest = np.max(
            [repulsion.shell_bounds(each.exchanged) * len(each.exchanged) ** 0.5 for each in own], axis=0
        )
        records = np.array([each.record(shells.offsets, largest) for each in own])
        classes = repulsion.table, self.slopes.table, len(repulsion.table)

        def partial_sum(part: int) -> Array:
            forces = np.zeros((len(own), len(shells.atoms), 3, LANES))
            share = part, repulsion.parts, byref(stop)
            KERNEL.call("gradients", *classes, records, len(own), shells.atoms, _NEGLIGIBLE, forces, *share)
            return forces

        try:
            return 8 * _by_atom(
                np.sum(list(parallel_map(partial_sum, range(repulsion.parts))), axis=0), shells, self._atoms
            )
        finally:
            stop.value = 1  # so that an interrupted run need not wait for its threads

    def three_index(self, fitting: "Fitting", begin: int, weights: Array) -> Array:
        """The derivatives of Σ weights (P|μν), for symmetric weights [P, μ, ν] in the kernel's bases.

        The functions P are those of whole shells, from `begin` on.
        """
        shells, table = self.repulsion.shells, self.repulsion.table
        count = len(fitting.shells.atoms)
        on_basis, on_fitting = (np.zeros((n, 3, LANES)) for n in (len(shells.atoms), count + 1))
        sizes = len(fitting.table), begin, *weights.shape[:2]
        auxiliary = record(
            *sizes, fitting.table, fitting.slopes.table, fitting.shells.offsets, weights, on_fitting
        )
        kets = table, self.slopes.table, len(table), shells.offsets
        KERNEL.call("three_index_gradients", auxiliary, *kets, _NEGLIGIBLE, on_basis)
        return 2 * (
            _by_atom(on_basis, shells, self._atoms) + _by_atom(on_fitting[1:], fitting.shells, self._atoms)
        )


class Fitting:
    """An auxiliary basis for the kernel. Its function k is PySCF's `order`[k]."""

    def __init__(self, auxiliary: Any) -> None:
        self.shells = Shells(auxiliary, undo=False)
        self._classes, self.order = self.shells.singles(), self.shells.contraction.indices
        self.table, self.slopes = class_table(self._classes), _Slopes(self._classes)
