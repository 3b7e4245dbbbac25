"""Dense linear algebra that several parts share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
"""A NumPy array of doubles."""
LinearMap = Callable[[Array], Array]
"""An operator that is known by its products with vectors."""

LINEAR_DEPENDENCE = 1e-6
"""By default overlap eigenvalues below this are dropped, as in PySCF, so that energies compare."""

_DEGENERATE = 1e-7


def norm(array: Array) -> float:
    return float(np.linalg.norm(array))


def orthonormal_basis(overlap: Array, threshold: float = LINEAR_DEPENDENCE) -> Array:
    """X with XᵀSX = 1. It has fewer columns than rows where the basis is linearly dependent."""
    values, vectors = np.linalg.eigh(overlap)
    keep = values > threshold
    basis: Array = vectors[:, keep] / np.sqrt(values[keep])
    return orthonormalised(basis, overlap)


def orthonormalised(orbitals: Array, overlap: Array) -> Array:
    """The orthonormal set nearest to the given one (Löwdin)."""
    values, vectors = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
    result: Array = orbitals @ (vectors / np.sqrt(values)) @ vectors.T
    return result


def nearest_orthogonal(matrix: Array) -> Array:
    """The orthogonal factor of the polar decomposition."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)


def expansion(orbitals: Array, basis: Array) -> Array:
    """CᵀSC′: the coefficients of `orbitals` C′ in the orthonormal `basis` C that spans them, without S."""
    return np.asarray(np.linalg.lstsq(basis, orbitals)[0], dtype=float)


def transformed(tensor: Array, matrix: Array) -> Array:
    """The tensor with `matrix` applied to every index."""
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, matrix, (0, 1))
    return tensor


def completed(orbitals: Array, basis: Array, overlap: Array) -> Array:
    """Orthonormalise `orbitals` from left to right within `basis`, and append the rest of that space."""
    rotation: Array = np.linalg.qr(basis.T @ overlap @ orbitals, mode="complete")[0]
    return basis @ rotation


def eigenorbitals(orbitals: Array, operator: Array) -> tuple[Array, Array]:
    """Eigenvalues, ascending, and eigenvectors of `operator`, which is given in the basis `orbitals`.

    Round-off must not decide which of two degenerate orbitals gets occupied, nor an orbital's sign. Both
    are therefore fixed by weights on the basis functions, which also lines orbitals up with the axes.
    """
    values, vectors = np.linalg.eigh(operator)
    result: Array = orbitals @ vectors
    weights = np.sqrt(np.arange(2.0, len(orbitals) + 2))
    for level in np.split(np.arange(len(values)), np.flatnonzero(np.diff(values) > _DEGENERATE) + 1):
        if len(level) > 1:
            block = result[:, level]
            result[:, level] = block @ np.linalg.eigh((block.T * weights) @ block)[1]
    return values, result * np.where(weights @ result < 0, -1.0, 1.0)
