"""The single states of a CI: what a solver can say of them, and corrections to their energies.

Roots are counted from 0, in the order of `ActiveState.energies`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.job import Job
from flagcore.job.partition import Partition
from flagcore.protocols.host import Host
from flagcore.protocols.integrals import ActiveHamiltonian, ActiveSpaceSolver, ActiveState, Continuum
from flagcore.protocols.model import Evaluation

DEGENERATE = 1e-5
"""In Eh, which is 2 cm⁻¹. States of one spin that lie this close form a level."""


@dataclass(frozen=True)
class Wavefunction:
    """CASSCF states: the CI `state` of `hamiltonian`, in these `orbitals` of shape (n_ao, n_mo).

    `energies` are the total energies of the roots in Eh, and `electrons` their active alpha and beta electrons.
    """

    orbitals: Array
    partition: Partition
    hamiltonian: ActiveHamiltonian
    state: ActiveState
    energies: tuple[float, ...]
    electrons: tuple[tuple[int, int], ...]

    @property
    def levels(self) -> list[list[int]]:
        """The roots in sets of one spin and energy, within which they may be any mixtures."""
        levels: list[list[int]] = []
        for root, (energy, electrons) in enumerate(zip(self.energies, self.electrons, strict=True)):
            for level in levels:
                if (
                    self.electrons[level[0]] == electrons
                    and abs(self.energies[level[-1]] - energy) < DEGENERATE
                ):
                    level.append(root)
                    break
            else:
                levels.append([root])
        return levels


class StateModel(Protocol):
    """A model with a CI."""

    @property
    def solver(self) -> ActiveSpaceSolver: ...

    def wavefunction(self, evaluation: Evaluation, orbitals: Array | None = None) -> Wavefunction:
        """The states, if possible in these `orbitals` of the same point."""


class TransitionSolver(Protocol):
    """A CI solver with the density matrices of one root, and between two. Spectra and `root` need them.

    For an average over several irreps, `state.vector` must be an array with a root in each row.
    """

    def one_particle_density(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, bra: int, ket: int
    ) -> Array:
        """γ_tu = ⟨bra|E_tu|ket⟩."""

    def two_particle_density(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, bra: int, ket: int
    ) -> Array:
        """Γ_tuvw = ⟨bra|e_tuvw|ket⟩."""


class RotatingSolver(Protocol):
    """A CI solver that can express its states in other active orbitals."""

    def rotated(self, hamiltonian: ActiveHamiltonian, state: ActiveState, rotation: Array) -> object:
        """The `vector` of the same states in the orbitals C · `rotation`."""


class DeterminantSolver(Protocol):
    """A CI solver that can expand a root in determinants, for leading configurations and NEVPT2."""

    def determinants(self, hamiltonian: ActiveHamiltonian, state: ActiveState, root: int) -> Array:
        """The coefficients for M = S, shape (alpha strings, beta strings), with strings in ascending binary
        order.
        """


class RootOverlapSolver(Protocol):
    """A CI solver that can compare states in different orbitals, by which a state is followed."""

    def root_overlaps(
        self, hamiltonian: ActiveHamiltonian, bra: ActiveState, ket: ActiveState, overlap: Array
    ) -> Array:
        """⟨I|J⟩ between the roots of two states, whose active orbitals have `overlap`[t, u] = ⟨t|u′⟩."""


@dataclass(frozen=True)
class CorrectionContext:
    """What a correction has to work with: the job, its host and CI solver, and `memory` bytes.

    `continuum` is the job's solvent. The rows of `axes` are the molecule's main axis and one across it, as far
    as its atoms and point charges define them.
    """

    job: Job
    host: Host
    solver: ActiveSpaceSolver
    memory: int
    continuum: Continuum | None = None
    axes: Array = field(default_factory=lambda: np.empty((0, 3)), compare=False)


@runtime_checkable
class EnergyCorrection(Protocol):
    """A value of the option `correction`: dynamic correlation on top of CASSCF. Its name is a method too."""

    def check(self, context: CorrectionContext) -> None:
        """Raise `InputError` for a job that it cannot correct. No two-electron integral is computed before."""

    def energies(self, context: CorrectionContext, wavefunction: Wavefunction) -> Sequence[float]:
        """What to add to the energy of each root, in Eh."""
