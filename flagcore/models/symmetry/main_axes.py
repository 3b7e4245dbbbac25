"""Axes that turn with the molecule, and are the same up to its symmetry however it is oriented."""

import numpy as np
from numpy.typing import ArrayLike

from flagcore.base.linalg import Array, norm
from flagcore.job.molecule import Molecule
from flagcore.models.symmetry.operations import (
    SAME_PLACE,
    centred_charges,
    keeps_charges,
    linear_axis,
    operations,
    with_nearest_charges,
)

_SAME_ANGLE = 0.02


def main_axes(molecule: Molecule, point_charges: ArrayLike = ()) -> Array:
    """The main axis and one across it, as rows. A linear molecule has only the first, and an atom none.

    They are symmetry axes or mirror normals where there are any; in a cubic group, those of the cube.
    """
    centre = molecule.geometry.mean(axis=0)
    names = np.array([symbol + "*" * (atom in molecule.ghosts) for atom, symbol in enumerate(molecule.symbols)])
    charges = centred_charges(point_charges, centre)
    kinds, sites = with_nearest_charges(names, molecule.geometry - centre, charges)
    if (line := linear_axis(sites)) is not None:
        return line[None][: len(sites) - 1]
    turns = [_turn(each) for each in operations(kinds, sites) if keeps_charges(charges, each)]
    turns = [(angle, axis) for angle, axis in turns if angle > _SAME_ANGLE]
    threefold = [axis for angle, axis in turns if abs(angle - 2 * np.pi / 3) < _SAME_ANGLE]
    if len(threefold) > 1 and np.linalg.matrix_rank(threefold, 0.1) > 1:
        turns = [(angle, axis) for angle, axis in turns if abs(np.sin(2 * angle)) < _SAME_ANGLE]
    sites = sites[np.lexsort((np.linalg.norm(sites, axis=1), kinds))]
    main = _chosen(turns, sites)
    across = _chosen(
        [(angle, axis) for angle, axis in turns if abs(axis @ main) < _SAME_ANGLE],
        sites - np.outer(sites @ main, main),
    )
    across = across - (across @ main) * main
    return np.array([main, across / norm(across)])


def _turn(operation: Array) -> tuple[float, Array]:
    """The angle and axis of the operation, or of its product with the inversion."""
    proper = operation * np.sign(np.linalg.det(operation))
    angle = np.arccos(np.clip((np.trace(proper) - 1) / 2, -1, 1))
    return float(angle), np.linalg.eigh(proper + proper.T)[1][:, -1]


def _chosen(turns: list[tuple[float, Array]], sites: Array) -> Array:
    """Of the axes of highest order, the nearest to the first site off the centre; or else that site's own."""
    lengths = np.linalg.norm(sites, axis=1)
    site: Array = sites[np.argmax(lengths >= min(10 * SAME_PLACE, lengths.max()))]
    least = min((angle for angle, _ in turns), default=0.0)
    axes = [axis for angle, axis in turns if angle < least + _SAME_ANGLE]
    return max(axes, key=lambda axis: abs(axis @ site), default=site / norm(site))
