"""Checking stored orbitals, and making one set of an alpha and a beta set."""

from collections.abc import Iterable

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.host.gaussians import cross_overlap
from flagcore.job.basis import StoredOrbitals
from flagcore.protocols.host import GaussianAdapter
from flagcore.protocols.model import Orbitals

_CERTAIN, _ORTHONORMAL = 1e-7, 1e-4
"""Files carry as few as six digits; a wrong convention is off by over 0.5."""


def orthonormal_reading(
    gaussians: GaussianAdapter, readings: Iterable[StoredOrbitals], name: str, likely_fault: str
) -> StoredOrbitals:
    """The reading that comes nearest to CᵀSC = 1, in its own basis and frame.

    A later reading must be twice as near, so that the rounding of a file does not choose among equals. If none
    is orthonormal, an InputError gives the file's `name` and the `likely_fault`.
    """
    best, least, last, overlap = None, np.inf, None, np.empty(0)
    for reading in readings:
        basis = reading.basis
        if (
            last is None
            or (basis.shells, basis.cartesian) != (last.shells, last.cartesian)
            or (basis.centres != last.centres).any()
        ):
            last, overlap = basis, gaussians.overlap(basis, basis)
        with np.errstate(all="ignore"):
            sets = [basis.standard @ orbitals for orbitals in reading.coefficients]
            error = float(np.max([abs(c.T @ overlap @ c - np.eye(c.shape[1])).max() for c in sets]))
        if error < least / 2:
            best, least = reading, error
        if least < _CERTAIN:
            break
    if best is None:
        raise InputError(f"the orbitals of {name} do not fit their basis: {likely_fault}")
    if least > _ORTHONORMAL:
        raise InputError(
            f"the orbitals of {name} are not orthonormal in their own basis (off by {least:.1e}): "
            f"{likely_fault}"
        )
    return best


def one_set(
    gaussians: GaussianAdapter, stored: StoredOrbitals, electrons: tuple[int, int] | None = None
) -> Orbitals:
    """Orbitals with the occupations of both spins; for two different sets, their natural orbitals.

    `electrons` fill the orbitals of a file without occupations.
    """
    spins, occupations = stored.coefficients, stored.occupations
    if occupations is None:
        if electrons is None:
            raise InputError(f"{stored.origin} does not say which orbitals are occupied")
        spins = (spins[0], spins[-1])
        occupations = tuple(
            (np.arange(c.shape[1]) < count).astype(float) for c, count in zip(spins, electrons, strict=True)
        )
    if spins[0].shape == spins[-1].shape and np.allclose(spins[0], spins[-1], rtol=0, atol=1e-10):
        return Orbitals(spins[0], np.zeros(spins[0].shape[1]), np.sum(occupations, axis=0))
    return _natural(np.hstack(spins), occupations, cross_overlap(gaussians, stored.basis, stored.basis))


def _natural(both: Array, occupations: tuple[Array, ...], overlap: Array) -> Orbitals:
    values, axes = np.linalg.eigh(both.T @ overlap @ both)
    values, axes = values[values > 1e-7], axes[:, values > 1e-7]
    images, weights = (axes * np.sqrt(values)).T, np.concatenate(occupations)
    # Equal occupations keep the order of the file.
    ranks = np.concatenate([np.linspace(1e-6, 0, len(spin)) for spin in occupations])
    natural = np.linalg.eigh((images * (weights + ranks)) @ images.T)[1][:, ::-1]
    return Orbitals(
        both @ (axes / np.sqrt(values)) @ natural, np.zeros(len(values)), (natural.T @ images) ** 2 @ weights
    )
