"""The one-electron Hamiltonian of a job, with X2C and point charges, and its nuclear derivatives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from pyscf import scf

from flagcore import Array, InputError, Options

_BATCH_BYTES = 2**25


@dataclass(frozen=True)
class OneElectron:
    """Spin-free X2C acts on the molecule alone.

    `charges` are rows of [charge, x, y, z], and are added after it.
    """

    mol: Any
    x2c: bool = False
    charges: Array = field(default_factory=lambda: np.empty((0, 4)))

    @classmethod
    def of(cls, mol: Any, options: Options) -> Self:
        if options.relativity and mol.has_ecp():
            elements = dict.fromkeys(
                mol.atom_pure_symbol(a)
                for a in range(mol.natm)
                if mol.atom_nelec_core(a) and mol.atom_charge(a)
            )
            raise InputError(
                f"relativity 'x2c' needs all electrons, and {', '.join(elements)} has a core "
                "potential, which holds "
                "relativity already; take a set such as x2c-svpall"
            )
        return cls(mol, bool(options.relativity), np.reshape(options.point_charges, (-1, 4)))

    @cached_property
    def matrix(self) -> Array:
        core = np.array(self._mean_field.get_hcore())
        for charges, values in self._at_charges("int1e_grids", hermi=1):
            core -= np.tensordot(charges, values, 1)
        return core

    @cached_property
    def constant(self) -> float:
        """The repulsion of the nuclei, and their energy with the charges."""
        return float(
            self.mol.energy_nuc() + sum(z * self.charges[:, 0] @ (1 / r) for z, _, r in self._from_charges())
        )

    def constant_gradient(self) -> Array:
        nuclei, positions = self.mol.atom_charges(), self.mol.atom_coords()
        apart = positions[:, None] - positions
        distances = np.linalg.norm(apart, axis=2)
        repulsion = np.einsum(
            "ab,abx->ax", np.outer(nuclei, nuclei) / np.where(distances, distances, 1) ** 3, apart
        )
        forces = [z * (self.charges[:, 0] / r**3) @ offsets for z, offsets, r in self._from_charges()]
        return np.asarray(-repulsion - forces)

    def gradients(self, densities: Array) -> Array:
        """The derivatives of tr(h D) for symmetric densities, shape (n, n_atoms, 3). The charges stay."""
        mol, result = self.mol, np.zeros((len(densities), self.mol.natm, 3))
        on_functions = np.zeros((3, mol.nao, mol.nao))
        for charges, values in self._at_charges("int1e_grids_ip"):
            on_functions += np.einsum("g,xgpq->xpq", charges, values)
        if self.x2c or mol.has_ecp():
            of_atom = self._mean_field.nuc_grad_method().hcore_generator(mol)
        else:  # PySCF's gradient classes take longer to import than a small molecule takes to differentiate
            of_atom = self._moving_nucleus
            on_functions -= mol.intor("int1e_ipkin") + mol.intor("int1e_ipnuc")
        by_function = 2 * np.einsum("xpq,npq->npx", on_functions, densities)
        for atom, (*_, start, stop) in enumerate(mol.aoslice_by_atom()):
            result[:, atom] = np.tensordot(densities, of_atom(atom), ((1, 2), (1, 2)))
            result[:, atom] += by_function[:, start:stop].sum(axis=1)
        return result

    def _moving_nucleus(self, atom: int) -> Array:
        """Its symmetric part is the change of the atom's potential between functions that stay."""
        with self.mol.with_rinv_at_nucleus(atom):
            return np.asarray(-2 * self.mol.atom_charge(atom) * self.mol.intor("int1e_iprinv"))

    @property
    def _mean_field(self) -> Any:
        return scf.hf.RHF(self.mol).sfx2c1e() if self.x2c else scf.hf.RHF(self.mol)

    def _at_charges(self, integral: str, **keywords: int) -> Iterator[tuple[Array, Array]]:
        step = max(8, _BATCH_BYTES // (24 * self.mol.nao**2))
        for batch in (self.charges[start : start + step] for start in range(0, len(self.charges), step)):
            yield batch[:, 0], self.mol.intor(integral, grids=batch[:, 1:], **keywords)

    def _from_charges(self) -> Iterator[tuple[float, Array, Array]]:
        """For each atom its nuclear charge, and its offsets and distances from the charges."""
        for z, position in zip(self.mol.atom_charges(), self.mol.atom_coords(), strict=True):
            offsets = position - self.charges[:, 1:]
            # A charge may sit on a ghost atom.
            yield z, offsets, np.linalg.norm(offsets, axis=1) if z else np.ones(len(offsets))
