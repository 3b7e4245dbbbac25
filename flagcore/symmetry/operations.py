"""The rotations and reflections that map a set of atoms, given about their mean, on itself."""

from collections.abc import Iterator

import numpy as np

from flagcore.linalg import Array, norm

SAME_PLACE = 2e-3


def operations(symbols: Array, positions: Array) -> Iterator[Array]:
    """The point group. Of an infinite one, a few operations that a free rotation cannot turn into others."""
    radii = np.linalg.norm(positions, axis=1)
    first = int(radii.argmax())
    axis = positions[first] / radii[first] if radii[first] > SAME_PLACE else np.array([1.0, 2.0, 2.0]) / 3
    off_axis = np.linalg.norm(np.cross(positions, axis), axis=1)
    second = int(off_axis.argmax())
    if off_axis[second] < SAME_PLACE:
        turn = np.cross(np.eye(3), axis)
        candidates = [
            np.eye(3) + np.sin(a) * turn + (1 - np.cos(a)) * turn @ turn for a in (1.0, np.pi / 2, np.pi)
        ]
        candidates.append(-np.eye(3))
    else:
        images = [positions[abs(radii - radii[atom]) < SAME_PLACE] for atom in (first, second)]
        distance, frame = (
            norm(positions[first] - positions[second]),
            _frame(positions[first], positions[second]),
        )
        candidates = [
            _frame(a, b) * [1, 1, hand] @ frame.T
            for a in images[0]
            for b in images[1]
            if abs(norm(a - b) - distance) < 2 * SAME_PLACE
            for hand in (1, -1)
        ]
    for operation in candidates:
        if misfit(symbols, positions, operation) < 3 * SAME_PLACE:
            yield operation


def misfit(symbols: Array, positions: Array, operation: Array) -> float:
    """How far an atom ends from the nearest one of its kind."""
    distances = np.linalg.norm((positions @ operation.T)[:, None] - positions, axis=2)
    return float(np.where(symbols[:, None] == symbols, distances, np.inf).min(axis=1).max())


def _frame(first: Array, second: Array) -> Array:
    normal = np.cross(first, second)
    return np.array([axis / norm(axis) for axis in (first, np.cross(normal, first), normal)]).T
