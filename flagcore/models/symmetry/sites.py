"""The atoms and point charges that a symmetry operation must map on their like."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flagcore.base.linalg import Array
from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job
from flagcore.job.molecule import Molecule
from flagcore.models.symmetry.operations import LARGEST_GROUP, SAME_PLACE, misfit, operations

_NEAREST_CHARGES = 12
_SAME_CHARGE = 1e-6


@dataclass(frozen=True, eq=False)
class Sites:
    """Atoms of these `kinds` at this `geometry`, and rows of [charge, x, y, z]. Operations keep `centre`."""

    kinds: Array
    geometry: Array
    charges: Array

    @classmethod
    def of(cls, molecule: Molecule, basis: GaussianBasis | None = None, point_charges: ArrayLike = ()) -> Self:
        """Atoms are alike if they agree in nucleus, core and shells."""
        kinds: list[list[Any]] = [
            [symbol, atom in molecule.ghosts, basis and basis.core_electrons[atom]]
            for atom, symbol in enumerate(molecule.symbols)
        ]
        for shell in basis.shells if basis else ():
            kinds[shell.atom].append((shell.angular_momentum, shell.exponents, shell.coefficients))
        charges = _net_charges(np.reshape(point_charges, (-1, 4)))
        return cls(np.array([kinds.index(kind) for kind in kinds]), molecule.geometry, charges)

    @classmethod
    def of_job(cls, job: Job, basis: GaussianBasis | None) -> Self:
        """The same, where cores of one size also differ by the name of their potential."""
        sites = cls.of(job.molecule, basis, job.options.point_charges)
        cores = basis.core_electrons if basis else [0] * len(sites.kinds)
        names = zip(sites.kinds, cores, job.ecp_names, job.basis_names, strict=True)
        kinds = [(kind, core and (potential or own).lower()) for kind, core, potential, own in names]
        return replace(sites, kinds=np.array([kinds.index(kind) for kind in kinds]))

    def at(self, geometry: Array) -> Self:
        """With the atoms moved, and the charges where they were."""
        return replace(self, geometry=geometry)

    @cached_property
    def centre(self) -> Array:
        return np.asarray(self.geometry.mean(axis=0))

    @cached_property
    def positions(self) -> Array:
        return self.geometry - self.centre

    def images(self, operation: Array) -> NDArray[np.intp]:
        """The atom that each one is mapped on."""
        distances = np.linalg.norm((self.positions @ operation.T)[:, None] - self.positions, axis=2)
        return np.asarray(distances.argmin(axis=1))

    def misfit(self, operation: Array) -> float:
        """In bohr: how far an atom or a charge ends from the nearest one of its kind."""
        of_atoms = misfit(self.kinds, self.positions, operation)
        if not len(self.charges) or of_atoms > 3 * SAME_PLACE:
            return of_atoms
        from scipy.spatial import KDTree

        values, places = self.charges[:, 0], self.charges[:, 1:] - self.centre
        distances, nearest = KDTree(places).query(places @ operation.T)
        one_to_one = len(np.unique(nearest)) == len(values)
        alike = one_to_one and abs(values[nearest] - values).max() < _SAME_CHARGE
        return max(of_atoms, float(np.max(distances))) if alike else np.inf

    def innermost(self) -> tuple[Array, Array]:
        """The kinds and positions of the atoms and the nearest charges, which give the candidate operations."""
        if not len(self.charges):
            return self.kinds, self.positions
        places = self.charges[:, 1:] - self.centre
        radii = np.linalg.norm(places, axis=1)
        near = np.flatnonzero(radii < np.sort(radii)[:_NEAREST_CHARGES][-1] + 3 * SAME_PLACE)
        near = near[: LARGEST_GROUP + _NEAREST_CHARGES]
        kinds = np.append(self.kinds.astype(str), [f"{charge:+.6f}" for charge in self.charges[near, 0]])
        return kinds, np.vstack([self.positions, places[near]])


def _net_charges(rows: Array) -> Array:
    """Charges in one place are one charge, and none if they cancel."""
    if not len(rows):
        return rows
    places, which = np.unique(rows[:, 1:].round(6) + 0, axis=0, return_inverse=True)
    net = np.column_stack([np.bincount(which.ravel(), rows[:, 0]), places])
    return np.asarray(net[abs(net[:, 0]) > 1e-12])


def symmetry_operations(molecule: Molecule) -> list[Array]:
    """Its point group, as 3 × 3 matrices about its centre. Of an infinite group, there are only a few."""
    sites = Sites.of(molecule)
    return list(operations(sites.kinds, sites.positions))
