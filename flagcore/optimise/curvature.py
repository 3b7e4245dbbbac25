"""The lowest eigenvalue of the Riemannian Hessian."""

from dataclasses import dataclass

import numpy as np

from flagcore.davidson import lowest_eigenpairs
from flagcore.linalg import Array
from flagcore.optimise.plan import Plan
from flagcore.optimise.problem import Problem
from flagcore.protocols.model import Evaluation

CLEARLY_NEGATIVE = -1e-4
"""No zero mode reaches below this at a converged point."""

_KICK, _KICK_DEPTH = 0.1, 3.0
_FEWEST_PRODUCTS = 8
_HIDDEN_WEIGHT = 0.03
"""A residual of this times the curvature bounds the share that a negative mode can have in the vector."""


@dataclass(frozen=True)
class Mode:
    """An upper bound on the lowest curvature, with its unit vector, and whether the iteration settled."""

    curvature: float
    vector: Array
    settled: bool


def kicked(problem: Problem, point: Array, random: np.random.Generator) -> Array:
    """A nearby point without symmetry, from which a descent is unlikely to end on a saddle."""
    partition = problem.partition
    # Orbitals are in order of energy, and only those near the frontier are cheap to turn.
    weights = np.exp(
        -abs(
            np.arange(partition.size)
            - np.clip(np.arange(partition.size), partition.internal - 1, partition.occupied)
        )
        / _KICK_DEPTH
    )
    kick = problem.project(
        point, partition.vector(random.standard_normal((partition.size,) * 2) * np.outer(weights, weights))
    )
    return problem.retract(point, _KICK * kick / (problem.largest_angle(kick) or 1.0)).end


def lowest_mode(
    plan: Plan, evaluation: Evaluation, random: np.random.Generator, hint: Mode | None = None
) -> Mode:
    """Davidson's method on the cheapest model, from a random vector or the mode `hint` of a similar model."""
    problem = plan.cheapest
    # A close provisional verdict is tested again, so rough products will do there.
    hessian = problem.hessian(evaluation, 0.03 if plan.provisional else 1e-3)
    precondition = problem.precondition(evaluation)
    # Preconditioning leans the random vector towards the soft rotations.
    start = hint.vector if hint else precondition(random.standard_normal(len(evaluation.gradient)))

    def tolerance(values: Array, products: int) -> float:
        if values[0] < 10 * CLEARLY_NEGATIVE:
            # The verdict is in; what remains is only to find a good way down.
            return float(-2 * values[0])
        curvature = abs(float(values[0]))
        if hint is not None:
            # The mode is known, and the error of its curvature is the square of the residual.
            return max(curvature / 2, 2e-4)
        finest = 1e-4 if plan.provisional else 2e-5
        return max(_HIDDEN_WEIGHT * curvature, finest) if products >= _FEWEST_PRODUCTS else 0.0

    pairs = lowest_eigenpairs(
        hessian,
        lambda residual, _: precondition(residual),
        [start],
        tolerance=tolerance,
    )
    vector = pairs.vectors[0]
    return Mode(float(pairs.values[0]), vector if vector @ start > 0 else -vector, pairs.converged)
