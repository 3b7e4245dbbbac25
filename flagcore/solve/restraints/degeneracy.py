"""Averages over degenerate states: whether a solution keeps them degenerate, and a start that does."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from flagcore.base.linalg import Array, transformed
from flagcore.geometry.manifolds import Flag
from flagcore.guesses.helpers import relax
from flagcore.host.fitted import ROUGH
from flagcore.job.option_values import Instance
from flagcore.job.partition import Partition
from flagcore.models.symmetry.representation import Generators, Representation, symmetrised
from flagcore.models.symmetry.shells import connected, whole_shell_starts
from flagcore.optimise.acceleration import HANDOVER
from flagcore.protocols.integrals import ActiveHamiltonian, ActiveSpaceSolver, ActiveState
from flagcore.protocols.model import EnergyModel, Evaluation, FockBlock, FockModel
from flagcore.protocols.probing import supports
from flagcore.results.spectrum import DEGENERATE, ELECTRON_VOLT
from flagcore.setup.prepared import IntegralSetup
from flagcore.solve.restraints.replacement import EXCHANGED, largest_angle

_ASYMMETRIC = 3e-3
"""Atoms that are off their symmetric places widen this, and the bound on degenerate energies."""
_CANDIDATES = 4


class AveragingModel(EnergyModel, FockModel, Protocol):
    """A model of several CI roots, whose evaluations have the `ActiveState` in `detail.state`."""

    @property
    def solver(self) -> ActiveSpaceSolver: ...

    def with_solver(self, solver: ActiveSpaceSolver) -> EnergyModel: ...

    def root_overlaps(self, evaluation: Evaluation, overlap: Array) -> Array | None: ...


@dataclass(frozen=True)
class Degeneracy:
    """For the state average of a molecule whose point group has degenerate irreps."""

    setup: IntegralSetup
    group: Representation
    model: AveragingModel

    @classmethod
    def of(cls, setup: IntegralSetup, evaluation: Evaluation) -> Self | None:
        """None for any other job."""
        if not (supports(model := setup.plan.cheapest.model, AveragingModel) and setup.basis):
            return None
        group = Representation(
            setup.job.molecule, setup.basis, setup.overlap, setup.gaussians, setup.job.options.point_charges
        )
        return (
            cls(setup, group, model)
            if len(evaluation.detail.state.energies) > 1 and group.forces_degeneracy
            else None
        )

    def is_symmetric(self, evaluation: Evaluation) -> bool:
        """Whether the group maps each block of orbitals, and the averaged density matrices, on themselves."""
        partition, two_rdm = self.setup.plan.reported.partition, evaluation.detail.state.two_rdm
        active = partition.slices[1]
        deviations = [
            max(
                abs(partition.vector(matrix)).max(initial=0),
                abs(transformed(two_rdm, matrix[active, active]) - two_rdm).max(),
            )
            for matrix, _ in self.group.generators(evaluation.point)
        ]
        return bool(max(deviations) < _ASYMMETRIC + 10 * self.group.misfit)

    def symmetric_start(self, guess: Array, broken: Array) -> Array | None:
        """Converged symmetric orbitals at which the average holds whole degenerate sets, if there are any.

        The symmetric form of the `guess` comes first. Where flagcore chose the active orbitals itself, other
        shells near the canonical orbitals of the `broken` solution are tried too.
        """
        setup, options = self.setup, self.setup.job.options
        if not isinstance(setup.plan.cheapest.manifold, Flag):  # it may tell the orbitals of a block apart
            return None
        starts = self._starts(guess, 1)
        ends = [
            self._relaxed(start, ROUGH) for start in starts if largest_angle(setup, guess, start) < EXCHANGED
        ]
        if ends and (point := self._degenerate(ends[0])) is not None:
            return point
        given = options.guess["name"] == "file" or isinstance(options.guess, Instance) or setup.job.orbitals
        if given or options.keeps_orbitals:
            return None
        for start in self._starts(broken, _CANDIDATES):
            if all(largest_angle(setup, start, other) > EXCHANGED for other in starts):
                starts.append(start)
        ends += [self._relaxed(start, ROUGH) for start in starts[len(ends) :]]
        best = min(ends, key=lambda end: end.energy, default=None)
        return self._degenerate(best) if best else None

    def faults(self, evaluation: Evaluation) -> list[str]:
        """In words, which states are split, and which have a partner outside the average."""
        model, energies = self.model, np.array(evaluation.detail.state.energies)
        overlaps = []
        for matrix, order in self.group.generators(evaluation.point):
            for power in range(1, (order + 1) // 2):
                occupied = np.linalg.matrix_power(matrix, power)[
                    : model.partition.occupied, : model.partition.occupied
                ]
                if (roots := model.root_overlaps(evaluation, occupied)) is None:
                    return [_unknown_split(energies)]
                overlaps.append(roots)
        # Only among degenerate states does an operation act as a rotation, with an antisymmetric part.
        sets = connected(abs(np.array(overlaps) - np.array(overlaps).mT).max(axis=0) > 0.4)
        faults = [
            f"{_states(members)} should be degenerate, but are split by {_height(np.ptp(energies[members]))}"
            for members in sets
            if np.ptp(energies[members]) > self._width
        ]
        # With an irrep, the partners in the others are left out on purpose.
        lonely = np.flatnonzero((np.array(overlaps) ** 2).sum(axis=1).min(axis=0) < 0.6)
        if len(lonely) and not self.setup.job.options.names_irreps:
            faults.append(
                f"the average leaves out a degenerate partner of {_states(lonely)}, and so is not symmetric"
            )
        return faults

    @property
    def _width(self) -> float:
        return DEGENERATE + 0.3 * self.group.misfit

    def _starts(self, point: Array, count: int) -> list[Array]:
        partition, generators = self.setup.plan.reported.partition, self.group.generators(point)
        return [
            self.setup.symmetrise(start) for start in whole_shell_starts(point, partition, generators, count)
        ]

    def _relaxed(self, start: Array, tolerance: float) -> Evaluation:
        setup, problem = self.setup, self.setup.plan.cheapest
        model, manifold = _SymmetrisedModel(self.model, self.group), problem.manifold
        return relax(setup.context, model, start, tolerance, manifold=manifold if setup.occupations else "flag")

    def _degenerate(self, rough: Evaluation) -> Array | None:
        """The converged point, unless the average there has no degenerate set, or cuts through one."""
        problem = self.setup.plan.cheapest
        for tolerance in (ROUGH, HANDOVER / 10):
            # Round-off grows along the ways that lead down from the symmetric point, so it is taken out again.
            if not (again := self._starts(rough.point, 1)):
                return None
            rough = self._relaxed(again[0], tolerance)
            plain = problem.with_final_ci(problem.evaluate(rough.point, rough))[0]
            if (
                not self.is_symmetric(plain)
                or np.diff(np.sort(plain.detail.state.energies)).min() > self._width
            ):
                return None
        return rough.point


def _states(members: Iterable[int]) -> str:
    *others, last = (str(member + 1) for member in members)
    return f"states {', '.join(others)} and {last}" if others else f"state {last}"


def _height(energy: float) -> str:
    return f"{energy * ELECTRON_VOLT:.2g} eV ({energy:.6f} Eh)"


def _unknown_split(energies: Array) -> str:
    closest = _height(np.diff(np.sort(energies)).min())
    return f"the average is not symmetric, which splits degenerate states; the closest two differ by {closest}"


@dataclass(frozen=True)
class _SymmetrisedSolver:
    solver: ActiveSpaceSolver
    generators: Generators

    def solve(self, hamiltonian: ActiveHamiltonian, near: ActiveState | None, tolerance: float) -> ActiveState:
        state = self.solver.solve(hamiltonian, near, tolerance)
        one_rdm, two_rdm = (symmetrised(rdm, self.generators) for rdm in (state.one_rdm, state.two_rdm))
        return replace(state, one_rdm=one_rdm, two_rdm=two_rdm)


@dataclass(frozen=True)
class _SymmetrisedModel:
    """CASSCF with its density matrices averaged over the group. At symmetric orbitals it has the same energy,
    and a gradient that keeps them symmetric even where the average cuts through a degenerate set.
    """

    model: AveragingModel
    group: Representation

    @property
    def partition(self) -> Partition:
        return self.model.partition

    @property
    def gap_floor(self) -> float:
        return self.model.gap_floor

    def evaluate(self, point: Array, near: Evaluation | None = None) -> Evaluation:
        solver = _SymmetrisedSolver(
            self.model.solver, self.group.generators(point[:, self.partition.slices[1]])
        )
        return self.model.with_solver(solver).evaluate(point, near)

    def fock_blocks(self, evaluation: Evaluation) -> tuple[FockBlock, ...]:
        return self.model.fock_blocks(evaluation)
