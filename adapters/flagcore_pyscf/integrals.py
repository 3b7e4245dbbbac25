"""Exact integrals. The compiled kernel computes them anew in each pass, unless the basis is small.

Without it they are libcint's, which are stored when they fit in memory.
"""

from collections import deque
from concurrent.futures import Future
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pyscf import gto, lib, scf

from flagcore import Array, pair_integrals, parallel_map
from flagcore_pyscf import shell_blocks
from flagcore_pyscf.direct import EXACT, LOOSE, TIGHT, DirectIntegrals, Factors, symmetric_densities
from flagcore_pyscf.increments import add_increment, largest
from flagcore_pyscf.native.repulsion import Repulsion
from flagcore_pyscf.one_electron import OneElectron
from flagcore_pyscf.supermatrices import COPIES, Supermatrices
from flagcore_pyscf.threads import direct_driver, in_background, threads_for

_PRIMITIVE_EXPONENT = 42
"""Products of primitives below exp(−42) are skipped. At exp(−34) energies would move by 1e-8."""
_HEIGHT, _WIDTH = 96, 512
"""A tile stays in the level-2 cache for both of its products."""
_GROUPS = 8
_PASSES = 3
_SMALLEST_WORK = 2**21
_ALWAYS_KEPT = 6
"""N × N matrices of earlier passes, enough for one evaluation."""

_ALWAYS_STORED, _NEVER_STORED = 50, 150
"""Basis functions. In between, reading integrals beats the kernel, but only many passes repay their cost."""
_REPAID = 12
_ALWAYS_FITTED, _QUARTET_COST = 300, 5
"""A loose pass grows with the square of the significant pairs, and a fitted one with N³ for each occupied
orbital.

This is the ratio of their measured factors.
"""

_Pass = tuple[Array, Array]
"""Densities, and their J and perhaps K."""


