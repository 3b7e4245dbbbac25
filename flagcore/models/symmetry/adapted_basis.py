"""The orbital space split by irreps, and the part of the flag manifold that keeps each orbital in one irrep."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.geometry.manifolds import Flag
from flagcore.host.gaussians import cross_overlap, rotated_basis
from flagcore.host.solvated import in_vacuum
from flagcore.job.basis import GaussianBasis
from flagcore.job.partition import Partition
from flagcore.models.symmetry.groups import PointGroup
from flagcore.protocols.recipes import GuessContext

Labels = NDArray[np.intp]

_ROUND_OFF, _PER_BOHR = 1e-7, 100.0
"""Bounds on the core Hamiltonian between irreps, relative to its largest element: always, and for a misfit."""


class SymmetryAdaptedBasis:
    """`bases[irrep]` are orthonormal orbitals, and `state` is the irrep asked for, if any."""

    def __init__(
        self, group: PointGroup, state: int | None, basis: GaussianBasis, context: GuessContext
    ) -> None:
        space, overlap, gaussians = context.basis, context.integrals.overlap, context.gaussians
        assert gaussians
        self.group, self.state, self.overlap = group, state, overlap
        # One operator whose eigenvalues are the irreps. Its eigenvectors stay orthonormal and complete even
        # where the atoms are slightly off.
        operator = np.zeros((space.shape[1],) * 2)
        for bit, generator in enumerate(group.generators):
            image = rotated_basis(
                gaussians, basis, generator, group.centre + (basis.centres - group.centre) @ generator
            )
            operator += (
                2**bit * (np.eye(len(operator)) - space.T @ cross_overlap(gaussians, basis, image) @ space) / 2
            )
        values, vectors = np.linalg.eigh((operator + operator.T) / 2)
        if abs(values - values.round()).max() > 0.2:
            raise InputError(f"the basis does not have {group.name} symmetry")
        self.bases = {irrep: space @ vectors[:, values.round() == irrep] for irrep in group.irreps}
        # Of atoms that look alike, a core potential or a host's own term may still tell one from the other.
        core = vectors.T @ space.T @ in_vacuum(context.integrals).core_hamiltonian @ space @ vectors
        mixing = abs(core[np.not_equal.outer(values.round(), values.round())]).max(initial=0.0)
        if mixing > abs(core).max() * (_ROUND_OFF + _PER_BOHR * group.misfit):
            raise InputError(
                f"the Hamiltonian lacks the {group.name} symmetry of the atoms; give 'symmetry' a subgroup"
            )
        sc = overlap @ space @ vectors
        self._operator = (sc * values.round()) @ sc.T
        self._last: tuple[Array, Labels] | None = None

    def labels(self, point: Array) -> Labels:
        """The irreps of symmetry-adapted orbitals."""
        last = self._last
        if last is None or last[0] is not point:
            last = self._last = (
                point,
                np.rint(np.einsum("pi,pi->i", point, self._operator @ point)).astype(np.intp),
            )
        return last[1]

    def names(self, labels: Labels) -> tuple[str, ...]:
        irreps = self.group.irreps
        return tuple(irreps[label] for label in labels)


@dataclass(frozen=True)
class Symmetric(Flag):
    sectors: SymmetryAdaptedBasis = field(repr=False)

    def project(self, partition: Partition, point: Array, vectors: Array) -> Array:
        labels = self.sectors.labels(point)
        return np.where(partition.vector(np.equal.outer(labels, labels).astype(float)), vectors, 0.0)
