"""Riemannian Newton steps within a trust region.

The step minimises ⟨g, s⟩ + ½⟨s, Hs⟩ for ⟨s, P⁻¹s⟩ ≤ radius², in the Krylov space that preconditioned
conjugate gradients span. Unlike those it goes on at the boundary, with a level shift as in the augmented
Hessian method, and a rejected step costs no further product.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from flagcore import Array, Evaluation, Line, Problem

_MAX_REJECTIONS = 20


@dataclass(frozen=True, kw_only=True)
class TrustRegion:
    """Newton's method with a trust radius, which is measured in the preconditioner's norm."""

    radius: PositiveFloat = 0.5
    max_products: PositiveInt = 60

    def lacks(self, problem: Problem) -> str | None:
        return (
            None if getattr(problem.preconditioner, "positive", True) else "a positive definite preconditioner"
        )

    def step(
        self, problem: Problem, current: Evaluation, state: float | None
    ) -> tuple[Evaluation, float] | None:
        radius = state or self.radius
        basis, hessian = self._krylov(problem, current, radius)
        gradient = basis @ current.gradient
        for _ in range(_MAX_REJECTIONS):
            weights = _constrained_minimum(gradient, hessian, radius)[0]
            line = Line(problem, current, weights @ basis)
            if line.longest < 1:
                radius = min(0.9, max(line.longest, 0.3)) * float(np.linalg.norm(weights))
                continue
            trial = line.trial(1.0)
            agreement = line.rise(trial) / (gradient @ weights + weights @ hessian @ weights / 2)
            if agreement < 0.25:
                radius = float(np.linalg.norm(weights)) / 3
            elif agreement > 0.7:
                radius = max(radius, 2 * float(np.linalg.norm(weights)))
            if agreement > 0.01:
                return trial.evaluation, radius
        return None

    def _krylov(self, problem: Problem, current: Evaluation, radius: float) -> tuple[Array, Array]:
        """Rows that are orthonormal in the metric P⁻¹, and the Hessian between them."""
        gradient = residual = current.gradient
        forcing = float(np.clip(np.sqrt(current.gradient_norm), 0.01, 0.2))
        product, precondition = problem.hessian(current, forcing / 10), problem.precondition(current)
        basis = duals = images = np.empty((0, len(gradient)))
        hessian = np.empty((0, 0))
        for _ in range(min(self.max_products, len(gradient))):
            dual = residual - (basis @ residual) @ duals
            vector = precondition(dual)
            if not (square := vector @ dual) > 0:
                break
            vector, dual = vector / np.sqrt(square), dual / np.sqrt(square)
            basis, duals = np.vstack([basis, vector]), np.vstack([duals, dual])
            images = np.vstack([images, product(vector)])
            hessian = (basis @ images.T + images @ basis.T) / 2
            weights, shift = _constrained_minimum(basis @ gradient, hessian, radius)
            residual = gradient + weights @ images + shift * weights @ duals
            # On the boundary the model is not trusted far enough to be worth solving well.
            if np.linalg.norm(residual) <= (0.2 if shift else forcing) * current.gradient_norm:
                break
        return basis, hessian


def _constrained_minimum(gradient: Array, hessian: Array, radius: float) -> tuple[Array, float]:
    """The minimum of a small quadratic within a ball, and the level shift that keeps it inside."""
    values, axes = np.linalg.eigh(hessian)
    slopes = axes.T @ gradient
    if values[0] > 0 and np.linalg.norm(slopes / values) <= radius:
        return -axes @ (slopes / values), 0.0
    low = max(0.0, -values[0])
    high = low + np.linalg.norm(slopes) / radius
    while high - low > 1e-12 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if np.linalg.norm(slopes / (values + middle)) > radius else (low, middle)
    return -axes @ (slopes / (values + high)), float(high)
