"""A method: CASSCF with a penalty, s Σ ⟨t|h|t⟩ over the active orbitals, which keeps them compact."""

from dataclasses import dataclass, replace

import numpy as np

import flagcore


@dataclass(frozen=True)
class Compact:
    """CASSCF with a penalty on diffuse active orbitals."""

    strength: float = 0.01
    takes_chosen_size = True

    def model(self, integrals, electrons, orbitals, options):
        casscf = flagcore.plugin("method", "casscf").model(integrals, electrons, orbitals, options)
        return Penalised(casscf, self.strength * integrals.core_hamiltonian)


class Penalised:
    def __init__(self, inner, operator):
        self.inner, self.operator = inner, operator

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def evaluate(self, point, near=None):
        plain, blocks = self.inner.evaluate(point, near), self.partition
        fock = (
            point.T
            @ self.operator
            @ point[:, : blocks.occupied]
            * (np.arange(blocks.occupied) >= blocks.internal)
        )
        return replace(
            plain, energy=plain.energy + np.trace(fock), gradient=plain.gradient + blocks.gradient(fock)
        )


@flagcore.hookimpl
def flagcore_methods():
    return {"compact-casscf": Compact}
