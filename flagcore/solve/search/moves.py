"""Basin-hopping moves, from one minimum towards another."""

from itertools import pairwise

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.partition import Partition
from flagcore.protocols.model import Orbitals

_MIXING_PROBABILITY = 0.6
_RECOUPLING_PROBABILITY = 0.5
_DEPTH = 3.0
"""The mean distance, in orbitals, of a swap's partner from the frontier."""


def basin_hop(orbitals: Orbitals, partition: Partition, random: np.random.Generator) -> Array:
    """Mix or swap the active orbitals with the frontier orbitals, given canonical ones."""
    point = orbitals.coefficients.copy()
    occupations = orbitals.occupations[partition.slices[1]]
    if partition.shells and random.random() < _RECOUPLING_PROBABILITY:
        return _recoupled(point, partition, random)
    if not partition.active or random.random() < _MIXING_PROBABILITY:
        # In a metal compound the doubly occupied d orbitals lie under the ligands', so reach well down.
        below = min(partition.internal, int(random.integers(3, 9)))
        above = min(partition.external, int(random.choice([0, 0, 2, 4] if partition.active else [1, 2, 4])))
        edges = [partition.internal - below, partition.occupied + above]
        if partition.active and np.ptp(occupations) > 0.5:
            # A correlated pair needs one strongly and one weakly occupied orbital, so these stay apart.
            edges.insert(1, partition.internal + int(np.sum(occupations > 1)))
        for start, stop in pairwise(edges):
            point[:, start:stop] = (
                point[:, start:stop] @ np.linalg.qr(random.standard_normal((stop - start,) * 2))[0]
            )
        return point
    for active in random.permutation(partition.active)[: random.integers(1, 3)]:
        depth = int(random.exponential(_DEPTH))
        inwards = random.random() < min(1.0, 0.7 * occupations[active])
        if partition.internal and (inwards or not partition.external):
            partner = max(partition.internal - 1 - depth, 0)
        else:
            partner = min(partition.occupied + depth, partition.size - 1)
        pair = [partition.internal + active, partner]
        point[:, pair] = point[:, pair[::-1]]
    return point


def basin_hop_within_irreps(orbitals: Orbitals, partition: Partition, random: np.random.Generator) -> Array:
    """The same among the orbitals of each irrep that has an active one, or else of any one irrep."""
    point, irreps = orbitals.coefficients.copy(), np.array(orbitals.irreps)
    if partition.shells and random.random() < _RECOUPLING_PROBABILITY:
        return _recoupled(point, partition, random)
    for irrep in (
        np.unique(irreps[partition.slices[1]])
        if partition.active
        else [random.choice(irreps[: partition.internal])]
    ):
        own = irreps == irrep
        within = Partition(*(int(own[block].sum()) for block in partition.slices))
        point[:, own] = basin_hop(
            Orbitals(point[:, own], orbitals.energies[own], orbitals.occupations[own]), within, random
        )
    return point


def _recoupled(point: Array, partition: Partition, random: np.random.Generator) -> Array:
    """Exchange some orbitals between two open shells."""
    first, second = (
        range(partition.size)[partition.spaces[1 + k]] for k in random.permutation(len(partition.shells))[:2]
    )
    count = int(random.integers(1, min(len(first), len(second)), endpoint=True))
    pairs = np.array([random.choice(shell, count, replace=False) for shell in (first, second)])
    point[:, pairs] = point[:, pairs[::-1]]
    return point
