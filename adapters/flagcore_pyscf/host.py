"""The host for one molecule in one basis: its integrals, guesses, functionals and gradients."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import scf

from flagcore import (
    Array,
    Continuum,
    Densities,
    Functional,
    GaussianBasis,
    InputError,
    Integrals,
    Options,
    Orbitals,
    Partition,
    ThreeIndex,
    stationary_densities,
)
from flagcore_pyscf.atomic_density import atomic_density
from flagcore_pyscf.atomic_orbitals import atomic_orbitals
from flagcore_pyscf.fitting import three_index
from flagcore_pyscf.gaussians import describe_basis
from flagcore_pyscf.integrals import PyscfIntegrals
from flagcore_pyscf.native import KERNEL
from flagcore_pyscf.native.repulsion import compiled_repulsion
from flagcore_pyscf.one_electron import OneElectron

_USUAL_WORK = 2**29
"""The bytes for the densities of a pass over the derivative integrals, where no limit is set."""


class PyscfHost:
    def __init__(
        self, mol: Any, electrons: tuple[int, int] | None = None, options: Options | None = None
    ) -> None:
        alpha, beta = electrons or mol.nelec
        self._mol, self.electrons, self.functions = mol, (int(alpha), int(beta)), int(mol.nao)
        self.notes = KERNEL.notes()
        self._continuum: Any = None
        self._work = int(options.max_memory * 1e6 / 8) if options and options.max_memory else _USUAL_WORK
        self._repulsion = compiled_repulsion(mol)
        self._one_electron, self._solvent = OneElectron.of(mol, options) if options else OneElectron(mol), None
        if options and options.solvent:
            from flagcore_pyscf.solvent import solvent_model

            self._solvent, notes = solvent_model(mol, options)
            self.notes += notes

    @cached_property
    def _gradients(self) -> Any:
        from flagcore_pyscf.native.gradients import Gradients

        return self._repulsion and Gradients(self._repulsion, self._mol.natm)

    def continuum(self, memory: int) -> Continuum | None:
        if self._solvent is None:
            return None
        from flagcore_pyscf.solvent import Pcm

        self._continuum = continuum = Pcm(self._solvent, memory)
        return continuum

    def integrals(self, memory: int) -> Integrals:
        return PyscfIntegrals(self._one_electron, memory, self._repulsion)

    def three_index(self, auxiliary_basis: str | None) -> ThreeIndex:
        return three_index(self._mol, auxiliary_basis, self._repulsion, lambda: self._gradients)

    def atomic_density(self) -> Array:
        return atomic_density(self._mol)

    def huckel_orbitals(self) -> Array:
        return np.asarray(scf.hf._init_guess_huckel_orbitals(self._mol)[1])

    def atomic_orbitals(self, labels: Sequence[str]) -> Array:
        return atomic_orbitals(self._mol, labels)

    def gaussian_basis(self) -> GaussianBasis:
        return describe_basis(self._mol)

    def functional(self, name: str, grid: int) -> Functional | None:
        from flagcore_pyscf.functional import named_functional
        from flagcore_pyscf.functional_names import omissions

        if functional := named_functional(self._mol, name, grid):
            self.notes += omissions(name, functional.mean_field.xc)
        return functional

    def nuclear_derivatives(self, densities: Sequence[Densities]) -> Array:
        from flagcore_pyscf.derivatives import one_electron_derivatives, two_electron_derivatives

        values = one_electron_derivatives(self._one_electron, densities)
        values += two_electron_derivatives(self._mol, densities, self._gradients, self._work)
        if self._solvent:
            continuum: Any = self._continuum or self.continuum(0)
            values += [continuum.gradient(d.orbitals @ d.one_particle @ d.orbitals.T) for d in densities]
        return values

    def functional_gradient(self, functional: Any, alpha: Array, beta: Array) -> Array:
        from flagcore_pyscf.functional_gradient import functional_gradient

        return functional_gradient(functional.mean_field, alpha, beta)

    def nuclear_gradient(self, partition: Partition, orbitals: Orbitals, functional: Any) -> Array:
        """For callers that have only the orbitals. The core uses the two methods above."""
        if self._solvent:
            raise InputError(
                "the gradient in a solvent needs a host that has `nuclear_derivatives` (DerivativeHost)"
            )
        densities = stationary_densities(self.integrals(0), partition, orbitals, functional)
        gradient: Array = self.nuclear_derivatives([densities])[0]
        spins = (orbitals.coefficients[:, :count] for count in (partition.occupied, partition.internal))
        return gradient + self.functional_gradient(functional, *spins) if functional else gradient