class PyscfIntegrals:
    def __init__(self, one_electron: OneElectron, memory: int, repulsion: Repulsion | None = None) -> None:
        self._one_electron, self._repulsion, self._memory = one_electron, repulsion, max(memory, _SMALLEST_WORK)
        self._screening_rule = EXACT
        self._mol = mol = one_electron.mol
        pairs = mol.nao * (mol.nao + 1) // 2
        stored = 4 * pairs * (pairs + 1)
        self._fits = stored <= 0.9 * memory
        self._small = mol.nao < _ALWAYS_STORED and (1 + COPIES) * stored <= memory // 2
        self._work = max(memory - (self._fits + COPIES * self._small) * stored, _SMALLEST_WORK)
        self._background: Future[Array] | None = None
        self._passes: deque[_Pass] = deque(maxlen=_PASSES)
        self._pair_pass: deque[_Pass] = deque(maxlen=1)

    @property
    def nuclear_repulsion(self) -> float:
        return self._one_electron.constant

    @cached_property
    def overlap(self) -> Array:
        return np.asarray(self._mol.intor_symmetric("int1e_ovlp"))

    @property
    def core_hamiltonian(self) -> Array:
        return self._one_electron.matrix

    def prepare(self) -> None:
        if not self._compiled() and self._fits and self._background is None and "_stored" not in vars(self):
            self._background = in_background(partial(_all_integrals, self._screened))

    def loosely_screened(self, occupied: int) -> "PyscfIntegrals | None":
        if not (self._mol.nao > _ALWAYS_FITTED and self._repulsion and self._well_conditioned):
            return None
        if _QUARTET_COST * self._repulsion.pairs_above(1e-4) ** 2 > occupied * self._mol.nao**3:
            return None
        twin = PyscfIntegrals(self._one_electron, self._memory, self._repulsion)
        twin._screening_rule, twin._fits = LOOSE, False
        return twin

    def anticipate(self, factors: Factors, active: Array) -> None:
        if direct := self._compiled():
            direct.anticipate(factors, active)

    def coulomb_exchange(self, factors: Factors) -> tuple[Array, Array]:
        if direct := self._compiled():
            return direct.coulomb_exchange(factors)
        densities = symmetric_densities(factors)
        if self._small:
            return self._supermatrices.coulomb_exchange(densities)
        if self._fits:
            stored = self._stored
            with threads_for(6 * len(densities) * stored.size):
                coulomb, exchange = scf.hf.dot_eri_dm(stored, densities, hermi=1)
        else:
            coulomb, exchange = self._direct(densities, True, self._passes)
            room = max(self._work // 8, _ALWAYS_KEPT * densities[0].nbytes)
            while sum(3 * earlier.nbytes for earlier, _ in self._passes) > room:
                self._passes.popleft()
        return coulomb, exchange

    def active_integrals(self, u: Array, v: Array, w: Array) -> Array:
        if direct := self._compiled():
            return direct.active_integrals(u, v, w)
        if self._fits:
            return stored_pair_integrals(self._stored, u, v, w, self._work)
        pairs = v.shape[1] * (v.shape[1] + 1) // 2 if v is w else v.shape[1] * w.shape[1]
        # Building on an earlier pass takes its densities, its J and the difference, for all pairs at once.
        work = 7 * self._work // 8
        if 8 * (_direct_matrices() + 3) * pairs * len(u) ** 2 <= work:
            passes, memory = self._pair_pass, None
        else:
            self._pair_pass.clear()
            passes, memory = deque(maxlen=0), direct_pair_memory(work)
        return pair_integrals(
            u, v, w, lambda factors: self._direct(symmetric_densities(factors), False, passes)[0], memory=memory
        )

    def _compiled(self) -> DirectIntegrals | None:
        """The kernel, where it is the faster way."""
        functions = self._mol.nao
        if self._repulsion is None or (self._fits and functions < _ALWAYS_STORED):
            return None
        return (
            None if self._fits and functions < _NEVER_STORED and self._kernel.passes > _REPAID else self._kernel
        )

    @cached_property
    def _kernel(self) -> DirectIntegrals:
        assert self._repulsion
        return DirectIntegrals(
            self._repulsion, self._screening_rule if self._well_conditioned else TIGHT, self._memory
        )

    @cached_property
    def _well_conditioned(self) -> bool:
        """Whether screening may be loose. Near linear dependence would magnify the errors of the integrals."""
        return bool(np.linalg.eigvalsh(self.overlap)[0] > 1e-5)

    @cached_property
    def _screened(self) -> Any:
        mol = self._mol.copy()
        if self._well_conditioned:
            mol._env[gto.mole.PTR_EXPCUTOFF] = _PRIMITIVE_EXPONENT
        return mol

    @cached_property
    def _stored(self) -> Array:
        return self._background.result() if self._background else _all_integrals(self._screened)

    @cached_property
    def _supermatrices(self) -> Supermatrices:
        return Supermatrices(self._stored, self._mol.nao)

    @cached_property
    def _screening(self) -> Any:
        return scf.hf.SCF(self._screened).init_direct_scf()

    def _direct(self, densities: Array, exchange: bool, passes: deque[_Pass]) -> Array:
        """J, and K if `exchange`, by a direct build; incrementally if one of `passes` has similar densities."""
        known, change = None, densities
        for earlier in passes:
            comparable = earlier[0].shape == densities.shape
            if comparable and largest(densities - earlier[0]) < 0.1 * largest(change):
                known, change = earlier, densities - earlier[0]
        rule = EXACT if self._well_conditioned else TIGHT
        # A product of two orbitals is as small as a difference from an earlier pass.
        fresh = self._contracted(change, exchange, rule.whole if exchange and known is None else rule.smallest)
        if known is not None:
            add_increment(fresh, change, *known)
        passes.append((densities, fresh))
        return fresh

    def _contracted(self, densities: Array, exchange: bool, threshold: float) -> Array:
        with direct_driver(4 * densities.nbytes) as possible:
            if not possible:
                return shell_blocks.coulomb_exchange(self._screened, densities, exchange)
            self._screening.direct_scf_tol = threshold
            self._screening.prescreen = "CVHFnrs8_prescreen" if exchange else "CVHFnrs8_vj_prescreen"
            both = scf.hf.get_jk(self._screened, densities, hermi=1, vhfopt=self._screening, with_k=exchange)
        return np.array(both) if exchange else np.asarray(both[0])[None]


def _direct_matrices() -> int:
    """N × N matrices per density in a direct build: itself, PySCF's reordered copy, J, and one per thread."""
    return 3 + int(lib.num_threads())


def direct_pair_memory(work: int) -> int:
    """The `memory` for `pair_integrals`, which assumes four matrices per pair, to stay within `work` bytes."""
    return 4 * work // _direct_matrices()


def stored_pair_integrals(stored: Array, u: Array, v: Array, w: Array, work: int) -> Array:
    """(μu|vw) from integrals stored with eightfold symmetry, in `work` bytes."""
    # For each pair: the density and J, each whole and packed, and the partial sums that wait to be added.
    memory = 4 * work // (3 + (_GROUPS // 2 if lib.num_threads() > 1 else 1))
    return pair_integrals(u, v, w, lambda fs: stored_coulomb(stored, symmetric_densities(fs)), memory=memory)


def _all_integrals(mol: Any) -> Array:
    return np.asarray(mol.intor("int2e", aosym="s8"))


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
    packed = np.zeros_like(weights)
    for part in parallel_map(partial_sum, groups):
        packed += part
    return np.asarray(lib.unpack_tril(np.ascontiguousarray(packed.T)))
