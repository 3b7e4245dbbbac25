"""The gauge in which orbitals are reported."""

import numpy as np

from flagcore.base.linalg import Array, eigenorbitals, expansion
from flagcore.job.partition import Partition
from flagcore.models.symmetry.adapted_basis import Labels, SymmetryAdaptedBasis
from flagcore.protocols.model import CanonicalModel, EnergyModel, Evaluation, Orbitals
from flagcore.protocols.probing import supports


def canonical_orbitals(
    partition: Partition, point: Array, fock: Array, one_rdm: Array, sectors: SymmetryAdaptedBasis | None
) -> Orbitals:
    """Diagonalise `fock` in the internal and external blocks and `one_rdm` in each active one.

    Both are in the basis `point`. Where all occupations are equal, each active block is canonical too.
    """
    a = partition.slices[1]
    labels = sectors.labels(point) if sectors else np.zeros(partition.size, dtype=np.intp)
    energies, blocks = map(
        list, zip(*(_by_irrep(point[:, s], fock[s, s], labels[s]) for s in partition.spaces), strict=True)
    )
    occupations = np.diag(one_rdm)
    if not np.allclose(one_rdm, occupations[:1] * np.eye(partition.active), rtol=0, atol=1e-10):
        density, occupations = np.zeros((partition.occupied,) * 2), np.zeros(0)
        density[a, a] = one_rdm
        for number, shell in enumerate(partition.spaces[1:-1], 1):
            negated, blocks[number] = _by_irrep(point[:, shell], -density[shell, shell], labels[shell])
            rotation = expansion(blocks[number], point[:, shell])
            energies[number] = np.diag(rotation.T @ fock[shell, shell] @ rotation)
            occupations = np.append(occupations, -negated)
    coefficients = np.hstack(blocks)
    return Orbitals(
        coefficients,
        np.concatenate(energies),
        np.concatenate([np.full(partition.internal, 2.0), occupations, np.zeros(partition.external)]),
        irreps=sectors.names(sectors.labels(coefficients)) if sectors else (),
    )


def _by_irrep(orbitals: Array, operator: Array, labels: Labels) -> tuple[Array, Array]:
    values, vectors = np.zeros(len(labels)), np.zeros_like(orbitals)
    for own in (labels == label for label in np.unique(labels)):
        values[own], vectors[:, own] = eigenorbitals(orbitals[:, own], operator[np.ix_(own, own)])
    order = np.argsort(values.round(7), kind="stable")
    return values[order], vectors[:, order]


def describe(model: EnergyModel, evaluation: Evaluation) -> Orbitals:
    """Canonical orbitals; or, from a model that has none, the point as it is, with ROHF's occupations."""
    if supports(model, CanonicalModel):
        return model.canonical(evaluation)
    partition = model.partition
    occupations = np.repeat([2.0, 1.0, 0.0], [partition.internal, partition.active, partition.external])
    count = evaluation.point.shape[1]
    return Orbitals(evaluation.point, np.zeros(count), occupations[:count])


def active_density(orbitals: Orbitals, partition: Partition) -> Array:
    """γ in the active orbitals."""
    return np.diag(orbitals.occupations[partition.slices[1]]) if orbitals.one_rdm is None else orbitals.one_rdm


def spin_density(orbitals: Orbitals, partition: Partition, multiplicity: int) -> Array:
    """γ_α − γ_β in the active orbitals, for M = S."""
    if orbitals.spin_rdm is not None:
        return orbitals.spin_rdm
    if orbitals.two_rdm is None:
        return np.eye(partition.active) if multiplicity > 1 else np.zeros((partition.active,) * 2)
    return spin_rdm(active_density(orbitals, partition), orbitals.two_rdm, multiplicity)


def spin_rdm(one_rdm: Array, two_rdm: Array, multiplicity: int) -> Array:
    """The spin density of a pure spin state with M = S follows from its spin-free density matrices."""
    if multiplicity == 1:
        return np.zeros_like(one_rdm)
    return np.asarray(
        ((4 - np.trace(one_rdm)) * one_rdm - 2 * np.einsum("prrq->pq", two_rdm)) / (multiplicity + 1)
    )
