"""Work with Gaussian bases that belong to no job, such as those of a file."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array, completed, nearest_orthogonal, orthonormalised
from flagcore.job.basis import GaussianBasis, Shell
from flagcore.protocols.host import GaussianAdapter

_FAINTEST = 0.05

_POLYNOMIALS: dict[tuple[type, int, bool], Array] = {}
"""The functions of a shell in monomials. Asking an adapter for their values is a tenth of a small step."""


def cross_overlap(gaussians: GaussianAdapter, first: GaussianBasis, second: GaussianBasis) -> Array:
    """The overlap between the own functions of two bases, shape (n_first, n_second)."""
    return first.standard.T @ gaussians.overlap(first, second) @ second.standard


def same_frame(first: GaussianBasis, second: GaussianBasis, tolerance: float) -> bool:
    """Whether both have as many atoms, with no coordinate further apart than `tolerance` bohr."""
    if first.centres.shape != second.centres.shape:
        return False
    return bool(abs(first.centres - second.centres).max() <= tolerance)


def superimposed(
    gaussians: GaussianAdapter, basis: GaussianBasis, centres: Array
) -> tuple[GaussianBasis, float]:
    """The basis rotated and moved onto `centres`, and how far in bohr an atom moves beyond a rigid motion.

    Orbitals keep their coefficients, and so move with their atoms.
    """
    old, new = (points - points.mean(axis=0) for points in (basis.centres, centres))
    # Kabsch's rotation. Where the atoms leave it open, as about a line, the small term keeps it least.
    rotation = nearest_orthogonal(new.T @ old + 1e-9 * np.eye(3))
    distortion = float(np.linalg.norm(old @ rotation.T - new, axis=1).max())
    return rotated_basis(gaussians, basis, rotation, centres), distortion


def rotated_basis(
    gaussians: GaussianAdapter, basis: GaussianBasis, rotation: Array, centres: Array
) -> GaussianBasis:
    """The basis with each function rotated or reflected about its atom, and the atoms at `centres`."""
    momenta = {shell.angular_momentum for shell in basis.shells}
    rotations = {
        momentum: _shell_rotation(gaussians, momentum, basis.cartesian, rotation) for momentum in momenta
    }
    rows = np.split(basis.standard, np.cumsum([shell.size(basis.cartesian) for shell in basis.shells])[:-1])
    standard = np.vstack(
        [rotations[shell.angular_momentum] @ part for shell, part in zip(basis.shells, rows, strict=True)]
    )
    return replace(basis, centres=centres, standard=standard)


def _shell_rotation(gaussians: GaussianAdapter, momentum: int, cartesian: bool, rotation: Array) -> Array:
    """How the coefficients of one shell change with a rotation, fitted to its values."""
    key = type(gaussians), momentum, cartesian
    points = np.random.default_rng(0).standard_normal((2 * (momentum + 1) * (momentum + 2), 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)  # where the radial part is a constant
    powers = np.array([(x, y, momentum - x - y) for x in range(momentum + 1) for y in range(momentum + 1 - x)])
    before, after = ((each[:, None] ** powers).prod(axis=2) for each in (points, points @ rotation))
    if key not in _POLYNOMIALS:
        shell = GaussianBasis.of([Shell(0, momentum, (0.5,), (1.0,))], np.zeros((1, 3)), cartesian)
        _POLYNOMIALS[key] = np.linalg.lstsq(before, gaussians.values(shell, points))[0].astype(float)
    return np.asarray(np.linalg.lstsq(before @ _POLYNOMIALS[key], after @ _POLYNOMIALS[key])[0], dtype=float)


def projected(
    gaussians: GaussianAdapter,
    occupied: Array,
    source: GaussianBasis,
    target: GaussianBasis,
    basis: Array,
    overlap: Array,
) -> Array:
    """A full set in the space `basis` of `target`, which begins with the nearest orbitals to `occupied`."""
    projection = basis.T @ cross_overlap(gaussians, target, source) @ occupied
    if occupied.shape[1] and np.linalg.svd(projection, compute_uv=False)[-1] < _FAINTEST:
        raise InputError(
            "some of the orbitals have no likeness in the job's basis; are they for the same core?"
        )
    return completed(orthonormalised(basis @ projection, overlap), basis, overlap)


def function_atoms(basis: GaussianBasis) -> NDArray[np.intp]:
    """The atom of each of the host's functions."""
    atoms = np.repeat([s.atom for s in basis.shells], [s.size(basis.cartesian) for s in basis.shells])
    return np.asarray(atoms[abs(basis.standard).argmax(axis=0)])
