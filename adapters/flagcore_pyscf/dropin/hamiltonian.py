"""A PySCF object's own Hamiltonian, as a host."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import ao2mo, df, gto

from flagcore import Array, InputError, Integrals, Job, ThreeIndex, pair_integrals
from flagcore_pyscf.functional import PyscfFunctional
from flagcore_pyscf.host import PyscfHost
from flagcore_pyscf.integrals import stored_coulomb, symmetric_densities

_STOCK = {
    *(f"pyscf.scf.{name}" for name in ("hf", "rohf", "uhf", "hf_symm")),
    *(f"pyscf.dft.{name}" for name in ("rks", "roks", "uks", "rks_symm")),
    *(f"pyscf.mcscf.{name}" for name in ("casci", "mc1step", "casci_symm", "mc1step_symm", "df")),
}


def is_stock(method: Any, name: str) -> bool:
    return name not in vars(method) and getattr(type(method), name).__module__ in _STOCK


def refuse_changes(method: Any, names: Iterable[str]) -> None:
    if hasattr(method.mol, "lattice_vectors"):
        raise InputError("flagcore cannot honour a periodic cell")
    if getattr(method, "with_solvent", None):
        raise InputError("flagcore cannot honour with_solvent")
    for name in names:
        if not is_stock(method, name):
            source = "the object" if name in vars(method) else getattr(type(method), name).__qualname__
            raise InputError(f"flagcore cannot honour the {name} of {source}")


class ObjectIntegrals:
    """`method` gives h, the nuclear repulsion, J and K; its mean field gives the overlap."""

    def __init__(self, method: Any) -> None:
        self._method, self._field = method, getattr(method, "_scf", method)
        self.nuclear_repulsion = float(method.energy_nuc())
        self.overlap, self.core_hamiltonian = np.asarray(self._field.get_ovlp()), np.asarray(method.get_hcore())
        core = self.core_hamiltonian
        if (
            np.iscomplexobj(core)
            or core.shape != self.overlap.shape
            or not np.allclose(core, core.T, atol=1e-10)
        ):
            raise InputError("flagcore cannot honour a get_hcore that is not one real symmetric matrix")

    def coulomb_exchange(self, factors: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        coulomb, exchange = self._method.get_jk(self._method.mol, symmetric_densities(factors), hermi=1)
        return np.asarray(coulomb), np.asarray(exchange)

    def active_integrals(self, u: Array, v: Array, w: Array) -> Array:
        return pair_integrals(u, v, w, self._coulomb)

    def _coulomb(self, factors: Sequence[tuple[Array, Array]]) -> Array:
        densities = symmetric_densities(factors)
        if self._field._eri is not None and has_stock_repulsion(self._method):
            return stored_coulomb(self._stored, densities)
        return np.asarray(self._method.get_jk(self._method.mol, densities, hermi=1, with_k=False)[0])

    @cached_property
    def _stored(self) -> Array:
        return np.asarray(ao2mo.restore(8, self._field._eri, len(self.overlap)))


def has_stock_repulsion(method: Any) -> bool:
    """Whether J and K come from `_eri`, or else from the molecule."""
    field = getattr(method, "_scf", method)
    if getattr(method, "with_df", None):
        return False
    return is_stock(field, "get_jk") and (field is method or is_stock(method, "get_jk"))


class ModelHamiltonian:
    """An adapter and its host in one, for an object whose basis is not that of its molecule."""

    def __init__(self, method: Any, electrons: tuple[int, int]) -> None:
        self.electrons, self._method = electrons, method
        self._integrals = ObjectIntegrals(method)

    def open(self, job: Job) -> "ModelHamiltonian":
        return self

    def integrals(self, memory: int) -> Integrals:
        return self._integrals


class MolecularHamiltonian(ModelHamiltonian, PyscfHost):
    """For an object in its molecule's basis, which brings the guesses and the fitted integrals."""

    electrons = (0, 0)

    def __init__(self, method: Any, electrons: tuple[int, int]) -> None:
        ModelHamiltonian.__init__(self, method, electrons)
        PyscfHost.__init__(self, method.mol)

    def functional(self, name: str, grid: int) -> PyscfFunctional:
        return PyscfFunctional(self._method)

    def three_index(self, auxiliary_basis: str | None) -> ThreeIndex:
        if not self.is_fitted:
            return super().three_index(auxiliary_basis)
        factors = np.vstack([block.copy() for block in self._method.with_df.loop()])
        rows, columns = np.tril_indices(self._mol.nao)
        return ThreeIndex(len(factors), lambda: np.eye(len(factors)), lambda: [(rows, columns, factors)])

    @property
    def is_fitted(self) -> bool:
        """Whether plain density fitting gives both J and K."""
        method = self._method
        plain = type(getattr(method, "with_df", None)) is df.DF and not getattr(method, "only_dfj", False)
        return (
            plain
            and "get_jk" not in vars(method)
            and type(method).get_jk.__module__ in ("pyscf.df.df_jk", "pyscf.mcscf.df")
        )

    @property
    def is_coulombic(self) -> bool:
        """Whether integrals fitted to the molecule's can stand in. A changed `_eri` shows in a sample."""
        stored, mol = getattr(self._method, "_scf", self._method)._eri, self._mol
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
        raise InputError("flagcore cannot honour a negative spin")
    mol, overlap = method.mol, getattr(method, "_scf", method).get_ovlp()
    own = mol.intor("int1e_ovlp") if mol.nbas and isinstance(mol, gto.Mole) else np.empty(0)
    if own.shape != overlap.shape or not np.allclose(own, overlap, atol=1e-10):
        return ModelHamiltonian(method, electrons), "exact"
    host = MolecularHamiltonian(method, electrons)
    return host, "fitted" if host.is_fitted else "accelerated" if host.is_coulombic else "exact"
