"""The active-space part of each class of perturbers, from PySCF's density matrices and Koopmans matrices.

A class is named by the inactive orbitals (i, j) that it empties and the virtual ones (r, s) that it fills.
"""

from dataclasses import dataclass

import numpy as np
from pyscf import fci
from pyscf.mrpt import nevpt2

from flagcore import Array

_TENSORS, _BUFFERS = 10, 320


def memory_of_forms(active: int) -> int:
    """Bytes for the six-index tensors that are held at once, and for the buffers of PySCF's kernels."""
    return 8 * (_TENSORS * active**6 + _BUFFERS * active**4)


@dataclass(frozen=True)
class Form:
    """For perturbers Σ v_k O_k|0⟩: ⟨O_k† O_l⟩ and ⟨O_k† [H, O_l]⟩, with the active Hamiltonian H."""

    norm: Array
    energy: Array

    def __call__(self, left: Array, right: Array | None = None) -> Array:
        """Both forms, stacked, between vectors v along the last axis."""
        right, rows = left if right is None else right, left.reshape(-1, left.shape[-1])
        return np.array(
            [
                np.einsum("...k,...k", (rows @ matrix).reshape(left.shape), right)
                for matrix in (self.norm, self.energy)
            ]
        )


class ActiveForms:
    """Those of one root. The docstrings give the vector v, where F is the inactive Fock matrix."""

    def __init__(self, one_body: Array, two_body: Array, vector: Array, electrons: tuple[int, int]) -> None:
        self._size, self._unit = len(one_body), np.eye(len(one_body))
        self._state = np.ascontiguousarray(vector), self._size, electrons
        self._two_body, self._operator = two_body, (one_body, two_body.transpose(0, 2, 1, 3))
        self._densities = fci.rdm.make_dm123("FCI3pdm_kern_sf", self._state[0], *self._state)
        self.density: Array = self._densities[0]

    def ijr(self) -> Form:
        """(ir|jt) as [t]"""
        holes = nevpt2.make_hdm1(self.density)
        return Form(holes, nevpt2.make_a3(*self._operator, *self._densities[:2], holes))

    def irs(self) -> Form:
        """(ir|st) as [t]"""
        return Form(self.density, nevpt2.make_k27(*self._operator, *self._densities[:2]))

    def rs(self) -> Form:
        """(rt|su) as [t, u]"""
        pairs, koopmans = nevpt2.make_a7(*self._operator, *self._densities)
        return Form(_matrix(pairs.transpose(1, 0, 2, 3)), _matrix(koopmans.transpose(1, 0, 3, 2)))

    def ij(self) -> Form:
        """(it|ju) as [t, u]"""
        one, two, three = self._densities
        hole_pairs = nevpt2.make_hdm2(one, two)
        hole_triples = nevpt2.make_hdm3(one, two, three, nevpt2.make_hdm1(one), hole_pairs)
        koopmans = nevpt2.make_a9(*self._operator, nevpt2.make_hdm1(one), hole_pairs, hole_triples)
        return Form(*(_matrix(tensor.transpose(1, 0, 3, 2)) for tensor in (hole_pairs, koopmans)))

    def ir(self) -> Form:
        """(ir|tu) as [t, u], then (it|ru) as [t, u], then F_ir"""
        (one, two, three), unit = self._densities, self._unit
        direct = _matrix(two.transpose(1, 0, 2, 3))
        exchange = _matrix(
            2 * np.einsum("tv,uw->tuvw", unit, one)
            - np.einsum("uwvt->tuvw", two)
            + np.einsum("ut,vw->tuvw", one, unit)
        )
        mean = one.reshape(-1, 1)
        norm = np.block(
            [
                [2 * direct, -direct, 2 * mean],
                [-direct, exchange, -mean],
                [2 * mean.T, -mean.T, np.array([[2.0]])],
            ]
        )
        direct, exchange = (
            _matrix(make(*self._operator, one, two, three)) for make in (nevpt2.make_a12, nevpt2.make_a13)
        )
        return Form(norm, np.pad(np.block([[2 * direct, -direct], [-direct, exchange]]), (0, 1)))

    def r_and_i(self, virtual: Array, inactive: Array) -> tuple[Array, Array]:
        """The forms are as large as a three-particle density, so they are applied at once.

        `virtual` is (ru|tv) as [t, u, v], then F_rt − Σ (ru|ut). `inactive` is (iu|tv) as [t, u, v], then F_it.
        """
        (one, two, three), unit, operator = self._densities, self._unit, self._operator
        # The four-particle density enters only through these two contractions with the integrals.
        densities = {"2": two, "3": three} | {
            key: nevpt2._contract4pdm(kernel, self._two_body, *self._state)
            for key, kernel in (("f3ca", "NEVPTkern_cedf_aedf"), ("f3ac", "NEVPTkern_aedf_ecdf"))
        }

        def applied(vectors: Array, triples: Array, mixed: Array, singles: Array) -> Array:
            long, short = np.hsplit(vectors, [self._size**3])
            cross = 2 * long @ mixed.reshape(-1, self._size) + short @ singles
            return np.asarray((long @ _matrix(triples) * long).sum(axis=1) + (cross * short).sum(axis=1))

        def norms(vectors: Array, triples: Array, pairs: Array, singles: Array) -> Array:
            return applied(vectors, triples.transpose(1, 2, 0, 4, 3, 5), pairs.transpose(1, 2, 0, 3), singles)

        filled = applied(
            virtual,
            nevpt2.make_a16(*operator, densities, *self._state),
            nevpt2.make_a17(*operator, two, three),
            nevpt2.make_a19(*operator, one, two),
        )
        emptied = applied(
            inactive,
            nevpt2.make_a22(*operator, densities, *self._state),
            nevpt2.make_a23(*operator, one, two, three),
            nevpt2.make_a25(*operator, one, two),
        )
        holes = (
            2 * np.einsum("abef,cd->abcdef", two, unit) - three.swapaxes(2, 3),
            2 * np.einsum("ab,cd->abcd", one, unit) - two.swapaxes(2, 3),
            nevpt2.make_hdm1(one),
        )
        return np.array([norms(virtual, three, two, one), filled]), np.array([norms(inactive, *holes), emptied])


def _matrix(tensor: Array) -> Array:
    """The first half of the indices against the second."""
    return tensor.reshape(len(tensor) ** (tensor.ndim // 2), -1)
