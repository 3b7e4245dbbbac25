"""The rotations and reflections that map a set of atoms, given about their mean, on itself."""

from collections.abc import Iterator

import numpy as np

from flagcore.base.linalg import Array, norm

SAME_PLACE = 2e-3
LARGEST_GROUP = 120
_ROUND = 13
"""An axis of this order is as good as an infinite one for products of two functions up to l = 6."""


def operations(symbols: Array, positions: Array) -> Iterator[Array]:
    """The point group. Of an infinite one, a few operations that a free rotation cannot turn into others."""
    if (axis := linear_axis(positions)) is not None:
        candidates = [*(rotation(axis, angle) for angle in (1.0, np.pi / 2, np.pi)), -np.eye(3)]
    else:
        radii = np.linalg.norm(positions, axis=1)
        first = int(radii.argmax())
        second = int(np.linalg.norm(np.cross(positions, positions[first]), axis=1).argmax())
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


def degenerate_generators(symbols: Array, positions: Array) -> list[tuple[Array, int]]:
    """Generators of the point group, each with its order; none if the group forces no degeneracy."""
    if (axis := linear_axis(positions)) is not None:
        across = np.linalg.svd(axis[None])[2][1]
        found = [(rotation(axis, 2 * np.pi / _ROUND), _ROUND), (reflection(across), 2)]
        if len(positions) == 1:
            found.append((rotation(across, 2 * np.pi / _ROUND), _ROUND))
        return found + [(-np.eye(3), 2)] * (misfit(symbols, positions, -np.eye(3)) < 3 * SAME_PLACE)
    found, group = [], np.eye(3)[None]
    for operation in sorted(operations(symbols, positions), key=lambda each: -_order(each)):
        if not _among(operation, group):
            found.append((operation, _order(operation)))
            group = _generated([generator for generator, _ in found])
    return found if found and found[0][1] > 2 else []


def linear_axis(positions: Array) -> Array | None:
    """The line through all atoms, if there is one. For a single atom it is any."""
    radii = np.linalg.norm(positions, axis=1)
    axis = (
        positions[radii.argmax()] / radii.max() if radii.max() > SAME_PLACE else np.array([1.0, 2.0, 2.0]) / 3
    )
    return axis if np.linalg.norm(np.cross(positions, axis), axis=1).max() < SAME_PLACE else None


def rotation(axis: Array, angle: float) -> Array:
    turn = np.cross(np.eye(3), axis)
    return np.asarray(np.eye(3) + np.sin(angle) * turn + (1 - np.cos(angle)) * turn @ turn)


def reflection(normal: Array) -> Array:
    return np.asarray(np.eye(3) - 2 * np.outer(normal, normal))


def _order(operation: Array) -> int:
    return len(_generated([operation]))


def _generated(generators: list[Array]) -> Array:
    """The finite group of these operations. Round-off that keeps it from closing ends it at the largest."""
    group = [np.eye(3)]
    for element in group:
        for product in (element @ generator for generator in generators):
            if len(group) < LARGEST_GROUP and not _among(product, np.array(group)):
                group.append(product)
    return np.array(group)


def _among(operation: Array, group: Array) -> bool:
    return bool(abs(group - operation).max(axis=(1, 2)).min() < 0.05)


def misfit(symbols: Array, positions: Array, operation: Array) -> float:
    """How far an atom ends from the nearest one of its kind."""
    distances = np.linalg.norm((positions @ operation.T)[:, None] - positions, axis=2)
    return float(np.where(symbols[:, None] == symbols, distances, np.inf).min(axis=1).max())


def _frame(first: Array, second: Array) -> Array:
    normal = np.cross(first, second)
    return np.array([axis / norm(axis) for axis in (first, np.cross(normal, first), normal)]).T
