"""A guess whose order of levels is self-consistent, which matters for ions and metals."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

from flagcore.base.linalg import Array, eigenorbitals
from flagcore.base.roots import bracketed_root
from flagcore.base.subspace import diis_weights
from flagcore.guesses.helpers import atomic_host
from flagcore.protocols.recipes import GuessContext

_STEPS = 5


@dataclass(frozen=True, kw_only=True)
class Smeared:
    """Natural orbitals after a few steps of UHF with Fermi occupations, at `temperature` in hartree."""

    temperature: PositiveFloat = 0.1

    def orbitals(self, context: GuessContext) -> Array:
        # Single precision would split degenerate levels by round-off, and so decide which gets occupied.
        integrals, basis = context.integrals, context.basis
        factors = [atomic_host(context, "smeared").atomic_density() / np.sqrt(2)] * 2
        densities = np.zeros((2, context.partition.size, context.partition.size))
        earlier, errors = [], []
        for step in range(_STEPS):
            coulomb, exchange = integrals.coulomb_exchange([(factor, factor) for factor in factors])
            context.tally[context.label] += 1
            focks = basis.T @ (integrals.core_hamiltonian + coulomb.sum(axis=0) - exchange) @ basis
            if step:
                earlier.append(focks)
                errors.append((focks @ densities - densities @ focks).ravel())
                focks = np.tensordot(diis_weights(np.array(errors)), earlier, 1)
            for spin, count in enumerate(context.host.electrons):
                energies, orbitals = np.linalg.eigh(focks[spin])
                occupations = self._fermi(energies, count)
                factor = (orbitals * np.sqrt(occupations))[:, occupations > 1e-4]
                densities[spin], factors[spin] = factor @ factor.T, basis @ factor
        return eigenorbitals(basis, 1e-4 * focks.mean(axis=0) - densities.sum(axis=0))[1]

    def _fermi(self, energies: Array, count: int) -> Array:
        """Fermi-Dirac occupations that add up to `count`."""

        def occupations(level: float) -> Array:
            return np.asarray((1 - np.tanh((energies - level) / (2 * self.temperature))) / 2)

        low, high = energies[0] - 50 * self.temperature, energies[-1] + 50 * self.temperature
        return occupations(bracketed_root(lambda level: occupations(level).sum() - count, low, high))
