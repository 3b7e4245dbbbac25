"""Whether a density has the symmetry of the nuclei."""

from collections.abc import Iterator

import numpy as np

from flagcore.basis import GaussianBasis
from flagcore.gaussians import gaussians
from flagcore.job import Molecule
from flagcore.linalg import Array, norm
from flagcore.protocols.model import Orbitals

_SAME_PLACE = 2e-3
_ASYMMETRIC = 1e-3
_SAMPLES = 400


def broke_symmetry(molecule: Molecule, basis: GaussianBasis, before: Orbitals, after: Orbitals) -> bool:
    """Whether some operation of the molecule leaves the density `before` alone, but not `after`."""
    centre = molecule.geometry.mean(axis=0)
    positions = molecule.geometry - centre
    random = np.random.default_rng(0)
    offsets = random.standard_normal((_SAMPLES, 3))
    offsets *= random.uniform(0.7, 2.0, (_SAMPLES, 1)) / np.linalg.norm(offsets, axis=1, keepdims=True)
    points = positions[random.integers(len(positions), size=_SAMPLES)] + offsets
    operations = np.array([np.eye(3), *_operations(np.array(molecule.symbols), positions)])
    values = gaussians().values(basis, (points @ operations.mT).reshape(-1, 3) + centre) @ basis.standard

    def asymmetry(orbitals: Orbitals) -> Array:
        densities = ((values @ orbitals.coefficients) ** 2 @ orbitals.occupations).reshape(len(operations), -1)
        shares: Array = abs(densities / densities[0] - 1).mean(axis=1)
        return shares

    return bool(np.any(asymmetry(after) > np.maximum(_ASYMMETRIC, 10 * asymmetry(before))))


def _operations(symbols: Array, positions: Array) -> Iterator[Array]:
    """The point group. Of an infinite one, a few operations that a free rotation cannot turn into others."""
    radii = np.linalg.norm(positions, axis=1)
    first = int(radii.argmax())
    axis = positions[first] / radii[first] if radii[first] > _SAME_PLACE else np.array([1.0, 2.0, 2.0]) / 3
    off_axis = np.linalg.norm(np.cross(positions, axis), axis=1)
    second = int(off_axis.argmax())
    if off_axis[second] < _SAME_PLACE:
        turn = np.cross(np.eye(3), axis)
        candidates = [
            np.eye(3) + np.sin(a) * turn + (1 - np.cos(a)) * turn @ turn for a in (1.0, np.pi / 2, np.pi)
        ]
        candidates.append(-np.eye(3))
    else:
        images = [positions[abs(radii - radii[atom]) < _SAME_PLACE] for atom in (first, second)]
        distance, frame = (
            norm(positions[first] - positions[second]),
            _frame(positions[first], positions[second]),
        )
        candidates = [
            _frame(a, b) * [1, 1, hand] @ frame.T
            for a in images[0]
            for b in images[1]
            if abs(norm(a - b) - distance) < 2 * _SAME_PLACE
            for hand in (1, -1)
        ]
    for operation in candidates:
        distances = np.linalg.norm((positions @ operation.T)[:, None] - positions, axis=2)
        if (
            distances.min(axis=1).max() < 3 * _SAME_PLACE
            and (symbols[distances.argmin(axis=1)] == symbols).all()
        ):
            yield operation


def _frame(first: Array, second: Array) -> Array:
    normal = np.cross(first, second)
    return np.array([axis / norm(axis) for axis in (first, np.cross(normal, first), normal)]).T
