"""Norm-extended optimisation: a second-order step in the orbitals and the CI vector together.

The step is the lowest eigenvector of [[0, αgᵀ], [αg, H]], divided by α times its first element. α is 1, or as
much larger as keeps the step within the trust radius. H is the Hessian in both kinds of variables.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from flagcore import Array, Evaluation, Line, Problem
from flagcore_classic.shared import lacks_orbitals

_MAX_REJECTIONS = 20
_LARGEST_RADIUS = 1.5
_FINEST = 1e-8


@dataclass(frozen=True, kw_only=True)
class Neo:
    """Norm-extended optimisation with a trust radius. The CI is converged again after each step."""

    radius: PositiveFloat = 0.7
    max_products: PositiveInt = 80

    def lacks(self, problem: Problem) -> str | None:
        return lacks_orbitals(problem)

    def step(
        self, problem: Problem, current: Evaluation, state: float | None
    ) -> tuple[Evaluation, float] | None:
        radius = state or self.radius
        basis, gradient, hessian = self._subspace(problem, current, radius)
        for _ in range(_MAX_REJECTIONS):
            weights = _restricted_step(gradient, hessian, radius)[0]
            line, length = (
                Line(problem, current, weights @ basis[:, : len(current.gradient)]),
                float(np.linalg.norm(weights)),
            )
            trial = line.trial(1.0)
            agreement = line.rise(trial) / (gradient @ weights + weights @ hessian @ weights / 2)
            if agreement < 0.25:
                radius = length * (0.67 if agreement > 0 else 0.4)
            elif agreement > 0.75:
                radius = min(max(radius, 1.4 * length), _LARGEST_RADIUS)
            if agreement > 0:
                return trial.evaluation, radius
        return None

    def _subspace(self, problem: Problem, current: Evaluation, radius: float) -> tuple[Array, Array, Array]:
        """Davidson's orthonormal trial vectors, with the gradient and the Hessian among them."""
        size, product, precondition = problem.coupled_hessian(current)
        gradient = residual = np.pad(current.gradient, (0, size - len(current.gradient)))
        basis = images = np.empty((0, size))
        norm, hessian = current.gradient_norm, np.empty((0, 0))
        for _ in range(self.max_products):
            vector = precondition(residual)
            length = np.linalg.norm(vector)
            for _ in range(2):
                vector = vector - (basis @ vector) @ basis
            if np.linalg.norm(vector) < 1e-10 * length:
                break
            basis = np.vstack([basis, vector / np.linalg.norm(vector)])
            images = np.vstack([images, product(basis[-1])])
            hessian = (basis @ images.T + images @ basis.T) / 2
            weights, shift = _restricted_step(basis @ gradient, hessian, radius)
            residual = gradient + weights @ images + shift * weights @ basis
            # A residual of second order keeps the convergence quadratic, which a restricted step has not.
            restricted = np.linalg.norm(weights) > 0.99 * radius
            if np.linalg.norm(residual) <= max(norm * (0.1 if restricted else min(0.1, norm)), _FINEST):
                break
        return basis, basis @ gradient, hessian


def _restricted_step(gradient: Array, hessian: Array, radius: float) -> tuple[Array, float]:
    """The step −(H + shift)⁻¹g and its shift, which is minus the eigenvalue: shift = −α² g·step."""
    values, axes = np.linalg.eigh(hessian)
    slopes = axes.T @ gradient
    low = max(0.0, -values[0])
    high = low + np.linalg.norm(slopes) * max(1.0, 1 / radius)
    for _ in range(200):
        middle = (low + high) / 2
        if not low < middle < high:
            break
        step = slopes / (values + middle)
        low, high = (middle, high) if np.linalg.norm(step) > radius or slopes @ step > middle else (low, middle)
    return -axes @ (slopes / (values + high)), float(high)
