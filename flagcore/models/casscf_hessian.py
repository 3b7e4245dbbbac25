"""Analytic Hessian products of CASSCF, with the CI frozen, relaxed or as a variable of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from flagcore.base.linalg import Array, LinearMap
from flagcore.host.fitted import half_transformed, with_precision
from flagcore.host.solvated import reaction_field
from flagcore.models.casscf import CasscfModel, active_columns, mean_field
from flagcore.models.reaction_field import Response, active_reaction, equilibrium_response
from flagcore.models.warm_start import restored_state, stored_state
from flagcore.protocols.integrals import (
    CoupledSolver,
    RespondingSolver,
)
from flagcore.protocols.model import Evaluation
from flagcore.protocols.probing import supports


class Change(NamedTuple):
    """First-order changes: of the gradient, which is a Hessian product; of the generalised Fock matrix, γ and
    Γ.
    """

    gradient: Array
    generalised: Array
    one_rdm: Array
    two_rdm: Array


@dataclass(frozen=True)
class FrozenCasscfModel(CasscfModel):
    """CASSCF with what an inexact CI needs: Hessian products at fixed CI, and a state that can be stored."""

    def frozen_hessian(self, evaluation: Evaluation, accuracy: float) -> LinearMap:
        product, state = self._change(evaluation, accuracy), evaluation.detail.state
        unchanged = np.zeros_like(state.one_rdm), np.zeros_like(state.two_rdm)
        return lambda vector: product(vector, lambda *_: unchanged).gradient

    def stored_ci(self, evaluation: Evaluation) -> dict[str, Any]:
        return {"state": stored_state(self.solver, evaluation.detail.state), "gradient": evaluation.gradient}

    def restored_ci(self, point: Array, stored: dict[str, Any]) -> Evaluation:
        detail = SimpleNamespace(state=restored_state(self.solver, stored["state"]))
        return Evaluation(point, np.nan, stored["gradient"], detail)

    def _change(self, evaluation: Evaluation, accuracy: float) -> Callable[[Array, Response], Change]:
        partition, point, detail = self.partition, evaluation.point, evaluation.detail
        i, a, _ = partition.slices
        integrals, state = with_precision(self.integrals, accuracy), detail.state
        internal, active = half_transformed(integrals, point[:, i]), half_transformed(integrals, point[:, a])
        gradient = partition.gradient(detail.generalised)

        reaction = reaction_field(integrals)

        def solvent(factor: Any) -> Array:
            assert reaction
            return np.asarray(point.T @ reaction([(active, factor)])[0] @ point[:, a])

        def product(vector: Array, respond: Response) -> Change:
            """Every local below is the first-order change of its namesake in `evaluate`."""
            kappa = partition.matrix(vector)
            moved = half_transformed(integrals, point @ kappa[:, a])
            inactive_potential = 4 * mean_field(integrals, point, internal, point @ kappa[:, i])
            inactive = detail.inactive @ kappa[:, a] - kappa @ detail.inactive[:, a] + inactive_potential[:, a]
            pair = integrals.active_integrals(active, moved, active)
            atomic = integrals.active_integrals(moved, active, active) + pair + pair.mT
            two_body = np.tensordot(point, atomic, (0, 0)) - np.tensordot(kappa, detail.two_body, 1)
            if reaction:
                inactive = inactive + solvent(moved @ (2 * state.one_rdm))
            one_rdm, two_rdm = respond(inactive[a], two_body[a])
            if reaction:
                inactive = inactive + solvent(active @ one_rdm)
            potential = mean_field(integrals, point, active, moved @ (2 * state.one_rdm) + active @ one_rdm)
            fock = (
                detail.fock @ kappa[:, i] - kappa @ detail.fock[:, i] + (inactive_potential + potential)[:, i]
            )
            columns = active_columns(inactive, two_body, state) + active_columns(
                detail.inactive[:, a], detail.two_body, replace(state, one_rdm=one_rdm, two_rdm=two_rdm)
            )
            generalised = np.hstack([2 * fock, columns])
            image = partition.gradient(generalised) + partition.connection(vector, gradient)
            return Change(image, generalised, one_rdm, two_rdm)

        return product


@dataclass(frozen=True)
class RespondingCasscfModel(FrozenCasscfModel):
    """CASSCF with analytic Hessian products, for a solver that gives the response of the CI vector."""

    _analytic_hessian: ClassVar[bool] = True

    def hessian(self, evaluation: Evaluation, accuracy: float) -> LinearMap:
        change = self.first_order(evaluation, accuracy)
        return lambda vector: change(vector).gradient

    def first_order(self, evaluation: Evaluation, accuracy: float) -> Callable[[Array], Change]:
        """The map from a rotation of the orbitals to the changes that follow, with the CI relaxed."""
        assert supports(self.solver, RespondingSolver)
        detail, product = evaluation.detail, self._change(evaluation, accuracy)
        hamiltonian = self.hamiltonian(evaluation.point, detail.inactive, detail.two_body)
        respond = self.solver.response(hamiltonian, detail.state, accuracy)
        if reaction := reaction_field(self.integrals):
            tensor = active_reaction(reaction, evaluation.point[:, self.partition.slices[1]])
            respond = equilibrium_response(respond, tensor, max(accuracy, 1e-9))
        return lambda vector: product(vector, respond)

    def coupled_hessian(self, evaluation: Evaluation) -> tuple[int, LinearMap, LinearMap] | None:
        """For one state: the number of CI variables, products on (κ, δc), and a preconditioner for δc."""
        if len(self.weights) > 1 or reaction_field(self.integrals) or not supports(self.solver, CoupledSolver):
            return None
        detail, orbital = evaluation.detail, self._change(evaluation, 0.0)
        coupling = self.solver.coupling(
            self.hamiltonian(evaluation.point, detail.inactive, detail.two_body), detail.state
        )

        def product(vector: Array) -> Array:
            rotation, change = np.split(vector, [len(vector) - coupling.size])
            images = []

            def respond(one_body: Array, two_body: Array) -> tuple[Array, Array]:
                images.append(2 * coupling.residual(one_body, two_body, change))
                return coupling.densities(change)

            return np.concatenate([orbital(rotation, respond).gradient, *images])

        return coupling.size, product, lambda vector: coupling.precondition(vector) / 2
