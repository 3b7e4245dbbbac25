"""Which atoms and kinds of functions an orbital lives on."""

import numpy as np

from flagcore.base.elements import atomic_number
from flagcore.base.linalg import Array
from flagcore.host.gaussians import function_atoms
from flagcore.job.basis import GaussianBasis
from flagcore.job.molecule import Molecule
from flagcore.protocols.host import GaussianAdapter

_NAMED, _LEAST = 3, 0.08


def characters(
    gaussians: GaussianAdapter, symbols: tuple[str, ...], basis: GaussianBasis, orbitals: Array
) -> list[str]:
    """For each column its largest Löwdin populations, such as "C2 p 41%, N1 p 30%"."""
    values, axes = np.linalg.eigh(gaussians.overlap(basis, basis))
    populations = ((axes * np.sqrt(np.maximum(values, 0))) @ (axes.T @ (basis.standard @ orbitals))) ** 2
    owners = [
        f"{symbols[shell.atom]}{shell.atom + 1} {'spdfghik'[shell.angular_momentum]}"
        for shell in basis.shells
        for _ in range(shell.size(basis.cartesian))
    ]
    names = list(dict.fromkeys(owners))
    weights = np.zeros((len(names), orbitals.shape[1]))
    np.add.at(weights, [names.index(owner) for owner in owners], populations)
    return [
        ", ".join(
            f"{names[owner]} {column[owner]:.0%}"
            for rank, owner in enumerate(np.argsort(-column.round(3), kind="stable")[:_NAMED])
            if column[owner] > _LEAST or not rank
        )
        for column in weights.T
    ]


def mulliken_populations(basis: GaussianBasis, overlap: Array, density: Array) -> Array:
    """The electrons on each atom. Both matrices are in the host's functions, each of which lies on one atom."""
    return np.bincount(function_atoms(basis), (overlap * density).sum(axis=1), len(basis.centres)).astype(float)


def nuclear_charges(molecule: Molecule, basis: GaussianBasis) -> Array:
    """Less the electrons of a core potential, and 0 for a ghost."""
    numbers = (
        np.array([atomic_number(symbol) for symbol in molecule.symbols], dtype=float) - basis.core_electrons
    )
    numbers[list(molecule.ghosts)] = 0
    return np.asarray(numbers)
