"""Whether a basis was contracted for a relativistic Hamiltonian, and what that costs without one.

Such a 1s function is too large at the nucleus. Integrals of s functions on one centre have closed forms.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flagcore.base.elements import atomic_number
from flagcore.base.linalg import Array
from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job

_RELATIVISTIC = re.compile(r"dk|x2c|zora|sarc|dyall|/sf/|^ano(r(cc.*|\d?))?(@.*)?$")
_LIGHT = 18
_LIGHT_SPEED = 137.036
_SLATER_EXPONENTS, _SLATER_WEIGHTS = (0.109818, 0.405771, 2.22766), (0.444635, 0.535328, 0.154329)
"""STO-3G for ζ = 1 (Hehre, Stewart and Pople, J. Chem. Phys. 51, 2657, 1969)."""

Contractions = tuple[tuple[tuple[float, ...], tuple[float, ...]], ...]


class _Core(NamedTuple):
    """`loss` is the energy of the 1s shell above that in the primitives, in hartree."""

    loss: float
    relativistic: bool


def contraction_notes(job: Job, basis: GaussianBasis) -> list[str]:
    functions: dict[int, list[tuple[tuple[float, ...], tuple[float, ...]]]] = {}
    for shell in basis.shells:
        if shell.angular_momentum == 0:
            functions.setdefault(shell.atom, []).append((tuple(shell.exponents), tuple(shell.coefficients)))
    losses, names, plain, basis_names = {}, set(), [], job.basis_names
    for atom, own in functions.items():
        symbol = job.molecule.symbols[atom]
        if atom in job.molecule.ghosts or basis.core_electrons[atom] or all(len(a) == 1 for a, _ in own):
            continue
        core, name = _measured(atomic_number(symbol), tuple(own)), basis_names[atom]
        if core.relativistic or _RELATIVISTIC.search(re.sub(r"[-_ ]", "", name.lower())):
            losses[atom] = core.loss
            names.add(name)
        elif atomic_number(symbol) > _LIGHT:
            plain.append(symbol)
    if job.options.relativity and plain:
        return [
            f"the basis of {', '.join(dict.fromkeys(plain))} is contracted for the non-relativistic "
            "Hamiltonian, so it "
            "misses much of what X2C does to the core. Take a set such as cc-pvdz-dk or x2c-svpall, "
            "or an uncontracted one"
        ]
    if job.options.relativity or not losses:
        return []
    elements = ", ".join(dict.fromkeys(job.molecule.symbols[atom] for atom in losses))
    size = float(f"{sum(losses.values()):.2g}")
    uncontracted = f"'unc-{min(names).partition('@')[0]}' in PySCF" if any(names) else "its primitives"
    return [
        f"the basis of {elements} is contracted for a relativistic Hamiltonian, and this job's is not "
        f"relativistic: the 1s shells alone lie {f'about {size:g}' if size >= 1e-6 else 'under 1e-06'} Eh too "
        f'high. Set relativity = "x2c"; or take a non-relativistic set, '
        f"or this one uncontracted ({uncontracted})"
    ]


@lru_cache(maxsize=256)
def _measured(charge: int, functions: Contractions) -> _Core:
    exponents = np.unique(np.concatenate([own for own, _ in functions]))
    contracted, primitives = np.zeros((len(exponents), len(functions))), np.eye(len(exponents))
    for column, (own, coefficients) in enumerate(functions):
        np.add.at(contracted[:, column], np.searchsorted(exponents, own), coefficients)
    overlap, fock = _overlap(exponents), _fock(exponents, charge)
    # Freeing the outer primitives takes up what a contraction owes to screening or to molecules.
    freed = np.hstack([contracted, primitives[:, exponents < 10 * charge**2]])
    energies, orbitals = zip(
        *(_lowest(fock, overlap, space) for space in (primitives, contracted, freed)), strict=True
    )
    at_nucleus = abs(np.array(orbitals) @ exponents**0.75)
    excess, innermost = at_nucleus[1:] / at_nucleus[0] - 1
    # Below boron, and for the whole contraction up to neon, other choices of a set's authors weigh as much.
    relativistic = (charge > 4 and innermost > min(0.3 * (charge / _LIGHT_SPEED) ** 2, 0.01)) or (
        charge > 10 and excess > 0.04
    )
    return _Core(min(charge, 2) * (energies[1] - energies[0]), bool(relativistic))


def _overlap(exponents: Array) -> Array:
    return np.asarray((2 * np.sqrt(np.outer(exponents, exponents)) / np.add.outer(exponents, exponents)) ** 1.5)


def _fock(exponents: Array, charge: int) -> Array:
    """For an electron in the field of the nucleus and of the other 1s electron."""
    sums = np.add.outer(exponents, exponents)
    field = 3 * np.outer(exponents, exponents) / sums - 2 * charge * np.sqrt(sums / np.pi)
    if charge > 1:
        other = np.array(_SLATER_EXPONENTS) * (charge - 5 / 16) ** 2
        charges = np.outer(_SLATER_WEIGHTS, _SLATER_WEIGHTS) * _overlap(other)
        for cloud, share in zip(np.add.outer(other, other).ravel(), charges.ravel(), strict=True):
            field += 2 * share * np.sqrt(sums * cloud / (sums + cloud) / np.pi)
    return np.asarray(field * _overlap(exponents))


def _lowest(fock: Array, overlap: Array, space: Array) -> tuple[float, Array]:
    values, vectors = np.linalg.eigh(space.T @ overlap @ space)
    keep = values > 1e-11 * values[-1]
    orthonormal = space @ vectors[:, keep] / np.sqrt(values[keep])
    energies, orbitals = np.linalg.eigh(orthonormal.T @ fock @ orthonormal)
    return float(energies[0]), orthonormal @ orbitals[:, 0]
