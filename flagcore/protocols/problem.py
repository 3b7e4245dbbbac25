"""A model together with the geometry on which a solver minimises it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from flagcore.base.errors import CalculationError
from flagcore.base.linalg import Array, LinearMap, norm
from flagcore.job.partition import Partition
from flagcore.protocols.abilities import CoupledHessianModel, DeclaresFormalism
from flagcore.protocols.forwarding import forwarded_to
from flagcore.protocols.geometry import Manifold, Move, Retraction, Transport
from flagcore.protocols.line import LineSearch
from flagcore.protocols.model import (
    CiModel,
    EnergyModel,
    Evaluation,
    HessianModel,
    InexactCiModel,
    Preconditioner,
)
from flagcore.protocols.probing import supports
from flagcore.protocols.seal import is_sealed, sealed

_DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True, kw_only=True)
class Problem:
    """An energy model with its manifold, retraction, transport, preconditioner and line search.

    It is all that a solver may use. Each evaluation and Hessian product is counted in `tally` under `label`.
    """

    model: EnergyModel
    manifold: Manifold
    retraction: Retraction
    transport: Transport
    preconditioner: Preconditioner
    line_search: LineSearch
    label: str = "exact"
    relative_noise: float = 1e-11
    tally: Counter[str] = field(default_factory=Counter)
    correction: Callable[[Evaluation], Evaluation] | None = None

    @property
    def partition(self) -> Partition:
        return self.model.partition

    @property
    def formalism(self) -> str:
        """What points are made of. Only with "orbitals" may a solver look inside a point or a vector."""
        return self.manifold.formalism if supports(self.manifold, DeclaresFormalism) else "orbitals"

    def evaluate(self, point: Array, near: Evaluation | None = None) -> Evaluation:
        """The energy and the projected gradient at `point`, starting inner iterations from `near`."""
        self.tally[self.label] += 1
        evaluation = self.model.evaluate(point, near)
        if not (np.isfinite(evaluation.energy) and np.isfinite(evaluation.gradient).all()):
            raise CalculationError(f"the {self.label} model returned a non-finite energy or gradient")
        if self.correction is not None:
            evaluation = self.correction(evaluation)
        projected = replace(evaluation, gradient=self.project(point, evaluation.gradient))
        return sealed(projected, self.model, self.correction)

    def with_final_ci(self, evaluation: Evaluation) -> tuple[Evaluation, float]:
        """The evaluation as it may be reported, and the residual of its CI, if it has one."""
        if not supports(self.model, CiModel):
            return evaluation, 0.0
        final, residual = self.model.with_final_ci(evaluation)
        if final is evaluation:
            return evaluation, residual
        if forwarded_to(self.model, "with_final_ci") is not None:  # that left out the wrapper's own term
            final = self.model.evaluate(final.point, final)
        return replace(final, gradient=self.project(final.point, final.gradient)), residual

    def hessian(self, evaluation: Evaluation, accuracy: float = 1e-3) -> LinearMap:
        """Hessian products: the model's own, or else central differences of its gradient.

        An inexact CI is held fixed in them.
        """
        if frozen := with_frozen_ci(self, evaluation):
            analytic = frozen.frozen_hessian(evaluation, accuracy)
        elif supports(self.model, HessianModel) and forwarded_to(self.model, "hessian") is None:
            analytic = self.model.hessian(evaluation, accuracy)
        else:
            return lambda vector: self._gradient_difference(evaluation, vector)

        def product(vector: Array) -> Array:
            self.tally[self.label] += 1
            return self.project(evaluation.point, analytic(vector))

        return product

    def coupled_hessian(self, evaluation: Evaluation) -> tuple[int, LinearMap, LinearMap]:
        """The size of (κ, δc), a rotation with a change of the CI vector; the Hessian on it; a preconditioner.

        A model without such a CI vector has only κ.
        """
        length, precondition = len(evaluation.gradient), self.precondition(evaluation)
        coupled = None
        if supports(self.model, CoupledHessianModel) and forwarded_to(self.model, "coupled_hessian") is None:
            coupled = self.model.coupled_hessian(evaluation)
        if coupled is None:
            return length, self.hessian(evaluation, 1e-6), precondition
        extra, analytic, precondition_ci = coupled

        def product(vector: Array) -> Array:
            self.tally[self.label] += 1
            image = analytic(vector)
            return np.concatenate([self.project(evaluation.point, image[:length]), image[length:]])

        return (
            length + extra,
            product,
            lambda v: np.concatenate([precondition(v[:length]), precondition_ci(v[length:])]),
        )

    def precondition(self, evaluation: Evaluation) -> LinearMap:
        """The preconditioner at a point, as a map between tangent vectors."""
        inverse = self.preconditioner.at(self.model, evaluation)
        return lambda vector: self.project(evaluation.point, inverse(vector))

    def noise(self, energy: float) -> float:
        """Energy differences below this may be round-off, or come from screening and inner iterations."""
        return self.relative_noise * max(abs(energy), 1.0)

    def project(self, point: Array, vectors: Array) -> Array:
        """The tangent part of a vector, or of a stack of them."""
        return self.manifold.project(self.partition, point, vectors)

    def largest_angle(self, point: Array, vector: Array) -> float:
        """The largest angle, in radians, by which a step along `vector` rotates an orbital."""
        return self.manifold.largest_angle(self.partition, vector)

    def retract(self, point: Array, step: Array) -> Move:
        """Take the tangent vector `step` from `point`."""
        return self.retraction.retract(self.partition, point, step)

    def carry(self, move: Move, vectors: Array) -> Array:
        """Vector transport of a tangent vector, or a stack of them, along `move`."""
        return self.project(move.end, self.transport.transport(self.partition, move, vectors))

    def _gradient_difference(self, evaluation: Evaluation, vector: Array) -> Array:
        # This balances the noise, which a short step magnifies, against the third derivative.
        length = max(_DIFFERENCE_STEP, evaluation.gradient_error ** (1 / 3)) / (norm(vector) or 1.0)
        ahead, behind = (
            self.evaluate(self.retract(evaluation.point, side * vector).end, evaluation).gradient
            for side in (length, -length)
        )
        connection = self.partition.connection(vector, evaluation.gradient)
        return self.project(evaluation.point, (ahead - behind) / (2 * length) + connection)


def with_frozen_ci(problem: Problem, evaluation: Evaluation) -> InexactCiModel | None:
    """The model, if its Hessian here is that of the orbitals only."""
    return problem.model if evaluation.energy_error and supports(problem.model, InexactCiModel) else None


def made_by(problem: Problem, evaluation: Evaluation) -> bool:
    """Whether this is what `evaluate` returned, unchanged."""
    return is_sealed(evaluation, problem.model, problem.correction)


def parts_of(problem: Problem) -> dict[str, Any]:
    """The arguments that make the same problem in another formalism."""
    return {each.name: getattr(problem, each.name) for each in fields(Problem)}


def stage_of(problem: Problem) -> str:
    """The name of the model in a history: "exact", "fitted" or "corrected"."""
    return "corrected" if problem.correction else problem.label
