"""How the whole point group of a molecule, abelian or not, acts on its orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from flagcore.base.linalg import Array, LinearMap, nearest_orthogonal, transformed
from flagcore.host.gaussians import rotated_basis
from flagcore.job.basis import GaussianBasis
from flagcore.job.molecule import Molecule
from flagcore.models.symmetry.operations import SAME_PLACE, degenerate_generators
from flagcore.models.symmetry.sites import Sites
from flagcore.protocols.host import GaussianAdapter

Generators = Sequence[tuple[Array, int]]
"""For each generator g of a group: the matrix ⟨p|g|q⟩ among some orbitals, and the order of g."""

_SWEEPS = 40


@dataclass(frozen=True, eq=False)
class Representation:
    """The point group of a molecule with its basis, whose functions have this `overlap`."""

    molecule: Molecule
    basis: GaussianBasis
    overlap: Array
    gaussians: GaussianAdapter
    point_charges: ArrayLike = ()

    @cached_property
    def positions(self) -> Array:
        return np.asarray(self.molecule.geometry - self.molecule.geometry.mean(axis=0))

    @property
    def forces_degeneracy(self) -> bool:
        return bool(self._generators)

    @cached_property
    def misfit(self) -> float:
        """In bohr: how far the atoms and charges are from obeying the group."""
        return max((self._sites.misfit(each) for each, _ in self._generators), default=0.0)

    def generators(self, orbitals: Array) -> Generators:
        return [(orbitals.T @ image(orbitals), order) for image, order in self._images]

    def matrix(self, operation: Array, orbitals: Array) -> Array:
        """⟨p|g|q⟩ for a rotation or reflection g that maps the molecule on itself."""
        return orbitals.T @ self._image(operation)(orbitals)

    @cached_property
    def _sites(self) -> Sites:
        return Sites.of(self.molecule, self.basis, self.point_charges)

    @cached_property
    def _generators(self) -> Generators:
        found = degenerate_generators(*self._sites.innermost())
        return found if all(self._sites.misfit(each) < 3 * SAME_PLACE for each, _ in found) else []

    @cached_property
    def _images(self) -> list[tuple[LinearMap, int]]:
        return [(self._image(operation), order) for operation, order in self._generators]

    @cached_property
    def _standard_overlap(self) -> Array:
        """The overlap of the host's functions with the standard ones."""
        return np.linalg.solve(self.basis.standard.T, self.overlap).T.astype(float)

    def _image(self, operation: Array) -> LinearMap:
        """C ↦ S g C."""
        basis, targets = self.basis, self._sites.images(operation)
        atoms = np.repeat([s.atom for s in basis.shells], [s.size(basis.cartesian) for s in basis.shells])
        moved = rotated_basis(self.gaussians, basis, operation, basis.centres).standard[
            np.argsort(targets[atoms], kind="stable")
        ]
        return lambda orbitals: self._standard_overlap @ (moved @ orbitals)


def symmetrised(tensor: Array, generators: Generators) -> Array:
    """The mean over the group, by averaging over the powers of each generator in turn until nothing changes.

    The generators must be those among orbitals that the group maps on themselves.
    """
    orthogonal = []
    for matrix, order in generators:
        orthogonal.append((nearest_orthogonal(matrix), order))
    last = np.inf
    for _ in range(_SWEEPS):
        before = tensor
        for matrix, order in orthogonal:
            total = image = tensor
            for _ in range(order - 1):
                total = total + (image := transformed(image, matrix))
            tensor = total / order
        change = float(np.linalg.norm(tensor - before))
        # Atoms that are slightly off their places set a floor.
        if change < 1e-11 or change > 0.95 * last:
            break
        last = change
    return tensor
