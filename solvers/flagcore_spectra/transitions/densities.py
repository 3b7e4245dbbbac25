"""Transition densities from the lowest level, and their natural orbitals. All are in the active orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flagcore import Array, States

VANISHING = 1e-4
"""A transition density with a smaller squared norm has no orbitals worth showing."""


@dataclass(frozen=True)
class Pair:
    """A hole and its particle. `spin` is "α" or "β" where the two spins have different pairs."""

    weight: float
    hole: Array
    particle: Array
    spin: str


@dataclass(frozen=True)
class Change:
    """Where the electron comes from and where it goes, as density matrices of trace 1."""

    hole: Array
    particle: Array


def levels(states: States) -> list[list[int]]:
    """The degenerate states, which a correction for each root alone may split by an arbitrary amount."""
    roots = states.wavefunction
    assert roots
    if np.array_equal(states.mixing, np.eye(len(states.mixing))):
        return roots.levels
    by_spin = dict(zip((alpha - beta + 1 for alpha, beta in roots.electrons), roots.electrons, strict=True))
    electrons = tuple(by_spin[multiplicity] for multiplicity in states.multiplicities)
    return replace(roots, energies=tuple(states.energies), electrons=electrons).levels


def transition_densities(states: States, final: int, initial: Sequence[int]) -> Array:
    """⟨final|a†_t a_u|initial⟩, of shape (initial states, spin blocks, t, u).

    Open shells of one spin have an α and a β block. For a pure single excitation of a closed shell, the
    squared norm is 1.
    """

    def blocks(ket: int) -> list[Array]:
        before, after = states.multiplicities[ket], states.multiplicities[final]
        if abs(after - before) > 2:
            return [np.zeros((states.partition.active,) * 2)]
        if after != before:
            return [states.spin_density(final, ket)]
        if before == 1:
            return [states.density(final, ket) / np.sqrt(2)]
        charge, spin = states.density(final, ket), states.spin_density(final, ket)
        return [(charge + spin) / 2, (charge - spin) / 2]

    return np.array([blocks(ket) for ket in initial])


def least_single_norm(before: int, after: int) -> float:
    """The least squared norm of a pure single excitation between these multiplicities, with |ΔS| ≤ 1.

    It is that of a closed-shell electron whose spin is recoupled with the open shells: a squared
    Clebsch-Gordan coefficient.
    """
    if after > before or after == before == 1:
        return 1.0
    return (before - 1) / (before + 1) if after == before else (before - 2) / before


def strongest(densities: Array) -> Array:
    """The blocks for that mixture of the initial states which has the largest norm."""
    rows = densities.reshape(len(densities), -1)
    return np.tensordot(np.linalg.eigh(rows @ rows.T)[1][:, -1], densities, 1)


def natural_pairs(blocks: Array) -> list[Pair]:
    """By falling weight. The weights add up to 1."""
    if (norm := np.sum(blocks**2)) < VANISHING:
        return []
    pairs = []
    for spin, block in zip("αβ" if len(blocks) > 1 else [""], blocks, strict=True):
        particles, values, holes = np.linalg.svd(block)
        for particle, value, hole in zip(particles.T, values, holes, strict=True):
            sign = np.sign(hole[abs(hole).argmax()])
            pairs.append(Pair(float(value**2 / norm), sign * hole, sign * particle, spin))
    return sorted(pairs, key=lambda pair: -pair.weight)


def transition_change(densities: Array) -> Change:
    """Summed over all leading axes, so that no mixing within either level changes it."""
    blocks = densities.reshape(-1, *densities.shape[-2:]) / np.linalg.norm(densities)
    return Change(np.einsum("btu,btv->uv", blocks, blocks), np.einsum("btu,bvu->tv", blocks, blocks))


def difference_change(states: States, final: Sequence[int], initial: Sequence[int]) -> Change | None:
    """The detachment and attachment densities between two levels; None if under half an electron moves."""
    after, before = (np.mean([states.density(k, k) for k in level], axis=0) for level in (final, initial))
    values, orbitals = np.linalg.eigh(after - before)
    lost, gained = np.maximum(-values, 0), np.maximum(values, 0)
    if gained.sum() < 0.5:
        return None
    return Change(orbitals * lost @ orbitals.T / lost.sum(), orbitals * gained @ orbitals.T / gained.sum())
