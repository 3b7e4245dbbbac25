"""The gauge in which orbitals are reported."""

import numpy as np

from flagcore.geometry.partition import Partition
from flagcore.linalg import Array, eigenorbitals
from flagcore.protocols.model import CanonicalModel, EnergyModel, Evaluation, Orbitals


def canonical_orbitals(partition: Partition, point: Array, fock: Array, one_rdm: Array) -> Orbitals:
    """Diagonalise `fock` in the internal and external blocks and `one_rdm` in the active one.

    Both are in the basis `point`. Where all occupations are equal, the active block is canonical too.
    """
    i, a, e = partition.slices
    energies, blocks = map(list, zip(*(eigenorbitals(point[:, s], fock[s, s]) for s in (i, a, e)), strict=True))
    occupations = np.diag(one_rdm)
    if not np.allclose(one_rdm, occupations[:1] * np.eye(partition.active), rtol=0, atol=1e-10):
        negated, blocks[1] = eigenorbitals(point[:, a], -one_rdm)
        rotation = np.linalg.lstsq(point[:, a], blocks[1])[0]
        occupations, energies[1] = -negated, np.diag(rotation.T @ fock[a, a] @ rotation)
    return Orbitals(
        np.hstack(blocks),
        np.concatenate(energies),
        np.concatenate([np.full(partition.internal, 2.0), occupations, np.zeros(partition.external)]),
    )


def describe(model: EnergyModel, evaluation: Evaluation) -> Orbitals:
    """Canonical orbitals; or, from a model that has none, the point as it is, with ROHF's occupations."""
    if isinstance(model, CanonicalModel):
        return model.canonical(evaluation)
    partition = model.partition
    occupations = np.repeat([2.0, 1.0, 0.0], [partition.internal, partition.active, partition.external])
    return Orbitals(evaluation.point, np.zeros(partition.size), occupations)
