"""Nuclear derivatives of any `Densities`: the one-electron part, and the exact two-electron part.

Without the compiled kernel, libcint serves. The four derivatives of an integral add up to zero. So with blocks
of shells that lie on one atom each, the derivatives for one atom of every quartet follow from the others, which
saves nearly half of the integrals.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, scf

from flagcore import Array, Densities, parallel_map
from flagcore_pyscf.native.gradients import Gradients
from flagcore_pyscf.one_electron import OneElectron
from flagcore_pyscf.threads import omp_threads

_FUNCTIONS = 22
_NEGLIGIBLE = 1e-10
"""The largest product of an integral and its density in a block that is skipped."""
_PRIMITIVE_EXPONENT = 20
"""Products of primitives below exp(−20) are skipped, which moves a gradient by about 1e-10."""


def one_electron_derivatives(hamiltonian: OneElectron, densities: Sequence[Densities]) -> Array:
    """With those of the overlap and the nuclear repulsion; shape (n, n_atoms, 3)."""
    mol = hamiltonian.mol
    matrices = np.array([each.orbitals @ each.one_particle @ each.orbitals.T for each in densities])
    by_function = -np.einsum(
        "xpq,npq->npx", mol.intor("int1e_ipovlp"), np.array([each.overlap for each in densities])
    )
    result = np.multiply.outer([d.nuclear for d in densities], hamiltonian.constant_gradient())
    result += hamiltonian.gradients((matrices + matrices.mT) / 2)
    for atom, (*_, start, stop) in enumerate(mol.aoslice_by_atom()):
        result[:, atom] += by_function[:, start:stop].sum(axis=1)
    return np.asarray(result)


def has_two_electron_part(densities: Densities) -> bool:
    return bool(densities.products) or densities.two_particle is not None


@dataclass(frozen=True)
class _Block:
    """Consecutive shells, and their functions. `atom` is None where they lie on several."""

    shells: tuple[int, int]
    functions: slice
    atom: int | None


class _PairDensity:
    """The two-particle density d_μνλσ, with the eightfold symmetry of the integrals, block by block."""

    def __init__(self, densities: Densities, order: NDArray[np.intp]) -> None:
        orbitals, size = densities.orbitals[order], len(order)
        terms = [
            (orbitals @ a @ orbitals.T, orbitals @ b @ orbitals.T, j, k) for a, b, j, k in densities.products
        ]
        self._first = np.reshape([matrix for a, b, *_ in terms for matrix in (a, b)], (-1, size, size))
        self._second = np.reshape([matrix for a, b, *_ in terms for matrix in (b, a)], (-1, size, size))
        self._coulomb = np.repeat([j / 2 for *_, j, _ in terms], 2)
        self._exchange = np.repeat([k / 4 for *_, k in terms], 2)[:, None]
        tensor = np.zeros((0,) * 4) if densities.two_particle is None else densities.two_particle
        self._wide, self._active = (orbitals[:, orbitals.shape[1] - n :] for n in tensor.shape[:2])
        self._pairs = v, w = np.tril_indices(tensor.shape[1])
        self._tensor = (tensor[:, :, v, w] + tensor[:, :, w, v]) / np.where(v == w, 4, 2)

    def factors(self, i: slice, j: slice) -> tuple[Array, Array]:
        """X and Y, as [μν, k], whose product X Yᵀ is the part of d that has the form of a Coulomb term."""
        halves = [
            np.tensordot(self._wide[a], self._tensor, 1).transpose(0, 2, 1) @ self._active[b].T
            for a, b in ((i, j), (j, i))
        ]
        mixed = (halves[0].transpose(0, 2, 1) + halves[1].transpose(2, 0, 1)) / 2
        (v, w), left, right = self._pairs, self._active[i, None], self._active[None, j]
        pairs = (left[..., v] * right[..., w] + left[..., w] * right[..., v]) / 2
        first, second = (stack[:, i, j].transpose(1, 2, 0) for stack in (self._first, self._second))
        x, y = (
            np.concatenate(parts, axis=2)
            for parts in ((first * self._coulomb, mixed, pairs), (second, pairs, mixed))
        )
        return x.reshape(x.shape[0] * x.shape[1], -1), y.reshape(x.shape[0] * x.shape[1], -1)

    def block(self, bra: Array, ket: Array, i: slice, j: slice, k: slice, m: slice) -> Array:
        """As [σ, λ, ν, μ], the order of libcint. `bra` is X of (j, i), and `ket` is Y of (m, k)."""
        sizes = [part.stop - part.start for part in (m, k, j, i)]
        block = (ket @ bra.T).reshape(sizes)
        for (a, b), order in (((m, k), (0, 2, 1, 3)), ((k, m), (2, 0, 1, 3))) if self._exchange.any() else ():
            left, right = self._first[:, a, j], self._second[:, b, i]
            product = (self._exchange * left.reshape(len(left), -1)).T @ right.reshape(len(right), -1)
            block += product.reshape(*left.shape[1:], *right.shape[1:]).transpose(order)
        return np.asarray(block)


def two_electron_derivatives(
    mol: Any, densities: Sequence[Densities], kernel: Gradients | None = None, memory: int = 0
) -> Array:
    """Shape (n, n_atoms, 3). The `kernel` takes as many in one pass as fit into `memory` bytes."""
    result, wanted = np.zeros((len(densities), mol.natm, 3)), list(map(has_two_electron_part, densities))
    if not (own := list(filter(has_two_electron_part, densities))):
        return result
    if kernel and kernel.takes() and (step := memory // max(map(kernel.exact_bytes, own))):
        result[wanted] = np.concatenate([kernel.exact(own[k : k + step]) for k in range(0, len(own), step)])
    else:
        result[wanted] = _from_libcint(mol, own)
    return result


def _from_libcint(mol: Any, densities: Sequence[Densities]) -> Array:
    """One pass over the derivative integrals, in blocks that need next to no memory."""
    result = np.zeros((len(densities), mol.natm, 3))
    mol, order, blocks = _blocked(mol)
    pair_densities = [_PairDensity(each, order) for each in densities]
    atoms, name = np.repeat(mol._bas[:, gto.ATOM_OF], np.diff(mol.ao_loc)), mol._add_suffix("int2e_ip1")
    arguments = mol._atm, mol._bas, mol._env
    optimiser = gto.moleintor.make_cintopt(*arguments, name)
    integrals = partial(gto.moleintor.getints4c, name, *arguments, comp=3, ao_loc=mol.ao_loc, cintopt=optimiser)
    schwarz = scf.hf.SCF(mol).init_direct_scf().q_cond
    bounds = {
        (a.shells, b.shells): schwarz[slice(*a.shells), slice(*b.shells)].max()
        for a, b in product(blocks, blocks)
    }

    def with_ket(ket: tuple[_Block, _Block]) -> Array:
        (m, k), total = ket, np.zeros((len(pair_densities), mol.natm, 3))
        kets = [density.factors(m.functions, k.functions)[1] for density in pair_densities]
        for (i, j), bras in zip(row, row_factors, strict=True):
            counts = Counter(block.atom for block in (i, j, k, m) if block.atom is not None)
            pivot = max(counts, key=lambda atom: (counts[atom], -atom), default=None)
            bound = bounds[i.shells, j.shells] * bounds[k.shells, m.shells]
            if (pivot is not None and i.atom == pivot) or bound < _NEGLIGIBLE:
                continue
            parts = i.functions, j.functions, k.functions, m.functions
            weights = np.array(
                [d.block(x, y, *parts) for d, x, y in zip(pair_densities, bras, kets, strict=True)]
            )
            if bound * max(weights.max(), -weights.min()) < _NEGLIGIBLE:
                continue
            with omp_threads(1):
                values = integrals(i.shells + j.shells + k.shells + m.shells, aosym="s2kl" if k is m else "s1")
            if k is m:
                rows, columns = np.tril_indices(weights.shape[1])
                weights = weights[:, rows, columns] * np.where(rows == columns, 0.5, 1.0)[:, None, None]
                forces = np.einsum("xijk,nkji->nix", values, weights)
            else:
                forces = np.einsum("xijkm,nmkji->nix", values, weights)
            # Four indices, and both orders of the ket. libcint differentiates by the electron's position.
            np.add.at(total.swapaxes(0, 1), atoms[i.functions], -8 * forces.swapaxes(0, 1))
            if pivot is not None:
                total[:, pivot] += 8 * forces.sum(axis=1)
        return total

    for first in blocks:
        row = [(first, second) for second in blocks]
        row_factors = [[d.factors(j.functions, i.functions)[0] for d in pair_densities] for i, j in row]
        result += sum(parallel_map(with_ket, combinations_with_replacement(blocks, 2)))
    return result


def _blocked(mol: Any) -> tuple[Any, NDArray[np.intp], list[_Block]]:
    """The molecule with the shells of small atoms last, the old place of each function, and the blocks."""
    sizes, owners = np.diff(mol.ao_loc), mol._bas[:, gto.ATOM_OF]
    # Blocks as small as one hydrogen atom would cost more in calls than they save.
    small = np.bincount(owners, sizes)[owners] < _FUNCTIONS / 3
    shells = np.argsort(small, kind="stable")
    order = np.concatenate([np.arange(*mol.ao_loc[shell : shell + 2]) for shell in shells])
    mol = mol.copy()
    mol._bas, labels = np.ascontiguousarray(mol._bas[shells]), np.where(small, -1, owners)[shells]
    mol._env[gto.mole.PTR_EXPCUTOFF] = _PRIMITIVE_EXPONENT
    offsets, blocks, start = mol.ao_loc, [], 0
    for stop in range(1, mol.nbas + 1):
        if stop == mol.nbas or labels[stop] != labels[start] or offsets[stop + 1] - offsets[start] > _FUNCTIONS:
            atom = int(labels[start]) if labels[start] >= 0 else None
            blocks.append(_Block((start, stop), slice(int(offsets[start]), int(offsets[stop])), atom))
            start = stop
    return mol, order, blocks
