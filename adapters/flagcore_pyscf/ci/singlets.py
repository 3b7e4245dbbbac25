"""Density matrices and sigma vectors of large singlet spaces, as matrix products over shorter strings.

A singlet's coefficients c[I, J] over alpha and beta strings are symmetric, which halves the work. The
resolution over shorter strings is that of Harrison and Zarrabian (Chem. Phys. Lett. 158, 393, 1989).
"""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import ao2mo
from pyscf.fci import cistring

from flagcore import Array, LinearMap, parallel_map
from flagcore_pyscf.ci.strings import Indices

_DENSITY_BATCH, _PRODUCT_BATCH, _GROUPS = 8, 4, 8
Single = NDArray[Any]


class SingletDensities:
    """Transition density matrices between singlets with `count` ≥ 2 electrons of each spin."""

    def __init__(self, orbitals: int, count: int) -> None:
        self._orbitals, self._count = orbitals, count
        self._added, self._address, self._sign, self._gather = _creation_tables(orbitals, count - 1)
        short = len(self._added)
        self._batches = [slice(k, min(k + _DENSITY_BATCH, short)) for k in range(0, short, _DENSITY_BATCH)]

    def __call__(self, bra: Array, ket: Array) -> tuple[Array, Array]:
        """⟨bra|E_pq|ket⟩ and ⟨bra|e_pqrs|ket⟩."""
        size, width = self._orbitals, self._added.shape[1]

        def annihilated(vector: Array, batch: slice) -> Array:
            amplitudes = _annihilate_pair(vector, self._address, self._sign, self._gather, batch)
            amplitudes[:, batch] /= np.sqrt(2)  # within the batch both (K, L) and (L, K) occur
            return amplitudes

        def opposite_spin(batch: slice) -> Array:
            left = annihilated(bra, batch)
            right = left if ket is bra else annihilated(ket, batch)
            total = np.zeros((size,) * 4)
            for added, block in zip(self._added[batch], left.mT @ right, strict=True):
                total[np.ix_(added, added)] += block.reshape(size, width, size, width).transpose(1, 3, 0, 2)
            return total

        half = sum(parallel_map(opposite_spin, self._batches), self._same_spin(bra @ ket.T))
        two = 2 * (half + half.transpose(2, 3, 0, 1))
        return np.einsum("pqrr", two) / (2 * self._count - 1), two

    def _same_spin(self, strings: Array) -> Array:
        """Half the alpha-alpha part, from the density matrix over alpha strings."""
        size = self._orbitals
        first, middle, sign, _ = _creation_tables(size, self._count - 2)
        ordered = self._added[middle] > first[:, :, None]
        pairs, addresses, signs = (
            np.asarray(table[ordered].reshape(len(first), -1, 1), dtype=np.intp)
            for table in (
                self._added[middle] * size + first[:, :, None],
                self._address[middle],
                self._sign[middle] * sign[:, :, None],
            )
        )
        weights = strings[addresses, addresses.mT] * signs * signs.mT
        sums = np.bincount((pairs * size**2 + pairs.mT).ravel(), weights.ravel(), size**4).reshape((size,) * 4)
        return (sums - sums.mT).transpose(0, 2, 1, 3).astype(float)


