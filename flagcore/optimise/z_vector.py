"""Nuclear derivatives of one root of an average, or between two, by the Z-vector method.

The orbitals minimise the average and not ⟨I|H|J⟩, which so has an orbital gradient g. With Hessian · z = −g,
the first-order change of the average along z makes up for the motion of the orbitals with the nuclei. The
Hessian has the CI relaxed, so that holds for any weights.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from flagcore.base.errors import CalculationError
from flagcore.base.linalg import Array, LinearMap, norm
from flagcore.base.subspace import Subspace
from flagcore.models.casscf_hessian import Change
from flagcore.models.densities import active_densities, with_response
from flagcore.optimise.curvature import well_preconditioned
from flagcore.optimise.plan import Plan
from flagcore.protocols.integrals import Densities
from flagcore.protocols.model import EnergyModel, Evaluation
from flagcore.protocols.probing import supports

_RESIDUAL = 3e-7
"""The error of a derivative is the residual times the motion of the orbitals, which is about 1 rad/bohr."""
_SURROGATE_REDUCTION = 3e-4
_MAX_PRODUCTS, _MAX_REFINEMENTS = 300, 8


class RelaxingModel(EnergyModel, Protocol):
    """A model with the generalised Fock matrix and densities of any two roots, and their response."""

    def transition(self, evaluation: Evaluation, bra: int, ket: int) -> tuple[Array, Array, Array]: ...

    def first_order(self, evaluation: Evaluation, accuracy: float) -> Callable[[Array], Change]: ...


def relaxed_densities(plan: Plan, evaluation: Evaluation, bra: int, ket: int) -> Densities:
    """For the total derivative of ⟨bra|H|ket⟩ at fixed CI vectors, with roots counted from 0."""
    model = plan.reported.model
    if not supports(model, RelaxingModel):
        raise CalculationError("the method has no response of its roots to the orbitals")
    partition, point, detail = model.partition, evaluation.point, evaluation.detail
    generalised, one_rdm, two_rdm = model.transition(evaluation, bra, ket)
    fixed = active_densities(partition, point, generalised, one_rdm, two_rdm, float(bra == ket))
    gradient = plan.reported.project(point, partition.gradient(generalised))
    if norm(gradient) < _RESIDUAL:
        return fixed
    step, change = _solution(plan, evaluation, gradient)
    average = detail.generalised, detail.state.one_rdm, detail.state.two_rdm
    return with_response(fixed, partition, point, partition.matrix(step), average, change[1:])


def _solution(plan: Plan, evaluation: Evaluation, gradient: Array) -> tuple[Array, Change]:
    """z and the changes along it: solved on the cheapest model, and refined on the reported one."""
    point = evaluation.point
    precondition = well_preconditioned(plan.cheapest).precondition(evaluation)

    def counted(problem: Any, accuracy: float) -> Any:
        first_order = problem.model.first_order(evaluation, accuracy)

        def change(vector: Array) -> Change:
            problem.tally[problem.label] += 1
            found: Change = first_order(vector)
            return found._replace(gradient=problem.project(point, found.gradient))

        return change

    exact = counted(plan.reported, 1e-8)
    cheap = counted(plan.surrogate, 1e-5) if plan.surrogate else exact
    space = Subspace(lambda vector: cheap(vector).gradient, len(gradient))
    steps, changes, residual, error = [], [], -gradient, 1.0
    for _ in range(_MAX_REFINEMENTS):
        before = norm(residual)
        aim = max(_SURROGATE_REDUCTION * before, _RESIDUAL / 2) if plan.surrogate else _RESIDUAL / 2
        steps.append(_solve(space, precondition, residual, aim))
        # The last step is so short that the surrogate's relative `error` no longer shows.
        changes.append((cheap if error * before < 3 * _RESIDUAL else exact)(steps[-1]))
        residual = residual - changes[-1].gradient
        error = norm(residual) / before
        if norm(residual) < _RESIDUAL:
            return np.sum(steps, axis=0), Change(
                *(np.sum(parts, axis=0) for parts in zip(*changes, strict=True))
            )
        if error > 0.7:
            break
    raise CalculationError(
        f"the response of the orbitals did not converge (residual {norm(residual):.1e}): the "
        "average does not fix "
        "an orbital on which this state depends, as where the state has no weight or the average "
        "splits a degenerate set"
    )


def _solve(space: Subspace, precondition: LinearMap, target: Array, tolerance: float) -> Array:
    """Galerkin's solution of Hx = `target` in a growing subspace. H may be indefinite, or have zero modes."""
    while True:
        weights = np.linalg.lstsq(space.basis @ space.images.T, space.basis @ target, rcond=1e-10)[0]
        residual = target - weights @ space.images
        if (
            norm(residual) < tolerance
            or len(space) >= _MAX_PRODUCTS
            or not space.extend(precondition(residual))
        ):
            return np.asarray(weights @ space.basis)
