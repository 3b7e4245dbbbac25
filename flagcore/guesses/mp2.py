"""Fractional occupations from opposite-spin MP2, for molecules where UHF gives too few."""

from collections.abc import Sequence

import numpy as np

from flagcore.guesses.context import GuessContext
from flagcore.integrals.fitted import FittedIntegrals
from flagcore.linalg import Array
from flagcore.protocols.host import FittingHost
from flagcore.resources import available_memory, parallel_map

_SMALLEST_GAP = 0.2
_OCCUPIED, _VIRTUAL = 60, 300
"""A window around the frontier, which bounds the cost for a large molecule."""


def correlation_density(context: GuessContext, spins: Sequence[Array], focks: Sequence[Array]) -> Array:
    """The change of the density matrix; zero for a host without fitted integrals.

    `spins` are the alpha and beta orbitals, and `focks` their Fock matrices in those orbitals.
    """
    density = np.zeros_like(context.integrals.overlap)
    integrals = context.integrals
    if not isinstance(integrals, FittedIntegrals):
        if not isinstance(context.host, FittingHost):
            return density
        integrals = FittedIntegrals(integrals, context.host.three_index(None), available_memory() // 2)
    if not 0 < context.host.electrons[1] <= context.host.electrons[0] < context.partition.size:
        return density
    integrals, sides = integrals.single_precision(), []
    for orbitals, fock, count in zip(spins, focks, context.host.electrons, strict=True):
        below, occupied = np.linalg.eigh(fock[:count, :count])
        above, virtual = np.linalg.eigh(fock[count:, count:])
        below, occupied = below[-_OCCUPIED:], occupied[:, -_OCCUPIED:]
        above, virtual = above[:_VIRTUAL], virtual[:, :_VIRTUAL]
        occupied, virtual = orbitals[:, :count] @ occupied, orbitals[:, count:] @ virtual
        sides.append((occupied, virtual, above - below[:, None], integrals.pair_factors(occupied, virtual)))
    (_, _, alpha_gaps, alpha), (_, _, beta_gaps, beta) = sides
    for (occupied, virtual, *_), parts in zip(
        sides, ((alpha, alpha_gaps, beta, beta_gaps), (beta, beta_gaps, alpha, alpha_gaps)), strict=True
    ):
        holes, particles = _one_spin(*parts)
        density += virtual @ particles @ virtual.T - occupied @ holes @ occupied.T
    return density


def _one_spin(own: Array, own_gaps: Array, other: Array, other_gaps: Array) -> tuple[Array, Array]:
    """Σ t_iajb t_kajb and Σ t_iajb t_icjb, where j and b have the other spin."""
    flat = own.reshape(len(own), -1).T

    def from_orbital(j: int) -> tuple[Array, Array]:
        amplitudes = (flat @ other[:, j]).reshape(*own_gaps.shape, -1)
        amplitudes /= np.maximum(own_gaps[:, :, None] + other_gaps[j], _SMALLEST_GAP)
        by_hole = amplitudes.reshape(len(amplitudes), -1)
        return by_hole @ by_hole.T, (amplitudes @ amplitudes.mT).sum(axis=0)

    holes, particles = np.zeros((len(own_gaps),) * 2), np.zeros((own_gaps.shape[1],) * 2)
    for hole, particle in parallel_map(from_orbital, range(len(other_gaps))):
        holes += hole
        particles += particle
    return holes, particles
