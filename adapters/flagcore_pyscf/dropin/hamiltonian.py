"""A PySCF object's own Hamiltonian, as a host."""

from collections.abc import Container, Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import ao2mo, df, gto, lib

from flagcore import Array, Continuum, InputError, Integrals, Job, ThreeIndex, pair_integrals
from flagcore_pyscf.direct import symmetric_densities
from flagcore_pyscf.functional import PyscfFunctional
from flagcore_pyscf.host import PyscfHost
from flagcore_pyscf.integrals import direct_pair_memory, stored_pair_integrals

_CHUNK_FRACTION, _BLOCK_ROWS = 0.05, 16
_STOCK = {
    *(f"pyscf.scf.{name}" for name in ("hf", "rohf", "uhf", "hf_symm")),
    *(f"pyscf.dft.{name}" for name in ("rks", "roks", "uks", "rks_symm")),
    "pyscf.solvent._attach_solvent",
    *(f"pyscf.mcscf.{name}" for name in ("casci", "mc1step", "casci_symm", "mc1step_symm", "df")),
}


def unsupported(feature: str) -> InputError:
    return InputError(f"flagcore cannot honour {feature}")


def mean_field_of(method: Any) -> Any:
    return getattr(method, "_scf", method)


def is_stock(method: Any, name: str, modules: Container[str] = _STOCK) -> bool:
    """Whether the object's method `name` is PySCF's standard one, neither patched nor overridden."""
    return name not in vars(method) and getattr(type(method), name).__module__ in modules


def refuse_changes(method: Any, names: Iterable[str]) -> None:
    """Refuse a periodic cell, a frozen solvent, and an override of any of the methods `names`."""
    if hasattr(method.mol, "lattice_vectors"):
        raise unsupported("a periodic cell")
    if (solvent := getattr(method, "with_solvent", None)) and (solvent.frozen or solvent.state_id):
        raise unsupported("a solvent that is frozen, or follows one state")
    for name in names:
        if not is_stock(method, name):
            source = "the object" if name in vars(method) else getattr(type(method), name).__qualname__
            raise unsupported(f"the {name} of {source}")


