"""Exact integrals: stored when they fit in memory, and otherwise computed anew in each pass."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import ao2mo, lib, scf

from flagcore import Array


class PyscfIntegrals:
    def __init__(self, mol: Any, memory: int) -> None:
        self._mol = mol
        pairs = mol.nao * (mol.nao + 1) // 2
        self._fits = 4 * pairs * (pairs + 1) <= 0.9 * memory

    @cached_property
    def nuclear_repulsion(self) -> float:
        return float(self._mol.energy_nuc())

    @cached_property
    def overlap(self) -> Array:
        return np.asarray(self._mol.intor_symmetric("int1e_ovlp"))

    @cached_property
    def core_hamiltonian(self) -> Array:
        return np.asarray(scf.hf.get_hcore(self._mol))

    @cached_property
    def _stored(self) -> Array:
        return np.asarray(self._mol.intor("int2e", aosym="s8"))

    @cached_property
    def _screening(self) -> Any:
        return scf.hf.SCF(self._mol).init_direct_scf()

    def coulomb_exchange(self, factors: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        products = np.array([left @ right.T for left, right in factors])
        return self._contract((products + products.mT) / 2, exchange=True)

    def active_integrals(self, u: Array, v: Array, w: Array) -> Array:
        size = len(u)
        if self._fits:
            half = ao2mo.incore.half_e1(self._stored, (v, w), compact=False)
            coulomb = lib.unpack_tril(half)
        else:
            products = np.einsum("mv,nw->vwmn", v, w).reshape(-1, size, size)
            coulomb = self._contract((products + products.mT) / 2, exchange=False)[0]
        return np.asarray(coulomb @ u).reshape(v.shape[1], w.shape[1], size, -1).transpose(2, 3, 0, 1)

    def _contract(self, densities: Array, exchange: bool) -> tuple[Array, Array]:
        if self._fits:
            result = scf.hf.dot_eri_dm(self._stored, densities, hermi=1, with_k=exchange)
        else:
            result = scf.hf.get_jk(self._mol, densities, hermi=1, vhfopt=self._screening, with_k=exchange)
        return result[0], result[1]
