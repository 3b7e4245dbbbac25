"""Orbitals from a file, or those that came with the job."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array, eigenorbitals
from flagcore.host.gaussians import cross_overlap, projected, superimposed
from flagcore.host.stored_orbitals import one_set
from flagcore.io.reading import read_orbitals
from flagcore.job.basis import GaussianBasis, StoredOrbitals
from flagcore.job.job import Job
from flagcore.protocols.host import GaussianHost
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import GuessContext

_NEARBY = 1.0
"""In bohr. An atom that is further from its place in the file is another atom."""
_LOST = 5.0
"""In Eh. The energy of the part of an orbital that lies outside the job's basis."""


@dataclass(frozen=True, kw_only=True)
class FromFile:
    """The orbitals of a file, by falling occupation, projected from its basis, frame and geometry."""

    file: str

    def orbitals(self, context: GuessContext) -> Array:
        return from_stored(self.stored(context), context)

    def stored(self, context: GuessContext) -> StoredOrbitals:
        stored = read_orbitals(self.file, (context.job.molecule, _basis(context)))
        _check_atoms(stored, _basis(context), context.job)
        return stored


def from_stored(stored: StoredOrbitals, context: GuessContext) -> Array:
    target, name, gaussians = _basis(context), stored.origin, context.gaussians
    assert gaussians
    _check_atoms(stored, target, context.job)
    source, distortion = superimposed(gaussians, stored.basis, target.centres)
    if distortion > _NEARBY:
        raise InputError(f"{name} has another geometry than the job: an atom is {distortion:.1f} bohr away")
    if stored.by_symmetry or not stored.canonical:
        projection = context.basis @ context.basis.T @ cross_overlap(gaussians, target, source)
        stored = (_by_energy if stored.canonical else _canonical)(stored, projection, context)
    orbitals = one_set(gaussians, stored, context.host.electrons)
    # Orbitals that are picked by number keep the numbers that a viewer shows.
    chosen = context.job.options.active_orbitals
    order = (
        np.arange(len(orbitals.occupations))
        if chosen
        else np.argsort(-orbitals.occupations.round(9), kind="stable")
    )
    needed = max(context.partition.occupied, *chosen) if chosen else context.partition.occupied
    if len(order) < needed:
        raise InputError(f"{name} has {len(order)} orbitals, and the job needs {needed}")
    return projected(
        gaussians,
        orbitals.coefficients[:, order[:needed]],
        source,
        target,
        context.basis,
        context.integrals.overlap,
    )


def _check_atoms(stored: StoredOrbitals, target: GaussianBasis, job: Job) -> None:
    """A file need not name the element of a ghost."""
    symbols, ghosts = job.molecule.symbols, job.molecule.ghosts
    if len(stored.symbols) != len(symbols) or any(
        stored.symbols[atom] != symbol for atom, symbol in enumerate(symbols) if atom not in ghosts
    ):
        raise InputError(f"{stored.origin} has another molecule than the job, or its atoms in another order")
    if stored is job.orbitals and isinstance(job.basis, tuple):
        for symbol, own, given in zip(symbols, stored.basis.core_electrons, target.core_electrons, strict=True):
            if own not in (0, given):
                raise InputError(
                    f"{stored.origin} is for a core of {own} electrons on {symbol}, but 'ecp' gives it {given}"
                )


def _basis(context: GuessContext) -> GaussianBasis:
    if not supports(context.host, GaussianHost):
        raise InputError("a guess from a file needs an adapter with a Gaussian basis (GaussianHost)")
    return context.host.gaussian_basis()


def _canonical(stored: StoredOrbitals, projection: Array, context: GuessContext) -> StoredOrbitals:
    """Diagonalise the Fock matrix among equally occupied orbitals, so that the frontier can be told."""
    assert context.gaussians
    orbitals = one_set(context.gaussians, stored, context.host.electrons)
    coefficients, occupations = orbitals.coefficients.copy(), orbitals.occupations
    own = projection @ coefficients
    factor = (own * np.sqrt(occupations))[:, occupations > 0]
    coulomb, exchange = context.integrals.coulomb_exchange([(factor, factor)])
    context.tally[context.label] += 1
    fock = own.T @ (context.integrals.core_hamiltonian + coulomb[0] - exchange[0] / 2) @ own
    # What a smaller basis cannot hold would have an energy near zero, and pass for a low virtual orbital.
    fock += _LOST * (np.eye(len(fock)) - own.T @ context.integrals.overlap @ own)
    for block in (occupations == value for value in np.unique(occupations)):
        coefficients[:, block] = eigenorbitals(coefficients[:, block], fock[np.ix_(block, block)])[1]
    return replace(stored, coefficients=(coefficients,), occupations=(occupations,), canonical=True)


def _by_energy(stored: StoredOrbitals, projection: Array, context: GuessContext) -> StoredOrbitals:
    """Sort each set by its Fock matrix. Unknown occupations are first taken from that of the free atoms."""
    sets = [projection @ orbitals for orbitals in stored.coefficients]

    def orders(factors: list[Array]) -> list[NDArray[np.intp]]:
        coulomb, exchange = context.integrals.coulomb_exchange([(factor, factor) for factor in factors])
        context.tally[context.label] += 1
        focks = context.integrals.core_hamiltonian + 2 * coulomb.mean(axis=0) - exchange
        return [np.argsort(np.einsum("pi,pi->i", c, fock @ c)) for c, fock in zip(sets, focks, strict=False)]

    def filled(order: list[NDArray[np.intp]]) -> list[Array]:
        spins = zip((0, -1), context.host.electrons, strict=True)
        return [sets[spin][:, order[spin][:count]] for spin, count in spins if count]

    if stored.occupations is None:
        atoms = context.atoms.atomic_density() if context.atoms else np.zeros_like(sets[0][:, :1])
        factors = filled(orders([atoms / np.sqrt(2)] * 2)) * 2
    else:
        factors = [c * np.sqrt(n * len(sets) / 2) for c, n in zip(sets, stored.occupations, strict=True)] * 2
    final = orders(factors[:2])
    return replace(
        stored,
        coefficients=tuple(c[:, order] for c, order in zip(stored.coefficients, final, strict=True)),
        occupations=stored.occupations
        and tuple(n[order] for n, order in zip(stored.occupations, final, strict=True)),
        by_symmetry=False,
    )