class ObjectIntegrals:
    """Integrals from a PySCF object's `get_hcore`, `energy_nuc` and `get_jk`, and its mean field's overlap."""

    def __init__(self, method: Any) -> None:
        self._method, self._mean_field = method, mean_field_of(method)
        self._memory = 0
        self.nuclear_repulsion = float(method.energy_nuc())
        self.overlap = overlap = np.asarray(self._mean_field.get_ovlp())
        # A solvated CASSCF object would add the last reaction field.
        vacuum = method.undo_solvent() if getattr(method, "with_solvent", None) else method
        self.core_hamiltonian = core = np.asarray(vacuum.get_hcore())
        if np.iscomplexobj(core) or core.shape != overlap.shape or not np.allclose(core, core.T, atol=1e-10):
            raise unsupported("a get_hcore that is not one real symmetric matrix")

    def with_memory(self, memory: int) -> "ObjectIntegrals":
        limited = copy(self)
        limited._memory = memory
        return limited

    def coulomb_exchange(self, factors: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        coulomb, exchange = self._get_jk(factors)
        return np.asarray(coulomb), np.asarray(exchange)

    def active_integrals(self, u: Array, v: Array, w: Array) -> Array:
        stored = self._mean_field._eri
        work = max(self._memory - getattr(stored, "nbytes", 0), self._memory // 10)
        if stored is not None and has_stock_repulsion(self._method):
            return stored_pair_integrals(self._stored, u, v, w, work)
        memory = direct_pair_memory(work)
        return pair_integrals(u, v, w, lambda fs: np.asarray(self._get_jk(fs, with_k=False)[0]), memory=memory)

    def _get_jk(self, factors: Sequence[tuple[Array, Array]], **keywords: bool) -> Any:
        # PySCF decides by its own max_memory whether to store the integrals, and knows of no fitted tensor.
        fits = len(self.overlap) ** 4 <= 0.9 * self._memory or not has_stock_repulsion(self._method)
        with lib.temporary_env(self._mean_field, **({} if fits else {"max_memory": 0})):
            return self._method.get_jk(self._method.mol, symmetric_densities(factors), hermi=1, **keywords)

    @cached_property
    def _stored(self) -> Array:
        return np.asarray(ao2mo.restore(8, self._mean_field._eri, len(self.overlap)))


def has_stock_repulsion(method: Any) -> bool:
    """Whether J and K come from `_eri`, or else from the molecule."""
    mean_field = mean_field_of(method)
    if getattr(method, "with_df", None):
        return False
    return is_stock(mean_field, "get_jk") and (mean_field is method or is_stock(method, "get_jk"))


class ObjectContinuum:
    """An object's `with_solvent`."""

    def __init__(self, solvent: Any) -> None:
        self._solvent = solvent
        self.constant, self.potential = solvent.kernel(np.zeros((solvent.mol.nao,) * 2))

    def response(self, densities: Array) -> Array:
        return np.asarray(self._solvent._B_dot_x(densities))


class ModelHamiltonian:
    """Adapter and host for an object whose basis is not its molecule's, such as a Hubbard model."""

    def __init__(self, method: Any, electrons: tuple[int, int]) -> None:
        self.electrons, self._method = electrons, method
        self._integrals = ObjectIntegrals(method)

    def open(self, job: Job) -> "ModelHamiltonian":
        return self

    def integrals(self, memory: int) -> Integrals:
        return self._integrals.with_memory(memory)


class MolecularHamiltonian(ModelHamiltonian, PyscfHost):
    """Adapter and host for an object in its molecule's basis, which adds guesses and density fitting."""

    def __init__(self, method: Any, electrons: tuple[int, int]) -> None:
        ModelHamiltonian.__init__(self, method, electrons)
        PyscfHost.__init__(self, method.mol, electrons)

    def continuum(self, memory: int) -> Continuum | None:
        solvent = getattr(self._method, "with_solvent", None)
        if solvent is None:
            return None
        from pyscf.solvent import pcm

        from flagcore_pyscf.solvent import Pcm

        return Pcm(solvent, memory) if type(solvent) is pcm.PCM else ObjectContinuum(solvent)

    def functional(self, name: str, grid: int) -> PyscfFunctional:
        return PyscfFunctional(self._method)

    def three_index(self, auxiliary_basis: str | None) -> ThreeIndex:
        if not self.is_fitted:
            return super().three_index(auxiliary_basis)
        fitting = self._method.with_df
        size, (rows, columns) = fitting.get_naoaux(), np.tril_indices(self._mol.nao)
        # The object's tensor comes by auxiliary functions, perhaps from disk, so each chunk is a pass over it.
        width = max(int(_CHUNK_FRACTION * self._method.max_memory * 1e6 / (8 * size)), self._mol.nao)

        def chunk(part: slice) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
            values, start = np.empty((size, len(rows[part]))), 0
            for block in fitting.loop(_BLOCK_ROWS):
                values[start : start + len(block)] = block[:, part]
                start += len(block)
            return rows[part], columns[part], values

        parts = [slice(start, start + width) for start in range(0, len(rows), width)]
        return ThreeIndex(size, lambda: np.eye(size), lambda: map(chunk, parts))

    @property
    def is_fitted(self) -> bool:
        """Whether plain density fitting gives both J and K."""
        method = self._method
        plain = type(getattr(method, "with_df", None)) is df.DF and not getattr(method, "only_dfj", False)
        return plain and is_stock(method, "get_jk", ("pyscf.df.df_jk", "pyscf.mcscf.df"))

    @property
    def is_coulombic(self) -> bool:
        """Whether the repulsion is the molecule's, so that fitting approximates it. `_eri` is sampled."""
        stored, mol = mean_field_of(self._method)._eri, self._mol
        if not has_stock_repulsion(self._method) or mol.omega:
            return False
        if stored is None:
            return True
        first_shells = mol.copy()
        first_shells._bas = mol._bas[:8]
        sample = first_shells.intor("int2e", aosym="s8")
        return bool(stored.ndim == 1 and np.allclose(stored[: len(sample)], sample, atol=1e-8))


def hamiltonian(method: Any, electrons: tuple[int, int]) -> tuple[ModelHamiltonian, str]:
    """The host, and the fastest value of `integrals` that gives the object's own energy."""
    if electrons[0] < electrons[1]:
        raise unsupported("a negative spin")
    mol, overlap = method.mol, mean_field_of(method).get_ovlp()
    own = mol.intor("int1e_ovlp") if mol.nbas and isinstance(mol, gto.Mole) else np.empty(0)
    if own.shape != overlap.shape or not np.allclose(own, overlap, atol=1e-10):
        return ModelHamiltonian(method, electrons), "exact"
    host = MolecularHamiltonian(method, electrons)
    return host, "fitted" if host.is_fitted else "accelerated" if host.is_coulombic else "exact"
