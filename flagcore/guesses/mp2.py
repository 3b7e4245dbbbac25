"""Fractional occupations from opposite-spin MP2, for molecules where UHF gives too few."""

from collections.abc import Sequence

import numpy as np

from flagcore.base.linalg import Array
from flagcore.base.resources import bounded_map
from flagcore.host.fitted import ROUGH, FactorisedIntegrals, FittedIntegrals, with_precision
from flagcore.host.solvated import in_vacuum
from flagcore.host.store import Store
from flagcore.protocols.host import FittingHost
from flagcore.protocols.probing import implements, supports
from flagcore.protocols.recipes import GuessContext

_SMALLEST_GAP = 0.2
_OCCUPIED, _VIRTUAL = 60, 300
"""A window around the frontier, which bounds the cost for a large molecule."""


def correlation_density(context: GuessContext, spins: Sequence[Array], focks: Sequence[Array]) -> Array:
    """The change of the density matrix; zero for a host without fitted integrals.

    `spins` are the alpha and beta orbitals, and `focks` their Fock matrices in those orbitals.
    """
    density = np.zeros_like(context.integrals.overlap)
    integrals = in_vacuum(context.integrals)
    if not implements(integrals, FactorisedIntegrals):
        if not supports(context.host, FittingHost):
            return density
        integrals = FittedIntegrals(integrals, context.host.three_index(None), _memory_beside_exact(context))
    if not 0 < context.host.electrons[1] <= context.host.electrons[0] < context.partition.size:
        return density
    integrals, sides = with_precision(integrals, ROUGH), []
    # A third for each spin's factors, and one for those being made or for the amplitudes.
    memory = min(integrals.spare, context.memory) // 3
    for orbitals, fock, count in zip(spins, focks, context.host.electrons, strict=True):
        below, occupied = np.linalg.eigh(fock[:count, :count])
        above, virtual = np.linalg.eigh(fock[count:, count:])
        below, occupied = below[-_OCCUPIED:], occupied[:, -_OCCUPIED:]
        above, virtual = above[:_VIRTUAL], virtual[:, :_VIRTUAL]
        occupied, virtual = orbitals[:, :count] @ occupied, orbitals[:, count:] @ virtual
        factors = Store(memory)
        for factor in integrals.pair_factors(occupied, virtual, memory):
            factors.append(factor)
        sides.append((occupied, virtual, above - below[:, None], factors))
    (_, _, alpha_gaps, alpha), (_, _, beta_gaps, beta) = sides
    for (occupied, virtual, *_), parts in zip(
        sides, ((alpha, alpha_gaps, beta, beta_gaps), (beta, beta_gaps, alpha, alpha_gaps)), strict=True
    ):
        holes, particles = _one_spin(*parts, memory)
        density += virtual @ particles @ virtual.T - occupied @ holes @ occupied.T
    return density


def _memory_beside_exact(context: GuessContext) -> int:
    """A host that stores its integrals takes N⁴ bytes, or thrice that, and leaves a tenth of its memory."""
    stored = len(context.integrals.overlap) ** 4
    if stored > context.memory:
        return context.memory // 2
    return max(context.memory - 3 * stored, context.memory // 10)


def _one_spin(own: Store, own_gaps: Array, other: Store, other_gaps: Array, memory: int) -> tuple[Array, Array]:
    """Σ t_iajb t_kajb and Σ t_iajb t_icjb, where j and b have the other spin."""

    def from_orbital(j: int) -> tuple[Array, Array]:
        factor = other.read(j)
        amplitudes = np.empty((*own_gaps.shape, factor.shape[1]), factor.dtype)
        particle = np.zeros((own_gaps.shape[1],) * 2)
        for i, pair in enumerate(amplitudes):
            pair[:] = own.read(i).T @ factor / np.maximum(own_gaps[i, :, None] + other_gaps[j], _SMALLEST_GAP)
            particle += pair @ pair.T
        by_hole = amplitudes.reshape(len(amplitudes), -1)
        return by_hole @ by_hole.T, particle

    at_once = memory // (8 * own_gaps.size * other_gaps.shape[1] + 2 * other.read(0).nbytes)
    holes, particles = np.zeros((len(own_gaps),) * 2), np.zeros((own_gaps.shape[1],) * 2)
    for hole, particle in bounded_map(from_orbital, range(len(other_gaps)), at_once):
        holes += hole
        particles += particle
    return holes, particles
