"""Exact integrals: stored when they fit in memory, and otherwise computed anew in each pass."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pyscf import gto, lib, scf

from flagcore import Array, pair_integrals, parallel_map
from flagcore_pyscf.threads import in_background, threads_for

_SCREENING, _LOOSE_SCREENING = 1e-11, 1e-10
"""The second is for small densities: a difference from an earlier pass, or a product of two orbitals."""
_PRIMITIVE_EXPONENT = 42
"""Products of primitives below exp(−42) are skipped. At exp(−34) energies would move by 1e-8."""
_HEIGHT, _WIDTH = 96, 512
"""A tile stays in the level-2 cache for both of its products."""
_GROUPS = 8


class PyscfIntegrals:
    def __init__(self, mol: Any, memory: int) -> None:
        self._mol = mol
        pairs = mol.nao * (mol.nao + 1) // 2
        self._fits = 4 * pairs * (pairs + 1) <= 0.9 * memory
        self._early: Future[Array] | None = None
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

    def prepare(self) -> None:
        if self._fits and self._early is None and "_stored" not in vars(self):
            self._early = in_background(partial(_all_integrals, self._screened))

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
        return self._early.result() if self._early else _all_integrals(self._screened)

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


def _all_integrals(mol: Any) -> Array:
    return np.asarray(mol.intor("int2e", aosym="s8"))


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
    """Many Coulomb matrices at once, as matrix products with tiles of the packed triangle (μν|λσ)."""
    weights = lib.pack_tril(densities * (2 - np.eye(densities.shape[1]))).T.copy()
    pairs = len(weights)
    whole_width = sliding_window_view(stored, min(_WIDTH, pairs))

    def partial_sum(starts: range) -> Array:
        total = np.zeros_like(weights)
        for start in starts:
            stop = min(start + _HEIGHT, pairs)
            rows = np.arange(start, stop)
            offsets = rows * (rows + 1) // 2
            for left in range(0, stop, _WIDTH):
                right = min(left + _WIDTH, stop)
                windows = whole_width if right - left == _WIDTH else sliding_window_view(stored, right - left)
                tile = windows[offsets + left]
                if right > start:  # it has read past the diagonal, which belongs to both products
                    tile *= np.heaviside(rows[:, None] - np.arange(left, right), 0.5)
                total[start:stop] += tile @ weights[left:right]
                total[left:right] += tile.T @ weights[start:stop]
        return np.asarray(total)

    stride = _GROUPS * _HEIGHT
    groups = [range(start, pairs, stride) for start in range(0, min(pairs, stride), _HEIGHT)]
    return np.asarray(
        lib.unpack_tril(np.ascontiguousarray(reduce(np.add, parallel_map(partial_sum, groups)).T))
    )
