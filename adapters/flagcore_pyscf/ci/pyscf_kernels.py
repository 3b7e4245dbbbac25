"""Sigma vectors and density matrices over determinants without compiled kernels, mostly from PySCF's."""

from math import comb

import numpy as np
from pyscf.fci import cistring, direct_spin0, direct_spin1

from flagcore import Array, LinearMap
from flagcore_pyscf.ci.singlets import SingletDensities, SingletProducts
from flagcore_pyscf.ci.strings import Indices

_LARGE_SINGLET = 2e4


class PyscfKernels:
    """The substitute for `CompiledKernels`, which also serves where there is no beta electron."""

    def __init__(self, orbitals: int, electrons: tuple[int, int]) -> None:
        self._space = orbitals, electrons
        self._links = tuple(cistring.gen_linkstr_index(range(orbitals), count) for count in electrons)
        self._pair_links = tuple(cistring.gen_linkstr_index_trilidx(range(orbitals), n) for n in electrons)
        self._singlet = electrons[0] == electrons[1]
        large = self._singlet and electrons[0] > 1 and comb(orbitals, electrons[0]) ** 2 > _LARGE_SINGLET
        self._densities = SingletDensities(orbitals, electrons[0]) if large else None
        self._products = SingletProducts(orbitals, electrons[0]) if large else None
        self.single_precision = large

    def matrix(self, one_body: Array, two_body: Array, determinants: Indices) -> Array:
        """H among the `determinants`."""
        diagonal = np.asarray(direct_spin1.make_hdiag(one_body, two_body, *self._space)).ravel()
        # PySCF picks the determinants with the lowest diagonal, so it is given a ranking in its place.
        ranks = np.full(len(diagonal), len(diagonal), dtype=float)
        ranks[determinants] = np.arange(len(determinants))
        picked, matrix = direct_spin1.pspace(
            one_body, two_body, *self._space, hdiag=ranks, np=len(determinants)
        )
        np.fill_diagonal(matrix, diagonal[picked])
        order = np.argsort(ranks[picked])
        return np.asarray(matrix[np.ix_(order, order)])

    def operator(self, one_body: Array, two_body: Array, precision: type) -> LinearMap:
        """c ↦ Hc."""
        absorbed = np.asarray(direct_spin1.absorb_h1e(one_body, two_body, *self._space, 0.5))
        if self._products and precision is np.float32:
            return self._products.operator(absorbed)
        module, links = (
            (direct_spin0, self._pair_links[0]) if self._singlet else (direct_spin1, self._pair_links)
        )
        return lambda vector: np.asarray(module.contract_2e(absorbed, vector, *self._space, links))

    def densities(self, bra: Array, ket: Array) -> tuple[Array, Array]:
        """⟨bra|E_pq|ket⟩ and ⟨bra|e_pqrs|ket⟩."""
        if self._densities:
            return self._densities(bra, ket)
        if bra is ket:
            one, two = direct_spin1.make_rdm12(ket, *self._space, self._links)
        else:
            one, two = direct_spin1.trans_rdm12(bra, ket, *self._space, self._links)
        return one.T, two
