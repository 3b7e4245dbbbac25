"""Sigma vectors and density matrices over determinants from PySCF, for want of the compiled kernel."""

from contextlib import AbstractContextManager, nullcontext
from math import comb, prod

import numpy as np
from pyscf import lib
from pyscf.fci import cistring, direct_spin0, direct_spin1

from flagcore import Array
from flagcore_ci.strings import Indices, Product, Sector

_WORTH_THREADS = 2e7
"""Multiplications in a sigma vector. With fewer, OpenMP's barriers cost more than the work."""


class PyscfKernels:
    """The substitute for `CompiledKernels`."""

    single_precision = False

    def __init__(self, orbitals: int, electrons: tuple[int, int]) -> None:
        self._space = orbitals, electrons
        self._links = tuple(cistring.gen_linkstr_index(range(orbitals), count) for count in electrons)
        self._pair_links = tuple(cistring.gen_linkstr_index_trilidx(range(orbitals), n) for n in electrons)
        self._singlet = electrons[0] == electrons[1]
        self._operations = prod(comb(orbitals, count) for count in electrons) * orbitals**4 / 4

    def matrix(self, one_body: Array, two_body: Array, determinants: Indices) -> Array:
        """H among the `determinants`."""
        with self._threads():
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

    def operator(self, one_body: Array, two_body: Array, precision: type) -> Product:
        """c ↦ Hc."""
        with self._threads():
            absorbed = np.asarray(direct_spin1.absorb_h1e(one_body, two_body, *self._space, 0.5))
        module, links = (
            (direct_spin0, self._pair_links[0]) if self._singlet else (direct_spin1, self._pair_links)
        )

        def product(vector: Array, sector: Sector | None) -> Array:
            with self._threads():
                return np.asarray(module.contract_2e(absorbed, vector, *self._space, links))

        return product

    def densities(self, bra: Array, ket: Array) -> tuple[Array, Array]:
        """⟨bra|E_pq|ket⟩ and ⟨bra|e_pqrs|ket⟩."""
        with self._threads():
            if bra is ket:
                one, two = direct_spin1.make_rdm12(ket, *self._space, self._links)
            else:
                one, two = direct_spin1.trans_rdm12(bra, ket, *self._space, self._links)
        return one.T, two

    def _threads(self) -> AbstractContextManager[object]:
        """A PySCF without OpenMP has one thread, and warns of any attempt to set it, even to one."""
        limited = self._operations < _WORTH_THREADS and lib.num_threads() > 1
        return lib.with_omp_threads(1) if limited else nullcontext()
