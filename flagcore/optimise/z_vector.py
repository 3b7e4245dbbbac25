"""Nuclear derivatives of one root of an average, or between two, by the Z-vector method.

The orbitals minimise the average and not ⟨I|H|J⟩, which so has an orbital gradient g. With Hessian · z = −g,
the first-order change of the average along z makes up for the motion of the orbitals with the nuclei. The
Hessian has the CI relaxed, so that holds for any weights.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from flagcore.base.errors import CalculationError
from flagcore.base.linalg import Array, norm
from flagcore.base.subspace import Subspace
from flagcore.models.casscf_hessian import Change
from flagcore.models.densities import active_densities, with_response
from flagcore.optimise.curvature import well_preconditioned
from flagcore.optimise.plan import Plan
from flagcore.optimise.recycling import Recycled, recorded
from flagcore.protocols.integrals import Densities
from flagcore.protocols.model import EnergyModel, Evaluation
from flagcore.protocols.probing import supports
from flagcore.protocols.problem import Problem

_RESIDUAL = 3e-7
"""The error of a derivative is the residual times the motion of the orbitals, which is about 1 rad/bohr."""
_SURROGATE_REDUCTION = 3e-4
_MAX_PRODUCTS, _MAX_REFINEMENTS = 300, 8
_MOST_SHARED = 60
"""Vectors. A larger subspace is begun anew, so that the memory does not grow with the number of couplings."""


class RelaxingModel(EnergyModel, Protocol):
    """A model with the generalised Fock matrix and densities of any two roots, and their response."""

    def transition(self, evaluation: Evaluation, bra: int, ket: int) -> tuple[Array, Array, Array]: ...

    def first_order(self, evaluation: Evaluation, accuracy: float) -> Callable[[Array], Change]: ...


class Response:
    """The Z-vectors at one point. They share a subspace, so that each makes the next cheaper."""

    def __init__(self, plan: Plan, evaluation: Evaluation) -> None:
        if not supports(model := plan.reported.model, RelaxingModel):
            raise CalculationError("the method has no response of its roots to the orbitals")
        self._plan, self._evaluation, self._model = plan, evaluation, model

    def densities(self, bra: int, ket: int) -> Densities:
        """For the total derivative of ⟨bra|H|ket⟩ at fixed CI vectors, with roots counted from 0."""
        partition, point, detail = self._model.partition, self._evaluation.point, self._evaluation.detail
        generalised, one_rdm, two_rdm = self._model.transition(self._evaluation, bra, ket)
        fixed = active_densities(partition, point, generalised, one_rdm, two_rdm, float(bra == ket))
        gradient = self._plan.reported.project(point, partition.gradient(generalised))
        if norm(gradient) < _RESIDUAL:
            return fixed
        step, change = self._solution(gradient)
        average = detail.generalised, detail.state.one_rdm, detail.state.two_rdm
        return with_response(fixed, partition, point, partition.matrix(step), average, change[1:])

    @cached_property
    def _exact(self) -> Callable[[Array], Change]:
        return _counted(self._plan.reported, self._evaluation, 1e-8)

    @cached_property
    def _cheap(self) -> "_Solutions":
        plan, evaluation = self._plan, self._evaluation
        change = _counted(plan.surrogate, evaluation, 1e-5) if plan.surrogate else self._exact
        return _Solutions(well_preconditioned(plan.cheapest), evaluation, change)

    def _solution(self, gradient: Array) -> tuple[Array, Change]:
        """z and the changes along it: solved on the cheapest model, and refined on the reported one."""
        steps, changes, residual, error, surrogate = [], [], -gradient, 1.0, self._plan.surrogate
        learnt = self._plan.reported.preconditioner
        self._cheap.begin(learnt.expected(-gradient) if isinstance(learnt, Recycled) else None)
        for _ in range(_MAX_REFINEMENTS):
            before = norm(residual)
            aim = max(_SURROGATE_REDUCTION * before, _RESIDUAL / 2) if surrogate else 0.9 * _RESIDUAL
            step, change = self._cheap.solve(residual, aim)
            steps.append(step)
            # The last step is so short that the surrogate's relative `error` no longer shows.
            changes.append(self._exact(step) if surrogate and error * before >= 3 * _RESIDUAL else change)
            residual = residual - changes[-1].gradient
            error = norm(residual) / before
            if norm(residual) < _RESIDUAL:
                if isinstance(learnt, Recycled) and len(learnt.solved) < learnt.room // 2:
                    learnt.solved.append(np.array([np.sum(steps, axis=0), -gradient]))
                return np.sum(steps, axis=0), Change(
                    *(np.sum(parts, axis=0) for parts in zip(*changes, strict=True))
                )
            if error > 0.7:
                break
        raise CalculationError(
            f"the response of the orbitals did not converge (residual {norm(residual):.1e}): the average does "
            "not fix an orbital on which this state depends, as where the state has no weight or the average "
            "splits a degenerate set"
        )


def _counted(problem: Any, evaluation: Evaluation, accuracy: float) -> Callable[[Array], Change]:
    first_order = problem.model.first_order(evaluation, accuracy)

    def change(vector: Array) -> Change:
        problem.tally[problem.label] += 1
        found: Change = first_order(vector)
        return found._replace(gradient=problem.project(evaluation.point, found.gradient))

    return change


class _Solutions:
    """Galerkin's solutions of Hx = b in one growing subspace. H may be indefinite, or have zero modes.

    The changes are linear in x, so those along a solution need no further product.
    """

    def __init__(self, problem: Problem, evaluation: Evaluation, change: Callable[[Array], Change]) -> None:
        changes = self._changes = list[Change]()

        def product(vector: Array) -> Array:
            changes.append(change(vector))
            return changes[-1].gradient

        self._precondition = problem.precondition(evaluation)
        self._project = partial(problem.project, evaluation.point)
        self._hessian = recorded(problem.preconditioner, evaluation.point, product)
        self._space = Subspace(self._hessian, len(evaluation.gradient))

    def begin(self, start: Array | None) -> None:
        """Make room for another b, with a `start` that may be close to its solution."""
        if len(self._space) > _MOST_SHARED:
            self._space = Subspace(self._hessian, self._space.basis.shape[1])
            self._changes.clear()
        if start is not None:
            self._space.extend(self._project(start))

    def solve(self, target: Array, tolerance: float) -> tuple[Array, Change]:
        space, limit = self._space, len(self._space) + _MAX_PRODUCTS
        if not len(space):
            space.extend(self._precondition(target))
        while True:
            weights = np.linalg.lstsq(space.basis @ space.images.T, space.basis @ target, rcond=1e-10)[0]
            residual = target - weights @ space.images
            if (
                norm(residual) < tolerance
                or len(space) >= limit
                or not space.extend(self._precondition(residual))
            ):
                parts = (sum(map(np.multiply, weights, own)) for own in zip(*self._changes, strict=True))
                return weights @ space.basis, Change(*map(np.asarray, parts))
