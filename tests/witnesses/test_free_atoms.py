"""The free atoms behind the guesses, against the converged Hartree-Fock solution of a closed-shell atom."""

import numpy as np
import pytest

import flagcore
from support import job


class Recorder:
    """A guess that keeps what the host knows of free atoms."""

    def __init__(self, label):
        self.label = label

    def orbitals(self, context):
        atoms, self.overlap = context.atoms, context.integrals.overlap
        self.density_factor, self.shell = atoms.atomic_density(), atoms.atomic_orbitals([self.label])
        self.huckel = atoms.huckel_orbitals()
        coulomb, exchange = context.integrals.coulomb_exchange([(self.density_factor,) * 2])
        return context.diagonalise(context.integrals.core_hamiltonian + coulomb[0] - exchange[0] / 2)


@pytest.mark.parametrize(
    ("element", "basis", "electrons", "label", "shell"),
    [
        ("Ne", "cc-pvdz", 10, "Ne 2p", slice(2, 5)),
        ("Zn", "def2-svp", 30, "Zn 3d", slice(9, 14)),
        ("Cd", "def2-svp", 20, "Cd 4d", slice(4, 9)),
        ("Xe", "lanl2dz", 8, "Xe 5p", slice(1, 4)),
    ],
)
def test_densities_and_shells_are_those_of_the_atom(element, basis, electrons, label, shell):
    known = Recorder(label)
    result = flagcore.run(job(f"{element} 0.1 0.2 0.3", "rhf", basis, guess=known, goal="stationary"))
    projector = result.orbitals.coefficients.T @ known.overlap
    occupied = electrons // 2
    density = (factor := projector @ known.density_factor) @ factor.T
    weights = (projector @ known.shell) ** 2
    assert np.trace(density) == pytest.approx(electrons, rel=1e-3)
    # Beside a core potential, the inner nodes of the all-electron orbitals fall in the virtual space.
    assert np.linalg.eigvalsh(density[:occupied, :occupied]) == pytest.approx(2, rel=0.1)
    assert np.ptp(density.diagonal()[shell]) < 1e-6
    assert weights[shell].sum(axis=0) / weights.sum(axis=0) == pytest.approx(
        np.ones(shell.stop - shell.start), abs=1e-3
    )
    assert np.linalg.svdvals((projector @ known.huckel)[:occupied, :occupied]) == pytest.approx(1, abs=1e-6)
