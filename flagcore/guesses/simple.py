"""Guesses that fill the levels of one operator from below."""

from dataclasses import dataclass

import numpy as np

from flagcore.guesses.context import GuessContext, atomic_host, determinant, relax
from flagcore.integrals.fitted import ROUGH, good_to
from flagcore.linalg import Array, completed, eigenorbitals
from flagcore.protocols.host import AtomicHost
from flagcore.protocols.model import Orbitals

_SMALL_GAP = 0.25


@dataclass(frozen=True)
class Core:
    """Eigenvectors of the core Hamiltonian."""

    def orbitals(self, context: GuessContext) -> Array:
        return context.diagonalise(context.integrals.core_hamiltonian)


@dataclass(frozen=True)
class Minao:
    """Eigenvectors of the Fock matrix of free atoms' densities."""

    def orbitals(self, context: GuessContext) -> Array:
        factor = atomic_host(context, "minao").atomic_density()
        coulomb, exchange = good_to(context.integrals, ROUGH).coulomb_exchange([(factor, factor)])
        context.tally[context.label] += 1
        return context.diagonalise(context.integrals.core_hamiltonian + coulomb[0] - exchange[0] / 2)


@dataclass(frozen=True)
class Huckel:
    """Extended Hückel orbitals."""

    def orbitals(self, context: GuessContext) -> Array:
        valence = atomic_host(context, "huckel").huckel_orbitals()
        orbitals = completed(valence, context.basis, context.integrals.overlap)
        rest = orbitals[:, valence.shape[1] :]
        rest = eigenorbitals(rest, rest.T @ context.integrals.core_hamiltonian @ rest)[1]
        return np.hstack([orbitals[:, : valence.shape[1]], rest])


@dataclass(frozen=True)
class Canonical:
    """Canonical RHF or ROHF orbitals."""

    def orbitals(self, context: GuessContext) -> Array:
        return hartree_fock(context, 1e-4).coefficients


def atomic_or_core(context: GuessContext) -> Array:
    return (Minao() if isinstance(context.host, AtomicHost) else Core()).orbitals(context)


def hartree_fock(context: GuessContext, tolerance: float) -> Orbitals:
    """Canonical orbitals. Open shells and small gaps invite saddles, so there the curvature is tested too."""
    model = determinant(context, tolerance)
    reference = model.canonical(relax(context, model, atomic_or_core(context), tolerance))
    frontier = reference.energies[model.partition.occupied - 1 :][:2]
    if model.partition.active or (len(frontier) == 2 and frontier[1] - frontier[0] < _SMALL_GAP):
        tolerance = min(tolerance, 1e-4)
        model = determinant(context, tolerance)
        return model.canonical(relax(context, model, reference.coefficients, tolerance, stable=True))
    return reference
