"""Analytic nuclear gradients, from PySCF's derivative integrals."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from pyscf import dft, mcscf, scf

from flagcore import Array, Orbitals, Partition
from flagcore_pyscf.functional import PyscfFunctional


def nuclear_gradient(
    mol: Any, partition: Partition, orbitals: Orbitals, functional: PyscfFunctional | None
) -> Array:
    if orbitals.two_rdm is not None:
        return _multireference(mol, partition, orbitals)
    if functional is None:
        field = (scf.rohf.ROHF if partition.active else scf.hf.RHF)(mol)
    else:
        field = functional.field if partition.active else dft.rks.RKS(mol, xc=functional.field.xc)
        field.grids, field.nlcgrids = functional.field.grids, functional.field.nlcgrids
    field.mo_coeff, field.mo_occ, field.mo_energy = (
        orbitals.coefficients,
        orbitals.occupations,
        orbitals.energies,
    )
    field.converged = True
    method = field.nuc_grad_method()
    if functional:
        method.grid_response = True
    return np.asarray(method.kernel())


def _multireference(mol: Any, partition: Partition, orbitals: Orbitals) -> Array:
    one_rdm = np.diag(orbitals.occupations[partition.slices[1]])
    cas = mcscf.CASSCF(scf.rohf.ROHF(mol), partition.active, mol.nelectron - 2 * partition.internal)
    # The gradient asks the CI solver for nothing but the density matrices.
    cas.fcisolver = SimpleNamespace(make_rdm12=lambda *_: (one_rdm, orbitals.two_rdm))
    method = cas.nuc_grad_method()
    return np.asarray(method.grad_elec(orbitals.coefficients, ci=()) + method.grad_nuc())
