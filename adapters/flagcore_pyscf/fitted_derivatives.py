"""The two-electron part of nuclear derivatives with fitted integrals.

With C = (P|Q)⁻¹(Q|pq) and Z = ∂E/∂(P|pq), the derivative is Σ Z_Ppq (P|pq)′ − ½ Σ Z_Ppq C_Qpq (P|Q)′.
"""

import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import gto, lib

from flagcore import Array, Densities, parallel_map
from flagcore_pyscf.derivatives import has_two_electron_part
from flagcore_pyscf.native.gradients import Fitting, Gradients
from flagcore_pyscf.native.repulsion import Chunk
from flagcore_pyscf.threads import omp_threads

_DEPENDENT = 1e-9
"""As in the core: eigenvectors of the metric under this are dropped."""
_LARGEST_BATCH, _SMALLEST_BATCH = 2**26, 2**22


def fitted_derivatives(
    mol: Any,
    auxiliary: Any,
    densities: Sequence[Densities],
    memory: int,
    chunks: Callable[[], Iterable[Chunk]],
    kernel: Gradients | None,
) -> Array:
    """Shape (n_densities, n_atoms, 3). Fitting coefficients that do not fit in `memory` bytes go to a file."""
    result = np.zeros((len(densities), mol.natm, 3))
    if any(map(has_two_electron_part, densities)):
        shared = _Pass(mol, auxiliary, memory, chunks, kernel if kernel and kernel.takes(auxiliary) else None)
        for total, each in zip(result, densities, strict=True):
            total += shared.derivative(each) if has_two_electron_part(each) else 0.0
    return result


