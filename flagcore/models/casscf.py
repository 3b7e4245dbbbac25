"""CASSCF as a function of the orbitals alone: the CI is solved at every point.

With Fᴵ = h + 2J(Π_I) − K(Π_I) and Fᴬ = J(D) − ½K(D) for D = C_A γ C_Aᵀ, the generalised Fock matrix has
the columns G_i = 2(Fᴵ + Fᴬ) c_i and G_t = Σ Fᴵ c_u γ_ut + Σ (·u|vw) Γ_tuvw. The gradient is G − Gᵀ.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from flagcore.base.errors import CalculationError, InputError
from flagcore.base.linalg import Array, expansion, transformed
from flagcore.host.direct import AnticipatingIntegrals
from flagcore.host.fitted import half_transformed
from flagcore.host.solvated import in_vacuum, reaction_field
from flagcore.job.partition import Partition
from flagcore.job.states import spin_electrons
from flagcore.models.canonical import canonical_orbitals
from flagcore.models.ci_precision import FINAL, needs_final_solution, precise_enough
from flagcore.models.densities import active_densities, symmetric
from flagcore.models.reaction_field import active_reaction, equilibrium
from flagcore.models.state_groups import GroupedSolver
from flagcore.models.symmetry.adapted_basis import SymmetryAdaptedBasis
from flagcore.models.warm_start import in_gauge
from flagcore.protocols.abilities import selects_states
from flagcore.protocols.integrals import (
    ActiveHamiltonian,
    ActiveSpaceSolver,
    ActiveState,
    Densities,
    Integrals,
    RootCheckingSolver,
)
from flagcore.protocols.model import Evaluation, FockBlock, Orbitals
from flagcore.protocols.probing import implements, supports
from flagcore.protocols.states import RootOverlapSolver, RotatingSolver, TransitionSolver, Wavefunction


@dataclass(frozen=True)
class CasscfDetail:
    """Fᴵ, Fᴵ + Fᴬ, the occupied columns of G, and (pu|vw), in the basis of the orbitals; and the CI.

    In a solvent, Fᴵ includes the reaction `field` of the active electrons. `tolerance` was asked of the CI.
    """

    inactive: Array
    fock: Array
    generalised: Array
    two_body: Array
    state: ActiveState
    field: Array | float = 0.0
    tolerance: float = 0.0


@dataclass(frozen=True)
class CasscfModel:
    """The `weights` average of the lowest CI roots, for the active (alpha, beta) `electrons`."""

    integrals: Integrals
    partition: Partition
    electrons: tuple[int, int]
    solver: ActiveSpaceSolver
    weights: tuple[float, ...] = (1.0,)
    sectors: SymmetryAdaptedBasis | None = None
    gap_floor: ClassVar[float] = 0.1
    takes_solvent: ClassVar[bool] = True
    _analytic_hessian: ClassVar[bool] = False

    def with_sectors(self, sectors: SymmetryAdaptedBasis | None) -> Self:
        if sectors and sectors.state is not None and not selects_states(self.solver):
            raise InputError("irrep needs an active_space_solver that selects states")
        if isinstance(self.solver, GroupedSolver):
            return replace(
                self, sectors=sectors, solver=self.solver.in_group(sectors.group if sectors else None)
            )
        return replace(self, sectors=sectors)

    def with_solver(self, solver: ActiveSpaceSolver) -> Self:
        return replace(self, solver=solver)

    def hamiltonian(self, point: Array, inactive: Array, two_body: Array) -> ActiveHamiltonian:
        a = self.partition.slices[1]
        hamiltonian = ActiveHamiltonian(inactive[a, a], two_body[a], self.electrons, self.weights)
        if self.sectors is None:
            return hamiltonian
        return replace(
            hamiltonian, orbital_irreps=tuple(self.sectors.labels(point)[a].tolist()), irrep=self.sectors.state
        )

    def evaluate(self, point: Array, near: Evaluation | None = None) -> Evaluation[CasscfDetail]:
        i, a, _ = self.partition.slices
        internal, active = point[:, i], half_transformed(self.integrals, point[:, a])
        core, start = self.integrals.core_hamiltonian, near.detail.state if near else None
        if implements(vacuum := in_vacuum(self.integrals), AnticipatingIntegrals):
            expected = [internal, *([active @ _square_root(near.detail.state.one_rdm)] if near else [])]
            vacuum.anticipate([(factor, factor) for factor in expected], active)
        inactive = point.T @ core @ point + 2 * mean_field(self.integrals, point, internal, internal)
        two_body = np.tensordot(point, self.integrals.active_integrals(active, active, active), (0, 0))
        if not (np.isfinite(inactive).all() and np.isfinite(two_body).all()):
            raise CalculationError("the adapter returned non-finite integrals")
        constant = (
            self.integrals.nuclear_repulsion + np.vdot(internal, core @ internal) + np.trace(inactive[i, i])
        )
        hamiltonian = self.hamiltonian(point, inactive, two_body)
        if near and start and start.error:
            start = in_gauge(
                self.solver, hamiltonian, start, near.point[:, a].T @ self.integrals.overlap @ point[:, a]
            )
        reaction = reaction_field(self.integrals)
        tensor = active_reaction(reaction, point[:, a]) if reaction else None

        def attempt(start: ActiveState | None, tolerance: float) -> Evaluation:
            if reaction and tensor is not None:
                state, source = equilibrium(self.solver, hamiltonian, tensor, start, tolerance)
                field = point.T @ reaction([(point[:, a] @ source, point[:, a])])[0] @ point
                twice_counted = np.vdot(source, field[a, a]) / 2
            else:
                state, field, twice_counted = self.solver.solve(hamiltonian, start, tolerance), 0.0, 0.0
            parts = float(constant - twice_counted), inactive + field, two_body, state, field, tolerance
            return self._with_state(point, active, *parts)

        return precise_enough(attempt, start, near.gradient_norm if near else np.inf, self._analytic_hessian)

    def with_final_ci(self, evaluation: Evaluation[CasscfDetail]) -> tuple[Evaluation, float]:
        unfinished = needs_final_solution(evaluation.detail.state, evaluation.detail.tolerance)
        if unfinished and reaction_field(self.integrals):  # the solvent must follow
            evaluation = self.evaluate(evaluation.point, replace(evaluation, gradient=np.zeros(0)))
            unfinished = False
        point, detail = evaluation.point, evaluation.detail
        hamiltonian, state = self.hamiltonian(point, detail.inactive, detail.two_body), detail.state
        if unfinished:
            state = self.solver.solve(hamiltonian, state, FINAL)
        if supports(self.solver, RootCheckingSolver):
            state = self.solver.lowest_roots(hamiltonian, state, FINAL)
        if state is not detail.state:
            active, constant = point[:, self.partition.slices[1]], evaluation.energy - detail.state.energy
            evaluation = self._with_state(
                point, active, constant, detail.inactive, detail.two_body, state, detail.field, FINAL
            )
        return evaluation, state.residual

    def transition(
        self, evaluation: Evaluation[CasscfDetail], bra: int, ket: int
    ) -> tuple[Array, Array, Array]:
        """G, γ and Γ of ⟨bra|H|ket⟩, symmetrised, with roots from 0. The CI solver is a `TransitionSolver`."""
        point, detail, (i, a, _) = evaluation.point, evaluation.detail, self.partition.slices
        solver = self.solver
        assert supports(solver, TransitionSolver)
        arguments = self.hamiltonian(point, detail.inactive, detail.two_body), detail.state, bra, ket
        one_rdm = symmetric(solver.one_particle_density(*arguments))
        two_rdm = symmetric(solver.two_particle_density(*arguments))
        fock = (bra == ket) * detail.inactive + mean_field(
            self.integrals, point, point[:, a] @ one_rdm, point[:, a]
        )
        state = replace(detail.state, one_rdm=one_rdm, two_rdm=two_rdm)
        return (
            np.hstack([2 * fock[:, i], active_columns(detail.inactive[:, a], detail.two_body, state)]),
            one_rdm,
            two_rdm,
        )

    def root_overlaps(self, evaluation: Evaluation[CasscfDetail], overlap: Array) -> Array | None:
        """⟨I|J′⟩, where J′ is root J in other occupied orbitals, with `overlap`[p, q] = ⟨p|q′⟩.

        None if the CI solver cannot tell.
        """
        own = self.wavefunction(evaluation)
        return state_overlaps(self.solver, own, own, overlap)

    def wavefunction(self, evaluation: Evaluation[CasscfDetail], orbitals: Array | None = None) -> Wavefunction:
        """The states in these `orbitals` of the same point, if the solver can rotate them; else in its own."""
        point, detail, a = evaluation.point, evaluation.detail, self.partition.slices[1]
        hamiltonian, state = self.hamiltonian(point, detail.inactive, detail.two_body), detail.state
        if orbitals is not None and supports(self.solver, RotatingSolver):
            rotation, point = expansion(orbitals[:, a], point[:, a]), orbitals
            state = state.rotated(rotation, self.solver.rotated(hamiltonian, state, rotation))
            hamiltonian = replace(
                hamiltonian,
                one_body=transformed(hamiltonian.one_body, rotation.T),
                two_body=transformed(hamiltonian.two_body, rotation.T),
                orbital_irreps=tuple(self.sectors.labels(point)[a].tolist()) if self.sectors else (),
            )
        energies = tuple(evaluation.energy + (root - state.energy) for root in state.energies or [state.energy])
        electrons = tuple(spin_electrons(sum(self.electrons), spin) for spin in state.multiplicities)
        electrons = electrons or (self.electrons,) * len(energies)
        return Wavefunction(point, self.partition, hamiltonian, state, energies, electrons, solver=self.solver)

    def _with_state(
        self,
        point: Array,
        active: Any,
        constant: float,
        inactive: Array,
        two_body: Array,
        state: ActiveState,
        field: Array | float,
        tolerance: float,
    ) -> Evaluation:
        i, a, _ = self.partition.slices
        factor = active @ _square_root(state.one_rdm)
        fock = inactive - field + mean_field(self.integrals, point, factor, factor)
        generalised = np.hstack([2 * fock[:, i], active_columns(inactive[:, a], two_body, state)])
        gradient = self.partition.gradient(generalised)
        if not np.isfinite(gradient).all():  # or no residual would ever be small enough
            raise CalculationError("the adapter returned non-finite integrals")
        detail = CasscfDetail(inactive, fock, generalised, two_body, state, field, tolerance)
        # The residual of an exact solver is no limit to what it can reach.
        errors = (
            {"energy_error": float(state.error), "gradient_error": float(state.residual)} if state.error else {}
        )
        return Evaluation(point, constant + state.energy, gradient, detail, **errors)

    def fock_blocks(self, evaluation: Evaluation[CasscfDetail]) -> tuple[FockBlock, ...]:
        partition, fock, generalised = self.partition, evaluation.detail.fock, evaluation.detail.generalised
        (i, a, e), density = partition.slices, np.zeros((partition.occupied,) * 2)
        density[a, a] = evaluation.detail.state.one_rdm

        def block(row: slice, column: slice) -> FockBlock:
            if row is e and column is i:
                return FockBlock(2 * fock[e, e], 2 * fock[i, i])
            shell = row if column is i else column
            own, one_rdm = (generalised[shell, shell] + generalised[shell, shell].T) / 2, density[shell, shell]
            if column is i:
                return FockBlock(
                    2 * fock[row, row] - own, fock[i, i], row_metric=2 * np.eye(len(own)) - one_rdm
                )
            if row is e:
                return FockBlock(fock[e, e], own, column_metric=one_rdm)
            # The CI makes up for most of a rotation between two shells, so its curvature is the floor.
            return FockBlock(0 * fock[row, row], 0 * own)

        spaces = i, *partition.spaces[1:-1], e
        return tuple(block(spaces[row], spaces[column]) for row, column in partition.pairs)

    def canonical(self, evaluation: Evaluation[CasscfDetail]) -> Orbitals:
        state = evaluation.detail.state
        orbitals = canonical_orbitals(
            self.partition, evaluation.point, evaluation.detail.fock, state.one_rdm, self.sectors
        )
        states = self.wavefunction(evaluation)
        properties = {
            "natural_occupations": orbitals.occupations[self.partition.slices[1]].tolist(),
            "state_energies": list(states.energies),
            "state_multiplicities": [alpha - beta + 1 for alpha, beta in states.electrons],
            "spin_square": state.spin_square,
        }
        if state.figures:
            properties["ci"] = dict(state.figures)
        if self.sectors and state.irreps:
            properties["state_irreps"] = list(self.sectors.names(np.array(state.irreps)))
        a = self.partition.slices[1]
        state = state.rotated(expansion(orbitals.coefficients[:, a], evaluation.point[:, a]), None)
        if self.partition.shells:  # its orbitals are natural only within each shell
            properties["natural_occupations"] = np.linalg.eigvalsh(state.one_rdm)[::-1].tolist()
            orbitals = replace(orbitals, one_rdm=state.one_rdm)
        return replace(orbitals, properties=properties, two_rdm=state.two_rdm, spin_rdm=state.spin_rdm)

    def densities(self, evaluation: Evaluation[CasscfDetail]) -> Densities:
        """For the nuclear gradient of the average, which is stationary."""
        state, point = evaluation.detail.state, evaluation.point
        count = self.partition.occupied
        generalised = evaluation.detail.generalised[:count]
        return active_densities(self.partition, point[:, :count], generalised, state.one_rdm, state.two_rdm)


def _square_root(one_rdm: Array) -> Array:
    occupations, natural = np.linalg.eigh(one_rdm)
    return np.asarray(natural * np.sqrt(np.maximum(occupations, 0.0)))


def state_overlaps(
    solver: ActiveSpaceSolver, bra: Wavefunction, ket: Wavefunction, overlap: Array
) -> Array | None:
    """⟨I|J⟩ between two sets of states, whose occupied orbitals have this `overlap`; None if `solver` cannot
    tell.
    """
    if not supports(solver, RootOverlapSolver):
        return None
    i, a, _ = bra.partition.slices
    # The doubly occupied orbitals factor out of every determinant, and leave a Schur complement.
    active = overlap[a, a] - overlap[a, i] @ np.linalg.pinv(overlap[i, i]) @ overlap[i, a]
    return np.asarray(
        np.linalg.det(overlap[i, i]) ** 2 * solver.root_overlaps(bra.hamiltonian, bra.state, ket.state, active)
    )


def active_columns(inactive: Array, two_body: Array, state: ActiveState) -> Array:
    return inactive @ state.one_rdm + np.tensordot(two_body, state.two_rdm, ((1, 2, 3), (1, 2, 3)))


def mean_field(integrals: Integrals, point: Array, left: Any, right: Any) -> Array:
    """J − ½K of the density ½(LRᵀ + RLᵀ), in the basis of the orbitals."""
    coulomb, exchange = integrals.coulomb_exchange([(left, right)])
    potential: Array = point.T @ (coulomb[0] - exchange[0] / 2) @ point
    return potential
