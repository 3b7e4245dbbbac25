"""A small CI as dense matrices over determinants. It shares no code with any solver, and so can judge them."""

from functools import reduce
from itertools import combinations, product
from math import comb, prod
from operator import xor

import numpy as np

from flagcore.base.linalg import Array
from flagcore.protocols.integrals import ActiveHamiltonian

_MOST_DETERMINANTS, _MOST_STRINGS, _MOST_ORBITALS = 1300, 130, 12


def fits(hamiltonian: ActiveHamiltonian) -> bool:
    size = len(hamiltonian.one_body)
    strings = [comb(size, count) for count in hamiltonian.electrons]
    return size <= _MOST_ORBITALS and max(strings) <= _MOST_STRINGS and prod(strings) <= _MOST_DETERMINANTS


class FullCi:
    """All states of the spin and irrep asked for. `vectors` has shape (state, alpha strings, beta strings)."""

    def __init__(self, hamiltonian: ActiveHamiltonian) -> None:
        size, (alpha, beta) = len(hamiltonian.one_body), hamiltonian.electrons
        self._weights = hamiltonian.weights
        self._strings = [sorted(combinations(range(size), n), key=lambda s: s[::-1]) for n in (alpha, beta)]
        self._alpha, self._beta = (_excitations(size, strings) for strings in self._strings)
        orbitals = hamiltonian.orbital_irreps or (0,) * size
        labels = np.array([reduce(xor, (orbitals[p] for p in a + b), 0) for a, b in product(*self._strings)])
        kept = np.flatnonzero((labels == hamiltonian.irrep) | (hamiltonian.irrep is None))
        # S² = N(4 − N)/4 − ½ Σ e_tuut, and S(S + 1) with S = M is its lowest eigenvalue.
        swap = np.einsum("ps,qr->pqrs", np.eye(size), np.eye(size))
        squares, functions = np.linalg.eigh(self._matrix(np.zeros((size, size)), -swap)[np.ix_(kept, kept)])
        wanted = ((alpha - beta) * (alpha - beta + 2) - (alpha + beta) * (4 - alpha - beta)) / 4
        functions = np.eye(len(labels))[:, kept] @ functions[:, abs(squares - wanted) < 0.1]
        matrix = functions.T @ self._matrix(hamiltonian.one_body, hamiltonian.two_body) @ functions
        self.energies, mixing = np.linalg.eigh(matrix)
        self.vectors = (functions @ mixing).T.reshape(-1, *map(len, self._strings))
        self.irreps = [int(labels[abs(vector).argmax()]) for vector in self.vectors]

    def densities(self, bra: Array, ket: Array) -> tuple[Array, Array]:
        """⟨bra|E_tu|ket⟩ and ⟨bra|e_tuvw|ket⟩."""
        left, right = (self._alpha @ vector + vector @ self._beta.mT for vector in (bra, ket))
        one = np.tensordot(right, bra)
        two = np.tensordot(left, right, ((2, 3), (2, 3))).swapaxes(0, 1)
        return one, two - np.einsum("qr,ps->pqrs", np.eye(len(one)), one)

    def average(self) -> tuple[Array, Array]:
        ones, twos = zip(
            *(self.densities(each, each) for each in self.vectors[: len(self._weights)]), strict=True
        )
        return np.tensordot(self._weights, ones, 1), np.tensordot(self._weights, twos, 1)

    def overlaps(self, bras: Array, kets: Array, orbital_overlap: Array) -> Array:
        """Between two stacks of vectors in different orbitals."""
        alpha, beta = (
            np.linalg.det(orbital_overlap[rows[:, None, :, None], rows[None, :, None, :]])
            for rows in (np.array(strings, dtype=int) for strings in self._strings)
        )
        return np.tensordot(bras, alpha @ kets @ beta.T, ((1, 2), (1, 2)))

    def _matrix(self, one_body: Array, two_body: Array) -> Array:
        one_body = one_body - np.einsum("prrq->pq", two_body) / 2
        alpha, beta = (
            np.tensordot(one_body, each) + (each @ np.tensordot(two_body, each)).sum(axis=(0, 1)) / 2
            for each in (self._alpha, self._beta)
        )
        mixed = np.tensordot(self._alpha, np.tensordot(two_body, self._beta), ((0, 1), (0, 1))).swapaxes(1, 2)
        same = np.kron(alpha, np.eye(len(beta))) + np.kron(np.eye(len(alpha)), beta)
        return np.asarray(same + mixed.reshape(same.shape))


def _excitations(size: int, strings: list[tuple[int, ...]]) -> Array:
    """The matrices of a†_t a_u among the strings of one spin."""
    matrices, places = np.zeros((size, size, len(strings), len(strings))), {s: k for k, s in enumerate(strings)}
    for column, string in enumerate(strings):
        for taken, u in enumerate(string):
            rest = set(string) - {u}
            for t in set(range(size)) - rest:
                target = tuple(sorted(rest | {t}))
                matrices[t, u, places[target], column] = (-1) ** (taken + target.index(t))
    return matrices