class SingletProducts:
    """Sigma vectors in single precision, for small corrections; `count` electrons of each spin."""

    def __init__(self, orbitals: int, count: int) -> None:
        self._orbitals, self._strings = orbitals, cistring.num_strings(orbitals, count)
        self._links = np.asarray(cistring.gen_linkstr_index(range(orbitals), count), dtype=np.intp)
        self._added, self._address, sign, self._gather = _creation_tables(orbitals, count - 1)
        self._sign: Single = sign.astype(np.float32)
        short, width = self._added.shape
        removals = np.asarray(cistring.gen_des_str_index(range(orbitals), count), dtype=np.intp).T
        self._scatter = removals[2] * orbitals + removals[1]
        self._scatter_sign = np.repeat(removals[3].astype(np.float32), width, axis=1)
        self._batches = [slice(k, min(k + _PRODUCT_BATCH, short)) for k in range(0, short, _PRODUCT_BATCH)]

    def operator(self, absorbed: Array) -> LinearMap:
        """c ↦ Σ h_pqrs E_pq E_rs c, for the h that has absorbed the one-electron part."""
        integrals = ao2mo.restore(1, absorbed, self._orbitals)
        same_spin, doubled = self._same_spin(integrals), (2 * integrals).astype(np.float32)

        def product(determinants: Array) -> Array:
            vector = determinants.astype(np.float32)

            def partial_sum(group: int) -> Single:
                half = np.zeros_like(vector)
                half[group::_GROUPS] = same_spin[group::_GROUPS] @ vector
                for batch in self._batches[group::_GROUPS]:
                    parts = self._opposite_spin(doubled, vector, batch)
                    for address, part in zip(self._address[batch], parts, strict=True):
                        half[address] += part
                return half

            half = reduce(np.add, parallel_map(partial_sum, range(_GROUPS)))
            return np.add(half, half.T, dtype=float)

        return product

    def _same_spin(self, integrals: Array) -> Single:
        """The Hamiltonian among the strings of one spin."""
        first, second, address, sign = np.moveaxis(self._links, 2, 0)
        pairs, signs = (first * self._orbitals + second)[:, :, None], sign[:, :, None].astype(np.int8)
        weights = integrals.reshape(self._orbitals**2, -1)[pairs, pairs.mT] * (signs * signs.mT)
        places = address[:, :, None] * self._strings + address[:, None]
        sums = np.bincount(places.ravel(), weights.ravel(), self._strings**2)
        return sums.reshape(self._strings, -1).astype(np.float32)

    def _opposite_spin(self, integrals: Single, vector: Single, batch: slice) -> Single:
        """Rows (K, p) of the product, for K in the batch, from the short beta strings L up to its end."""
        added, strings = self._added[batch], self._strings
        count, width = added.shape
        annihilated = _annihilate_pair(vector, self._address, self._sign, self._gather, batch)
        annihilated[:, batch] /= 2  # within the batch both (K, L) and (L, K) occur
        couplings = integrals[added[:, :, None], added[:, None]].transpose(0, 4, 2, 3, 1)
        # Later strings are clipped to a last row of zeros.
        images = np.zeros((count, batch.stop + 1, annihilated.shape[2]), np.float32)
        np.matmul(annihilated, couplings.reshape(count, annihilated.shape[2], -1), out=images[:, :-1])
        filled = images.reshape(count, -1, width).take(self._scatter, axis=1, mode="clip")
        sums = np.einsum("kej,ej->kj", filled.reshape(count, len(self._scatter), -1), self._scatter_sign)
        return np.asarray(sums.reshape(count, strings, width).mT * self._sign[batch, :, None])


def _annihilate_pair(vector: Array, address: Indices, sign: Array, gather: Indices, batch: slice) -> Array:
    """⟨K, L|a_q b_s|c⟩ in the precision of c, shape (K, L, (s, q)), for K in the batch and L up to its end."""
    strings, address, sign, gather = len(vector), address[batch], sign[batch], gather[: batch.stop]
    stack = np.zeros((len(address), 2 * strings + 1, address.shape[1]), vector.dtype)
    stack[:, :strings] = (vector[address] * sign[:, :, None]).mT
    np.negative(stack[:, :strings], out=stack[:, strings:-1])
    return stack.take(gather, axis=1, mode="clip").reshape(len(address), len(gather), -1)


def _creation_tables(orbitals: int, count: int) -> tuple[Indices, Indices, Array, Indices]:
    """For each string of `count` electrons: the orbitals that it lacks, and the strings and signs they give.

    The last table has, for every orbital, a row of the stack (X, −X, 0), so that one gather applies the signs.
    """
    table = np.asarray(cistring.gen_cre_str_index(range(orbitals), count), dtype=np.intp)
    added, address, sign = table[..., 0].copy(), table[..., 2].copy(), table[..., 3].astype(float)
    longer = cistring.num_strings(orbitals, count + 1)
    gather = np.full((len(added), orbitals), 2 * longer)
    np.put_along_axis(gather, added, address + longer * (sign < 0), axis=1)
    return added, address, sign, gather