class _Pass:
    """What all densities share: the metric, and the integrals (P|μν) if they fit."""

    def __init__(
        self,
        mol: Any,
        auxiliary: Any,
        memory: int,
        chunks: Callable[[], Iterable[Chunk]],
        kernel: Gradients | None,
    ) -> None:
        self._mol, self._auxiliary, self._joint = mol, auxiliary, gto.conc_mol(mol, auxiliary)
        self._kernel, self._fitting = kernel, kernel and Fitting(auxiliary)
        self._memory, self._work = memory // 2, int(np.clip(memory // 4, _SMALLEST_BATCH, _LARGEST_BATCH))
        self._inverse, self._stored = _inverse(auxiliary.intor("int2c2e", hermi=1)), None
        self._metric_slopes = auxiliary.intor("int2c2e_ip1")
        if (size := 4 * auxiliary.nao * mol.nao * (mol.nao + 1)) < memory // 4:
            self._memory -= size
            self._stored = np.zeros((mol.nao * (mol.nao + 1) // 2, auxiliary.nao))
            for rows, columns, values in chunks():
                self._stored[rows * (rows + 1) // 2 + columns] = values.T

    def derivative(self, densities: Densities) -> Array:
        orbitals, auxiliary = densities.orbitals, self._auxiliary
        shape = auxiliary.nao, orbitals.shape[1] * (orbitals.shape[1] + 1) // 2
        with tempfile.TemporaryFile() as file:
            fits = 8 * np.prod(shape) < self._memory
            fitted: Any = np.empty(shape) if fits else np.memmap(file, float, "w+", shape=shape)

            def transform(shells: tuple[int, int]) -> None:
                part = slice(*auxiliary.ao_loc[list(shells)])
                with omp_threads(1):
                    packed = (
                        self._libcint("int3c2e", shells, "s2ij")
                        if self._stored is None
                        else self._stored[:, part]
                    )
                    fitted[part] = lib.pack_tril(_sandwich(lib.unpack_tril(packed.T), orbitals))

            list(parallel_map(transform, self._batches(auxiliary.ao_loc, self._mol.nao)))
            width = 1 + self._work // (16 * shape[0])
            for start in range(0, shape[1], width):
                fitted[:, start : start + width] = self._inverse(fitted[:, start : start + width])
            offsets, size = auxiliary.ao_loc, self._mol.nao
            if self._kernel and self._fitting:
                offsets, size = self._fitting.shells.offsets, self._kernel.repulsion.contraction.shape[0]
                self._kernel.slopes  # noqa: B018  (before the threads ask for them)
            parts = parallel_map(partial(self._of_batch, densities, fitted), self._batches(offsets, size))
            return np.asarray(np.sum(list(parts), axis=0))

    def _batches(self, offsets: Any, functions: int) -> list[tuple[int, int]]:
        """Ranges of auxiliary shells, such that those of all threads together fit into the work space."""
        length = 1 + min(self._work // (48 * functions**2), offsets[-1] // 4) // lib.num_threads()
        edges = np.unique([*np.searchsorted(offsets, range(0, offsets[-1], length)), len(offsets) - 1])
        return list(pairwise(edges.tolist()))

    def _libcint(self, name: str, shells: tuple[int, int], symmetry: str = "s1") -> Array:
        count = self._mol.nbas
        ranges = 0, count, 0, count, count + shells[0], count + shells[1]
        return np.asarray(self._joint.intor(name, aosym=symmetry, shls_slice=ranges))

    def _of_batch(self, densities: Densities, fitted: Array, shells: tuple[int, int]) -> Array:
        kernel, fitting, auxiliary = self._kernel, self._fitting, self._auxiliary
        begin, end = (fitting.shells.offsets if fitting else auxiliary.ao_loc)[list(shells)].tolist()
        part = fitting.order[begin:end] if fitting else np.arange(begin, end)
        with omp_threads(1):
            slopes = _energy_slopes(densities, lib.unpack_tril(fitted[part]))
            metric_weights = lib.pack_tril(slopes * (2 - np.eye(slopes.shape[1]))) @ fitted.T
            on_auxiliary = np.zeros((3, auxiliary.nao))
            on_auxiliary[:, part] = np.einsum("xPQ,PQ->xP", self._metric_slopes[:, part], metric_weights)
            if kernel and fitting:
                weights = _sandwich(slopes, (kernel.repulsion.contraction @ densities.orbitals).T)
                return np.asarray(
                    kernel.three_index(fitting, begin, weights) + _by_atom(auxiliary, on_auxiliary)
                )
            values = self._libcint("int3c2e_ip1", shells).transpose(0, 3, 2, 1)
        forces = 2 * np.einsum("xPnm,Pnm->xPm", values, _sandwich(slopes, densities.orbitals.T))
        # The three derivatives of an integral add up to zero.
        on_auxiliary[:, part] += forces.sum(axis=2)
        return _by_atom(auxiliary, on_auxiliary) - _by_atom(self._mol, forces.sum(axis=1))


def _sandwich(matrices: Array, columns: Array) -> Array:
    """CᵀMC for a stack of symmetric M."""
    half = (matrices.reshape(-1, len(columns)) @ columns).reshape(len(matrices), len(columns), -1)
    return np.asarray(columns.T @ half)


def _energy_slopes(densities: Densities, fitted: Array) -> Array:
    """Z for some auxiliary functions, from their C; both as [P, p, q]."""
    slopes = np.zeros_like(fitted)
    for a, b, coulomb, exchange in densities.products:
        slopes += coulomb * (
            np.multiply.outer(np.tensordot(fitted, a), b) + np.multiply.outer(np.tensordot(fitted, b), a)
        )
        if exchange:
            slopes += 2 * exchange * a @ fitted @ b
    if (tensor := densities.two_particle) is not None:
        wide, active = (slice(fitted.shape[1] - n, None) for n in tensor.shape[:2])
        slopes[:, wide, active] += np.tensordot(fitted[:, active, active], tensor, ((1, 2), (2, 3)))
        slopes[:, active, active] += np.tensordot(fitted[:, wide, active], tensor)
    return (slopes + slopes.mT) / 2


def _inverse(metric: Array) -> Any:
    factor, failed = scipy.linalg.lapack.dpotrf(metric, lower=1)
    if not failed and np.diag(factor).min() ** 2 > _DEPENDENT:
        return lambda columns: scipy.linalg.cho_solve((factor, True), columns, check_finite=False)
    values, vectors = np.linalg.eigh(metric)
    root = vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])
    return lambda columns: root @ (root.T @ columns)


def _by_atom(mol: Any, forces: Array) -> Array:
    return np.array([forces[:, start:stop].sum(axis=1) for *_, start, stop in mol.aoslice_by_atom()])
