"""Extrapolating orbitals along a path of geometries, in the tangent space of the last point."""

from collections.abc import Sequence

import numpy as np

from flagcore.base.linalg import Array, nearest_orthogonal, norm
from flagcore.geometry.retractions import Exponential
from flagcore.job.partition import Partition

_OFF_THE_PATH = 0.2
_LARGEST_WEIGHT = 12.0


def path_weights(earlier: Sequence[Array], new: Array) -> Array:
    """Lagrange's weights in the path length, for as many of the last geometries as also predict the new one."""
    shapes = np.array([np.linalg.norm(atoms[:, None] - atoms, axis=2).ravel() for atoms in (*earlier, new)])
    steps = np.linalg.norm(np.diff(shapes, axis=0), axis=1)
    places = np.concatenate([[0.0], np.cumsum(steps)])
    for count in range(len(earlier), 1, -1):
        known = places[-count - 1 : -1]
        if steps[-count:].min() < 1e-6:
            continue
        weights = np.array([np.prod([(places[-1] - b) / (a - b) for b in known if b != a]) for a in known])
        predicted = weights @ shapes[-count - 1 : -1]
        if abs(weights).max() < _LARGEST_WEIGHT and norm(predicted - shapes[-1]) < _OFF_THE_PATH * steps[-1]:
            return weights
    return np.ones(1)


def extrapolated(partition: Partition, points: Sequence[Array], weights: Array, overlap: Array) -> Array:
    sc = overlap @ points[-1]
    steps = [
        weight * logarithm(partition, sc.T @ point) for weight, point in zip(weights[:-1], points, strict=False)
    ]
    return Exponential().retract(partition, points[-1], sum(steps, np.zeros(partition.dimension))).end


def logarithm(partition: Partition, rotation: Array) -> Array:
    """The tangent vector whose geodesic ends on the flag of `rotation`, by iteration; it has no closed form."""
    step, identity = np.zeros(partition.dimension), np.eye(partition.size)
    for _ in range(30):
        rest = Exponential().retract(partition, identity, step).rotation.T @ rotation
        for block in partition.spaces:
            rest[:, block] = rest[:, block] @ nearest_orthogonal(rest[block, block]).T
        step = step + (missing := partition.vector(rest - rest.T) / 2)
        if norm(missing) < 1e-9:
            break
    return step
