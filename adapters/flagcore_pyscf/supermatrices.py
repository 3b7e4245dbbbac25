"""J and K in a small basis, as products of symmetric matrices over the pairs with the packed density."""

import numpy as np
from pyscf import lib
from scipy.linalg.blas import dsymv

from flagcore import Array

COPIES = 5
"""They take up to this many times the size of the stored integrals. Packed, they would be half as fast."""


class Supermatrices:
    """(μν|λσ) and [(μλ|νσ) + (μσ|νλ)]/2, from integrals that are `stored` with eightfold symmetry."""

    def __init__(self, stored: Array, functions: int) -> None:
        self._rows, self._columns = np.tril_indices(functions)
        self._pair = np.zeros((functions, functions), dtype=np.intp)
        self._pair[self._rows, self._columns] = self._pair[self._columns, self._rows] = range(len(self._rows))
        self._repeats = np.where(self._rows == self._columns, 1.0, 2.0)
        coulomb = lib.unpack_tril(stored)
        # Transposed, they are in BLAS's order, and it reads the upper triangle.
        self._matrices = coulomb.T, self._exchanged(coulomb).T

    def coulomb_exchange(self, densities: Array) -> tuple[Array, Array]:
        """Of symmetric densities."""
        weights = densities[:, self._rows, self._columns] * self._repeats
        coulomb, exchange = (
            np.array([dsymv(1.0, matrix, vector) for vector in weights]).take(self._pair, axis=1)
            for matrix in self._matrices
        )
        return coulomb, exchange

    def _exchanged(self, coulomb: Array) -> Array:
        """Only the lower triangle is complete."""
        exchange = np.zeros_like(coulomb)
        for mu, with_mu in enumerate(self._pair):
            # The rows μν with ν ≤ μ end at the column μμ.
            end, with_nu = with_mu[mu] + 1, self._pair[: mu + 1]
            lam, sigma = self._rows[:end], self._columns[:end]
            both = coulomb[with_mu[lam], with_nu[:, sigma]] + coulomb[with_mu[sigma], with_nu[:, lam]]
            exchange[with_mu[0] : end, :end] = both / 2
        return exchange
