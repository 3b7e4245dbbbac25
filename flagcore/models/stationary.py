"""`Densities` from the orbitals alone, by which a `DerivativeHost` can be a `GradientHost` too."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.partition import Partition
from flagcore.models.canonical import active_density
from flagcore.models.casscf import CasscfModel
from flagcore.models.kohn_sham import KohnShamModel
from flagcore.models.rohf import MeanFieldModel, RohfModel
from flagcore.protocols.integrals import ActiveHamiltonian, ActiveState, Densities, Functional, Integrals
from flagcore.protocols.model import Orbitals


@dataclass(frozen=True)
class _FixedDensities:
    one_rdm: Array
    two_rdm: Array

    def solve(self, hamiltonian: ActiveHamiltonian, near: ActiveState | None, tolerance: float) -> ActiveState:
        energy = np.vdot(hamiltonian.one_body, self.one_rdm) + np.vdot(hamiltonian.two_body, self.two_rdm) / 2
        return ActiveState(float(energy), self.one_rdm, self.two_rdm, 0.0, 0.0)


def stationary_model(
    integrals: Integrals, partition: Partition, orbitals: Orbitals, functional: Functional | None
) -> CasscfModel | MeanFieldModel:
    """The model that has the density matrices of these canonical `orbitals`."""
    partition = replace(partition, shells=())
    if orbitals.two_rdm is not None:
        one_rdm = active_density(orbitals, partition)
        return CasscfModel(integrals, partition, (0, 0), _FixedDensities(one_rdm, orbitals.two_rdm))
    return KohnShamModel(integrals, partition, functional) if functional else RohfModel(integrals, partition)


def stationary_densities(
    integrals: Integrals, partition: Partition, orbitals: Orbitals, functional: Functional | None = None
) -> Densities:
    """For the nuclear gradient at converged canonical `orbitals`, apart from that of the `functional`."""
    model: Any = stationary_model(integrals, partition, orbitals, functional)
    densities: Densities = model.densities(model.evaluate(orbitals.coefficients))
    return densities
