"""The one state that a file describes: the job's `root`, or else the lowest."""

from dataclasses import dataclass

import numpy as np

from flagcore import Array, DeterminantSolver, Result, TransitionSolver, Wavefunction, supports


def active_constant(states: Wavefunction) -> float:
    """What makes total energies of the active Hamiltonian's eigenvalues: nuclei, core and surroundings."""
    return float(states.energies[0] - (states.state.energies or (states.state.energy,))[0])


@dataclass(frozen=True)
class ChosenState:
    """Its component with M = S, before any correction. What the result does not say of it is None."""

    result: Result

    @property
    def root(self) -> int:
        """Counted from 0."""
        return int(self.result.options.get("root") or 1) - 1

    @property
    def energy(self) -> float:
        return float(self.result.state_energies[self.root])

    @property
    def has_ci(self) -> bool:
        return "state_energies" in self.result.orbitals.properties

    @property
    def multiplicity(self) -> int:
        if spins := self.result.orbitals.properties.get("state_multiplicities"):
            return int(spins[self.root])
        assert self.result.molecule
        return self.result.molecule.multiplicity

    @property
    def electrons(self) -> tuple[int, int]:
        """The active alpha and beta electrons."""
        count = round(float(self.result.orbitals.occupations[self.result.partition.slices[1]].sum()))
        return (count + self.multiplicity - 1) // 2, (count - self.multiplicity + 1) // 2

    @property
    def irrep(self) -> str | None:
        if irreps := self.result.orbitals.properties.get("state_irreps"):
            return str(irreps[self.root])
        return self.result.symmetry["irrep"] if self.result.symmetry else None

    def densities(self) -> tuple[Array, Array, Array | None] | None:
        """γ, γ_α − γ_β and Γ in the active orbitals. A single determinant has no Γ."""
        orbitals, states = self.result.orbitals, self.result.wavefunction
        if not self.has_ci:
            one = np.diag(orbitals.occupations[self.result.partition.slices[1]])
            return one, one if orbitals.spin_rdm is None else orbitals.spin_rdm, orbitals.two_rdm
        if states and len(states.energies) == 1:
            one, two = states.state.one_rdm, states.state.two_rdm
        elif states and supports(solver := states.solver, TransitionSolver):
            arguments = states.hamiltonian, states.state, self.root, self.root
            one, two = solver.one_particle_density(*arguments), solver.two_particle_density(*arguments)
        else:
            return None
        # In a state of pure spin, the spin-free matrices fix the spin density.
        spin = ((4 - sum(self.electrons)) * one - 2 * np.einsum("prrq->pq", two)) / (self.multiplicity + 1)
        return one, spin * (self.multiplicity > 1), two

    def determinants(self) -> Array | None:
        """The coefficients, by alpha and beta strings of the active orbitals in ascending binary order."""
        states = self.result.wavefunction
        if states and supports(solver := states.solver, DeterminantSolver):
            return solver.determinants(states.hamiltonian, states.state, self.root)
        high_spin = self.electrons == (self.result.partition.active, 0)
        # An average over configurations has a Γ, whatever the spin of the molecule.
        return np.ones((1, 1)) if high_spin and self.result.orbitals.two_rdm is None else None
