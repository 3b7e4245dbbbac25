"""The job's molecule and Hamiltonian in PySCF, whichever adapter gave the orbitals."""

from typing import Any

import numpy as np
from pyscf import gto

from flagcore import Array, CorrectionContext, GaussianHost, Integrals, Wavefunction, supports
from flagcore_pyscf.gaussians import describe_basis, overlap
from flagcore_pyscf.integrals import PyscfIntegrals
from flagcore_pyscf.molecule import build_molecule
from flagcore_pyscf.native.repulsion import compiled_repulsion
from flagcore_pyscf.one_electron import OneElectron


def molecule_of(context: CorrectionContext) -> Any:
    """In the host's own functions, which another code may define differently; only a name brings a core
    potential.
    """
    assert supports(context.host, GaussianHost)
    basis, job = context.host.gaussian_basis(), context.job
    shells = job.basis if any(basis.core_electrons) else basis.shells
    return build_molecule(job.in_basis(shells, cartesian=basis.cartesian))


def in_pyscf_basis(context: CorrectionContext, mol: gto.Mole, orbitals: Array) -> Any:
    assert supports(context.host, GaussianHost)
    source, own = context.host.gaussian_basis(), describe_basis(mol)
    cross = own.standard.T @ overlap(own, source) @ source.standard
    return np.linalg.lstsq(mol.intor_symmetric("int1e_ovlp"), cross @ orbitals, rcond=1e-12)[0]


class Hamiltonian:
    """With exact integrals. A solvent stays as the averaged CASSCF density left it."""

    def __init__(self, context: CorrectionContext, mol: Any, orbitals: Array, states: Wavefunction) -> None:
        one_electron = OneElectron.of(mol, context.job.options)
        self.integrals: Integrals = PyscfIntegrals(one_electron, 0, compiled_repulsion(mol))
        self._core, self._constant = one_electron.matrix, one_electron.constant
        if solvent := context.continuum:
            inactive, active = (orbitals[:, block] for block in states.partition.slices[:2])
            density = 2 * inactive @ inactive.T + active @ states.state.one_rdm @ active.T
            response = solvent.response(density[None])[0]
            self._core = self._core + solvent.potential + response
            self._constant += solvent.constant - float(np.vdot(density, response)) / 2

    def of_inactive(self, inactive: Array) -> tuple[float, Array]:
        """The energy and the Fock matrix of these doubly occupied orbitals."""
        fock = self._core + self.field(inactive, 2 * inactive) if inactive.size else self._core
        return self._constant + float(np.vdot(inactive, (self._core + fock) @ inactive)), fock

    def field(self, left: Array, right: Array) -> Array:
        """J − ½K of the density L Rᵀ."""
        coulomb, exchange = self.integrals.coulomb_exchange([(left, right)])
        return np.asarray(coulomb[0] - exchange[0] / 2)
