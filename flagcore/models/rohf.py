"""Energies with fixed density matrices: RHF, ROHF of any spin function, and configuration averages.

Each occupied block s, with the projector Π_s, has the Fock matrix F_s = n_s h + Σ_t (a_st J[Π_t] + b_st
K[Π_t]). The energy is ½ Σ tr Π_s (n_s h + F_s), the generalised Fock matrix has the columns G_s = F_s C_s, and
the gradient is G − Gᵀ. For high spin, F_I = Fα + Fβ and F_A = Fα.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from flagcore.base.linalg import Array, LinearMap
from flagcore.host.fitted import half_transformed, with_precision
from flagcore.host.solvated import reaction_field
from flagcore.job.partition import Partition
from flagcore.models.canonical import canonical_orbitals
from flagcore.models.densities import overlap_weights
from flagcore.models.open_shells import OpenShells
from flagcore.models.symmetry.adapted_basis import SymmetryAdaptedBasis
from flagcore.protocols.integrals import Densities, Integrals
from flagcore.protocols.model import Evaluation, FockBlock, Orbitals


@dataclass(frozen=True)
class ShellFocks:
    """F_s for each occupied block, in the basis of the orbitals; and the energy of a density functional."""

    focks: Array
    exchange_correlation: float | None = None


@dataclass(frozen=True)
class MeanFieldModel:
    """The energy and its gradient.

    Without `open_shells`, the active orbitals are singly occupied and high-spin.
    """

    integrals: Integrals
    partition: Partition
    open_shells: OpenShells | None = field(default=None, kw_only=True)
    sectors: SymmetryAdaptedBasis | None = field(default=None, kw_only=True)
    gap_floor: ClassVar[float] = 0.25
    takes_solvent: ClassVar[bool] = True

    def with_sectors(self, sectors: SymmetryAdaptedBasis | None) -> Self:
        return replace(self, sectors=sectors)

    @property
    def exact_exchange(self) -> float:
        return 1.0

    @cached_property
    def coefficients(self) -> tuple[Array, Array, Array]:
        """n, a and b."""
        shells = self.open_shells or OpenShells.high_spin(self.partition.active)
        occupations, coulomb, exchange = shells.with_closed_shell()
        return occupations, coulomb, self.exact_exchange * exchange

    def evaluate(self, point: Array, near: Evaluation | None = None) -> Evaluation[ShellFocks]:
        blocks, occupations = [point[:, space] for space in self.partition.spaces[:-1]], self.coefficients[0]
        core = self.integrals.core_hamiltonian
        potentials = self._potentials([(block, block) for block in blocks])
        focks = point.T @ (np.multiply.outer(occupations, core) + potentials) @ point
        generalised = self._generalised(focks)
        one_body = occupations @ [np.vdot(block, core @ block) for block in blocks]
        energy = self.integrals.nuclear_repulsion + float(one_body + np.trace(generalised)) / 2
        return Evaluation(point, energy, self.partition.gradient(generalised), ShellFocks(focks))

    def fock_blocks(self, evaluation: Evaluation[ShellFocks]) -> tuple[FockBlock, ...]:
        """A rotation between two blocks sees the difference of their Fock matrices."""
        spaces, occupations, blocks = self.partition.spaces, [*self.coefficients[0], 0.0], []
        focks = [*evaluation.detail.focks, np.zeros_like(evaluation.detail.focks[0])]
        for row, column in self.partition.pairs:
            rows, columns = (focks[column][s, s] - focks[row][s, s] for s in (spaces[row], spaces[column]))
            # Where a rotation moves only a part of an electron, the floor is for the gap of a whole one.
            if 0 < (moved := occupations[column] - occupations[row]) < 1:
                blocks.append(FockBlock(rows / moved, columns, column_metric=moved * np.eye(len(columns))))
            else:
                blocks.append(FockBlock(rows, columns))
        return tuple(blocks)

    def canonical(self, evaluation: Evaluation[ShellFocks]) -> Orbitals:
        """Every block diagonalises (Fα + Fβ)/2, the choice of Guest and Saunders."""
        partition, shells = self.partition, self.open_shells
        one_rdm = np.diag(shells.by_orbital(shells.occupations)) if shells else np.eye(partition.active)
        orbitals = canonical_orbitals(
            partition, evaluation.point, evaluation.detail.focks[0] / 2, one_rdm, self.sectors
        )
        if shells is None:
            return orbitals
        properties = {"shells": list(partition.shells)} if partition.shells else {}
        return replace(
            orbitals,
            properties=properties,
            two_rdm=shells.two_rdm(),
            spin_rdm=np.diag(shells.by_orbital(shells.spins)),
        )

    def densities(self, evaluation: Evaluation[ShellFocks]) -> Densities:
        """For the nuclear gradient, apart from that of a functional."""
        count, (occupations, coulomb, exchange) = self.partition.occupied, self.coefficients
        members = np.array(
            [[space.start <= k < space.stop for k in range(count)] for space in self.partition.spaces[:-1]]
        )
        occupied, generalised = evaluation.point[:, :count], self._generalised(evaluation.detail.focks)[:count]
        # The total density takes most of the terms, and the rest are among the open shells.
        total, mean = np.diag(occupations @ members), np.outer(occupations, occupations)
        products = [(total, total, 0.5, -self.exact_exchange / 4)]
        for rest, weights in (
            (coulomb - mean, (0.5, 0.0)),
            (exchange + self.exact_exchange * mean / 2, (0.0, 0.5)),
        ):
            products += [
                (np.diag(1.0 * own), np.diag(row @ members), *weights)
                for own, row in zip(members, rest, strict=True)
                if own.any() and row.any()
            ]
        return Densities(
            orbitals=occupied,
            one_particle=total,
            overlap=overlap_weights(occupied @ (np.triu(generalised) + np.triu(generalised, 1).T), occupied),
            products=tuple(products),
        )

    def _potentials(self, factors: Sequence[tuple[Any, Any]]) -> Array:
        """The two-electron part of each F_s, from factors of each Π_s."""
        occupations, a, b = self.coefficients
        used = len(factors) if self.partition.active else 1
        coulomb, exchange = self.integrals.coulomb_exchange(factors[:used])
        potentials = np.tensordot(a[:, :used], coulomb, 1) + np.tensordot(b[:, :used], exchange, 1)
        # J holds the reaction field of a solvent, which sees the mean density whatever the pair density is.
        missing = np.outer(occupations, occupations) - a
        if missing.any() and (reaction := reaction_field(self.integrals)):
            potentials += np.tensordot(missing[:, 1:], reaction(factors[1:]), 1)
        return np.asarray(potentials)

    def _generalised(self, focks: Array) -> Array:
        return np.hstack([fock[:, space] for fock, space in zip(focks, self.partition.spaces, strict=False)])


@dataclass(frozen=True)
class ShellModel(MeanFieldModel):
    """Hartree-Fock, with analytic Hessian products."""

    def with_integrals(self, integrals: Integrals) -> Self:
        return replace(self, integrals=integrals)

    def high_spin(self) -> "RohfModel":
        """The model with the same orbitals singly occupied, and all their spins parallel."""
        return RohfModel(self.integrals, replace(self.partition, shells=()), sectors=self.sectors)

    def hessian(self, evaluation: Evaluation[ShellFocks], accuracy: float) -> LinearMap:
        partition, point, focks = self.partition, evaluation.point, evaluation.detail.focks
        model, spaces = self.with_integrals(with_precision(self.integrals, accuracy)), partition.spaces[:-1]
        blocks = [half_transformed(model.integrals, point[:, space]) for space in spaces]
        generalised = self._generalised(focks)
        gradient = partition.gradient(generalised)

        def product(vector: Array) -> Array:
            kappa = partition.columns(vector)
            moved = 2 * point @ kappa
            potentials = model._potentials(
                [(block, moved[:, space]) for block, space in zip(blocks, spaces, strict=True)]
            )
            parts = zip(focks, potentials, spaces, strict=True)
            change = np.hstack(
                [fock @ kappa[:, s] + point.T @ (potential @ point[:, s]) for fock, potential, s in parts]
            )
            return partition.gradient(change - partition.product(vector, generalised)) + partition.connection(
                vector, gradient
            )

        return product


class Determinant:
    """For a high-spin model, the Fock matrices that SCF solvers need."""

    def spin_focks(self, evaluation: Evaluation[ShellFocks]) -> tuple[Array, Array]:
        both, alpha = evaluation.detail.focks
        return alpha, both - alpha


@dataclass(frozen=True)
class RohfModel(ShellModel, Determinant):
    """High-spin ROHF, and RHF as the case without active orbitals."""
