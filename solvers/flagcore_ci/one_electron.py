"""The CI of one electron or none, whose Hamiltonian no two-electron integrals can stand for."""

import numpy as np

from flagcore import Array
from flagcore_ci.strings import Indices, Product


class OneElectronKernels:
    single_precision = False

    def __init__(self, orbitals: int, count: int) -> None:
        self._orbitals = np.eye(orbitals) if count else np.zeros((orbitals, 1))
        """Column k has the orbital that determinant k occupies."""

    def matrix(self, one_body: Array, two_body: Array, determinants: Indices) -> Array:
        chosen = self._orbitals[:, determinants]
        return np.asarray(chosen.T @ one_body @ chosen)

    def operator(self, one_body: Array, two_body: Array, precision: type) -> Product:
        matrix = self._orbitals.T @ (one_body + one_body.T) @ self._orbitals / 2
        return lambda vector, _: matrix @ vector

    def densities(self, bra: Array, ket: Array) -> tuple[Array, Array]:
        return np.outer(self._orbitals @ bra, self._orbitals @ ket), np.zeros((len(self._orbitals),) * 4)
