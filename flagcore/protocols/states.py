"""The single states of a CI: what a solver can say of them, and corrections to their energies.

Roots are counted from 0, in the order of `ActiveState.energies`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job
from flagcore.job.partition import Partition
from flagcore.protocols.host import AtomicHost, Host
from flagcore.protocols.integrals import ActiveHamiltonian, ActiveSpaceSolver, ActiveState, Continuum, Integrals
from flagcore.protocols.model import EnergyModel, Evaluation

DEGENERATE = 1e-5
"""In Eh, which is 2 cm⁻¹. States of one spin that lie this close form a level."""


@dataclass(frozen=True)
class Wavefunction:
    """CASSCF states: the CI `state` of `hamiltonian`, in these `orbitals` of shape (n_ao, n_mo).

    `energies` are the total energies of the roots in Eh, and `electrons` their active alpha and beta electrons.
    `solver` is the CI solver that reads `state`, also over several spins; a pickled copy has none.
    """

    orbitals: Array
    partition: Partition
    hamiltonian: ActiveHamiltonian
    state: ActiveState
    energies: tuple[float, ...]
    electrons: tuple[tuple[int, int], ...]
    solver: Any = field(default=None, kw_only=True, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "solver": None}  # a plugin need not be fit for pickling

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


class StateModel(EnergyModel, Protocol):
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


class ShellSolver(Protocol):
    """A CI solver whose energy changes under rotations between blocks of the active orbitals, as in RAS."""

    def shells(self, orbitals: int) -> Sequence[int]:
        """The sizes of the blocks. Rotations between them are optimised and tested."""


class States(Protocol):
    """The converged states of a job, for a property or a correction. A method without a CI has one.

    States are counted from 0. Densities are in the active `orbitals`; the inactive ones are full.
    Nothing is computed before it is asked for, and the arrays are read-only.
    """

    @property
    def job(self) -> Job: ...

    @property
    def host(self) -> Host: ...

    @property
    def integrals(self) -> Integrals:
        """Those whose energy is reported. In a solvent, their J holds its reaction field."""

    @property
    def basis(self) -> GaussianBasis | None: ...

    @property
    def atoms(self) -> AtomicHost | None:
        """The orbitals of the free atoms, in the host's basis."""

    @property
    def memory(self) -> int:
        """The bytes that a property may use."""

    @property
    def partition(self) -> Partition: ...

    @property
    def orbitals(self) -> Array:
        """Shape (n_ao, n_mo). They are the result's, unless the CI solver is no `RotatingSolver`."""

    @property
    def wavefunction(self) -> Wavefunction | None:
        """The CASSCF roots, before any correction."""

    @property
    def energies(self) -> Array:
        """Total energies in Eh. For a property they are the corrected ones, which need not rise."""

    @property
    def multiplicities(self) -> Sequence[int]: ...

    @property
    def mixing(self) -> Array:
        """Column k is state k in terms of the roots. Only a `MixingCorrection` makes it other than 1."""

    def density(self, bra: int, ket: int, rank: int = 1) -> Array:
        """⟨bra|E_tu|ket⟩, or with rank 2, ⟨bra|e_tuvw|ket⟩. Several states need a `TransitionSolver`."""

    def spin_density(self, bra: int, ket: int) -> Array:
        """Between the components with M = S. Several states need a `DeterminantSolver`.

        For equal spins it is ⟨bra|a†_tα a_uα − a†_tβ a_uβ|ket⟩. If the bra's S is higher by 1 it is
        ⟨bra|a†_tα a_uβ|ket⟩, and if lower by 1, ⟨bra|a†_tβ a_uα|ket⟩.
        """

    def determinants(self, state: int) -> Array:
        """As those of a `DeterminantSolver`, which this needs."""

    def operator(self, name: str) -> Array:
        """Matrices in the host's basis, about the origin: "position", "second_moment" (xy and so on, on two
        axes), "angular_momentum" (r × ∇, which is iL), or any that an `OperatorHost` has.
        """


@dataclass(frozen=True)
class CorrectionContext:
    """What a correction has to work with: the job, its host and CI solver, and `memory` bytes.

    `continuum` is the job's solvent. The rows of `axes` are the molecule's main axis and one across it, as far
    as its atoms and point charges define them. `states` are None during the check.
    """

    job: Job
    host: Host
    solver: ActiveSpaceSolver
    memory: int
    continuum: Continuum | None = None
    axes: Array = field(default_factory=lambda: np.empty((0, 3)), compare=False)
    states: States | None = field(default=None, compare=False)


@runtime_checkable
class EnergyCorrection(Protocol):
    """A value of the option `correction`: dynamic correlation on top of CASSCF. Its name is a method too."""

    def check(self, context: CorrectionContext) -> None:
        """Raise `InputError` for a job that it cannot correct. No two-electron integral is computed before."""

    def energies(self, context: CorrectionContext, wavefunction: Wavefunction) -> Sequence[float]:
        """What to add to the energy of each root, in Eh."""


class MixingCorrection(Protocol):
    """A correction that mixes the states. Like any other, it may have a `check` and `requires`."""

    def effective_hamiltonian(self, states: States) -> Array:
        """A symmetric matrix over the roots, with total energies in Eh. Different spins are not mixed."""
