"""Axes that turn with the molecule, and are the same up to its symmetry however it is oriented."""

import numpy as np
from numpy.typing import ArrayLike

from flagcore.base.linalg import Array, norm
from flagcore.job.molecule import Molecule
from flagcore.models.symmetry.operations import SAME_PLACE, linear_axis, operations
from flagcore.models.symmetry.sites import Sites

_SAME_ANGLE = 0.02


def main_axes(molecule: Molecule, point_charges: ArrayLike = ()) -> Array:
    """The main axis and one across it, as rows. A linear molecule has only the first, and an atom none.

    They are symmetry axes or mirror normals where there are any; in a cubic group, those of the cube.
    """
    if not molecule.symbols:
        return np.empty((0, 3))
    every = Sites.of(molecule, None, point_charges)
    kinds, sites = every.innermost()
    if (line := linear_axis(sites)) is not None:
        return line[None][: len(sites) - 1]
    turns = [_turn(each) for each in operations(kinds, sites) if every.misfit(each) < 3 * SAME_PLACE]
    turns = [(angle, axis) for angle, axis in turns if angle > _SAME_ANGLE]
    threefold = [axis for angle, axis in turns if abs(angle - 2 * np.pi / 3) < _SAME_ANGLE]
    if len(threefold) > 1 and np.linalg.matrix_rank(threefold, 0.1) > 1:
        turns = [(angle, axis) for angle, axis in turns if abs(np.sin(2 * angle)) < _SAME_ANGLE]
    sites = sites[np.linalg.norm(sites, axis=1).argsort()]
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
