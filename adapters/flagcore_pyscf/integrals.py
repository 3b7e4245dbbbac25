"""Exact integrals: stored when they fit in memory, and otherwise computed anew in each pass."""

from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import gto, lib, scf

from flagcore import Array, pair_integrals, parallel_map
from flagcore_pyscf.threads import threads_for

_SCREENING, _LOOSE_SCREENING = 1e-11, 1e-10
"""The second is for small densities: a difference from an earlier pass, or a product of two orbitals."""
_PRIMITIVE_EXPONENT = 42
"""Products of primitives below exp(−42) are skipped. At exp(−34) energies would move by 1e-8."""
_PANEL_ELEMENTS = 2**18
_GROUPS = 8


class PyscfIntegrals:
    def __init__(self, mol: Any, memory: int) -> None:
        self._mol = mol
        pairs = mol.nao * (mol.nao + 1) // 2
        self._fits = 4 * pairs * (pairs + 1) <= 0.9 * memory
        self._passes: deque[tuple[Array, Array]] = deque(maxlen=3)

    @cached_property
    def nuclear_repulsion(self) -> float:
        return float(self._mol.energy_nuc())

    @cached_property
    def overlap(self) -> Array:
        return np.asarray(self._mol.intor_symmetric("int1e_ovlp"))

    @cached_property
    def core_hamiltonian(self) -> Array:
        return np.asarray(scf.hf.get_hcore(self._mol))

    def coulomb_exchange(self, factors: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        densities = symmetric_densities(factors)
        if self._fits:
            stored = self._stored
            with threads_for(6 * len(densities) * stored.size):
                coulomb, exchange = scf.hf.dot_eri_dm(stored, densities, hermi=1)
        else:
            coulomb, exchange = self._direct(densities, True)
        return coulomb, exchange

    def active_integrals(self, u: Array, v: Array, w: Array) -> Array:
        return pair_integrals(u, v, w, self._coulomb)

    def _coulomb(self, factors: Sequence[tuple[Array, Array]]) -> Array:
        densities = symmetric_densities(factors)
        return stored_coulomb(self._stored, densities) if self._fits else self._direct(densities, False)[0]

    @cached_property
    def _tolerant(self) -> bool:
        """Near linear dependence magnifies the error of an integral, so there nothing is given away."""
        return bool(np.linalg.eigvalsh(self.overlap)[0] > 1e-5)

    @cached_property
    def _screened(self) -> Any:
        mol = self._mol.copy()
        if self._tolerant:
            mol._env[gto.mole.PTR_EXPCUTOFF] = _PRIMITIVE_EXPONENT
        return mol

    @cached_property
    def _stored(self) -> Array:
        return np.asarray(self._screened.intor("int2e", aosym="s8"))

    @cached_property
    def _screening(self) -> Any:
        return scf.hf.SCF(self._screened).init_direct_scf()

    def _direct(self, densities: Array, exchange: bool) -> Array:
        """One pass; on the difference from an earlier one where that is small, since it screens well."""
        known, change = None, densities
        for earlier, matrices in self._passes:
            alike = earlier.shape == densities.shape and len(matrices) == 1 + exchange
            if alike and abs(densities - earlier).max() < 0.1 * abs(change).max():
                known, change = (earlier, matrices), densities - earlier
        threshold = _SCREENING if exchange and known is None else _LOOSE_SCREENING
        self._screening.direct_scf_tol = threshold if self._tolerant else 1e-13
        self._screening.prescreen = "CVHFnrs8_prescreen" if exchange else "CVHFnrs8_vj_prescreen"
        fresh = scf.hf.get_jk(self._screened, change, hermi=1, vhfopt=self._screening, with_k=exchange)
        fresh = np.array(fresh[: 1 + exchange])
        self._passes.append((densities, fresh if known is None else _updated(*known, change, fresh)))
        return self._passes[-1][1]


def symmetric_densities(factors: Sequence[tuple[Array, Array]]) -> Array:
    products = np.array([left @ right.T for left, right in factors])
    return np.asarray((products + products.mT) / 2)


def _updated(densities: Array, matrices: Array, change: Array, fresh: Array) -> Array:
    """G(D) + G(Δ), with G(Δ) mended so that tr D·G(Δ) = tr Δ·G(D), which screening spoils.

    What the screening of Δ leaves out then enters an energy only in second order.
    """
    old, small = densities.reshape(len(densities), -1), change.reshape(len(densities), -1)
    shape = (len(matrices), *old.shape)
    missing = small @ matrices.reshape(shape).mT - fresh.reshape(shape) @ old.T
    return np.asarray(matrices + fresh + (missing @ np.linalg.pinv(old.T, rcond=1e-3)).reshape(fresh.shape))


def stored_coulomb(stored: Array, densities: Array) -> Array:
    """Many Coulomb matrices at once, as matrix products with panels of the packed triangle (μν|λσ)."""
    weights = lib.pack_tril(densities * (2 - np.eye(densities.shape[1]))).T.copy()
    pairs = len(weights)
    height = max(32, _PANEL_ELEMENTS // pairs)

    def partial_sum(starts: range) -> Array:
        total, buffer = np.zeros_like(weights), np.empty(height * pairs)
        for start in starts:
            stop = min(start + height, pairs)
            panel = buffer[: (stop - start) * stop].reshape(-1, stop)
            panel[:, start:] = 0
            for row in range(start, stop):
                panel[row - start, : row + 1] = stored[row * (row + 1) // 2 : (row + 1) * (row + 2) // 2]
            # The diagonal belongs to both of the products below.
            panel[:, start:] *= 1 - np.eye(stop - start) / 2
            total[start:stop] += panel @ weights[:stop]
            total[:stop] += panel.T @ weights[start:stop]
        return np.asarray(total)

    groups = [range(start, pairs, _GROUPS * height) for start in range(0, min(pairs, _GROUPS * height), height)]
    return np.asarray(
        lib.unpack_tril(np.ascontiguousarray(np.sum(list(parallel_map(partial_sum, groups)), axis=0).T))
    )
