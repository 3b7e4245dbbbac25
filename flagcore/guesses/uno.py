"""Unrestricted natural orbitals (Pulay and Hamilton, J. Chem. Phys. 88, 4926, 1988)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flagcore.base.linalg import Array, completed, eigenorbitals
from flagcore.base.subspace import lowest_eigenpairs
from flagcore.geometry.retractions import Exponential
from flagcore.guesses.hartree_fock import hartree_fock
from flagcore.guesses.helpers import cached, lowest_of, relax
from flagcore.guesses.mp2 import correlation_density
from flagcore.host.fitted import ROUGH, half_transformed, with_precision
from flagcore.job.partition import ROOT2, Partition
from flagcore.models.unrestricted import UhfModel
from flagcore.protocols.model import Orbitals
from flagcore.protocols.recipes import GuessContext

_SPIN_ANGLE = 0.35
_GAP_EXPONENT = 6
_FLIPPED, _MOST_FLIPS = 0.3, 8
FRACTIONAL = 0.005
"""UHF occupations nearer than this to 0 or 2 are spin polarisation, and say little about correlation."""


@dataclass(frozen=True)
class Uno:
    """Natural orbitals of a spin-broken UHF; where it has too few fractional ones, with MP2 on top."""

    def orbitals(self, context: GuessContext) -> Array:
        return natural_orbitals(context)[0]


class _Uhf(NamedTuple):
    """The alpha and beta orbitals, the Fock matrix of each in them, and the density in the alpha orbitals."""

    energy: float
    spins: list[Array]
    focks: list[Array]
    density: Array

    @property
    def occupations(self) -> Array:
        return np.linalg.eigvalsh(self.density)[::-1].astype(float)


def _relaxed(context: GuessContext, spins: list[Array]) -> _Uhf:
    electrons = context.host.electrons
    model = UhfModel(with_precision(context.integrals, ROUGH), electrons, context.partition.size)
    solution = relax(context, model, model.join(*spins), ROUGH)
    spins = model.split(solution.point)
    focks = [solution.detail[np.ix_(columns, columns)] for columns in model.columns]
    occupied = np.hstack([orbitals[:, :count] for orbitals, count in zip(spins, electrons, strict=True)])
    factor = (context.integrals.overlap @ spins[0]).T @ occupied
    return _Uhf(solution.energy, spins, focks, factor @ factor.T)


@cached
def _unrestricted(context: GuessContext) -> _Uhf:
    (alpha, beta), reference = context.host.electrons, hartree_fock(context, 1e-2)
    closed = alpha == beta < context.partition.size
    return _relaxed(context, _spin_broken(context, reference) if closed else [reference.coefficients] * 2)


def uhf_natural_orbitals(context: GuessContext) -> tuple[Array, Array]:
    """The natural orbitals of the spin-broken UHF and their occupations, largest first.

    With several broken pairs, UHF has a minimum for each way to align their spins, and a wrong one hides the
    next pair, such as the σ bond of stretched N₂. So each is flipped in turn, and the lowest is kept.
    """
    best, (alpha, beta), overlap = _unrestricted(context), context.host.electrons, context.integrals.overlap
    broken = int(np.sum(best.occupations[alpha:] > _FLIPPED))
    # Flipping all pairs of a singlet changes nothing, so there one stays.
    for pair in range(beta - broken, beta - (alpha == beta))[:_MOST_FLIPS]:
        first, second = best.spins[0][:, :alpha], best.spins[1][:, :beta]
        left, _, right = np.linalg.svd(first.T @ overlap @ second)
        first, second = first @ left, second @ right.T
        first[:, [pair]], second[:, [pair]] = second[:, [pair]], first[:, [pair]]
        flipped = _relaxed(context, [completed(each, context.basis, overlap) for each in (first, second)])
        best = lowest_of([best, flipped])
    return _by_occupation(best, best.density), best.occupations


def undecided(active: Array) -> bool:
    """Whether some of these UHF occupations are too near to 0 or 2 to single out an orbital."""
    return bool(np.minimum(active, 2 - active).min() < FRACTIONAL)


def natural_orbitals(context: GuessContext) -> tuple[Array, Array]:
    """The orbitals, and the occupations that UHF gives the active ones."""
    uhf = _unrestricted(context)
    active = uhf.occupations[context.partition.slices[1]]
    correlate = context.job.options.active_space and undecided(active)
    return _by_occupation(uhf, _with_mp2(context) if correlate else uhf.density), active


def mp2_natural_orbitals(context: GuessContext) -> tuple[Array, Array]:
    """Those of UHF with MP2 on top, and their occupations, largest first."""
    density = _with_mp2(context)
    return _by_occupation(_unrestricted(context), density), np.linalg.eigvalsh(density)[::-1].astype(float)


def _with_mp2(context: GuessContext) -> Array:
    _, spins, focks, density = _unrestricted(context)
    sc = context.integrals.overlap @ spins[0]
    return np.asarray(density + sc.T @ correlation_density(context, spins, focks) @ sc)


def _by_occupation(uhf: _Uhf, density: Array) -> Array:
    """Equal occupations are put in the order of their energies."""
    energies, axes = np.linalg.eigh(uhf.focks[0])
    return eigenorbitals(uhf.spins[0], 1e-5 * (axes * np.arcsinh(energies)) @ axes.T - density)[1]


def _spin_broken(context: GuessContext, reference: Orbitals) -> list[Array]:
    """Alpha and beta orbitals, rotated against each other along the lowest triplet mode of RHF."""
    count = context.host.electrons[0]
    occupied, virtual = np.hsplit(reference.coefficients, [count])
    gaps = reference.energies[count:, None] - reference.energies[:count]
    floored = np.maximum(gaps, 0.05).ravel()
    integrals = with_precision(context.integrals, ROUGH)
    factor = half_transformed(integrals, occupied)

    def triplet_hessian(vector: Array) -> Array:
        context.tally[context.label] += 1
        amplitudes = vector.reshape(gaps.shape)
        exchange = integrals.coulomb_exchange([(factor, 2 * virtual @ amplitudes)])[1][0]
        product: Array = gaps * amplitudes - virtual.T @ exchange @ occupied
        return product.ravel()

    # Random, to reach every irrep; weighted towards small gaps, where triplet instabilities lie.
    start = np.random.default_rng(context.job.options.seed).standard_normal(gaps.size) / floored**_GAP_EXPONENT
    mode = lowest_eigenpairs(
        triplet_hessian,
        lambda residual, _: residual / floored,
        [start],
        tolerance=lambda _: 0.02,
        max_products=30,
    ).vectors[0]
    step = ROOT2 * _SPIN_ANGLE * mode / np.linalg.norm(mode.reshape(gaps.shape), 2)
    grassmann = Partition(count, 0, len(gaps))
    return [Exponential().retract(grassmann, reference.coefficients, sign * step).end for sign in (1, -1)]
