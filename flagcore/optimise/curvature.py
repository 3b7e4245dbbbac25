"""The lowest eigenvalue of the Riemannian Hessian.

An eigensolver alone can settle on a soft positive mode while a negative one is still hidden. So the
subspace first solves Hx = b for a random b, as conjugate gradients would. As long as no negative curvature
shows, the part of b along a mode of curvature ≤ 0 stays whole in the residual. A small residual thus means
that there is no such mode, or that b happened to miss it. Davidson's steps then refine the value.
"""

from dataclasses import dataclass, replace

import numpy as np

from flagcore.base.linalg import Array, LinearMap, norm
from flagcore.base.subspace import Subspace
from flagcore.geometry.preconditioners import Sylvester
from flagcore.optimise.plan import TESTABLE, Plan
from flagcore.optimise.recycling import Recycled, recorded
from flagcore.protocols.model import Evaluation, FockModel
from flagcore.protocols.probing import supports
from flagcore.protocols.problem import Problem

CLEARLY_NEGATIVE = -1e-4
"""No zero mode reaches below this at a converged point."""
FLAT = -1e-6
"""A curvature above this counts as zero or positive."""
SOFT = 1e-3
"""Fitting errors and loose convergence cannot move a curvature by this much."""

_MISSED = 1e-3
"""The residual to reach, which is about the chance that b misses a mode on the very edge of being negative."""
_MAX_PRODUCTS = 200
_SHARP = 1e-4
"""A residual that leaves too little of a negative mode to show in the next."""
_THIRD_DERIVATIVE = 4.0
"""In Eh/rad³: how fast a curvature may change along a rotation of valence orbitals."""


@dataclass(frozen=True)
class Mode:
    """The lowest eigenpair of the Hessian at `point`: an upper bound `curvature` in Eh/rad², and a unit vector.

    `settled` says that the iteration converged.
    """

    curvature: float
    vector: Array
    settled: bool
    point: Array

    def decides_at(self, gradient_norm: float, testable: float = TESTABLE) -> bool:
        """Whether the curvature keeps its sign over the Newton step that this gradient leaves open."""
        return gradient_norm <= max(testable, max(self.curvature, 0.0) ** 2 / _THIRD_DERIVATIVE)


def well_preconditioned(problem: Problem) -> Problem:
    """Krylov methods need a positive preconditioner, and a good one, whichever the solver was given."""
    good = isinstance(problem.preconditioner, Recycled) or not supports(problem.model, FockModel)
    return problem if good else replace(problem, preconditioner=Sylvester())


def lowest_mode(
    plan: Plan, evaluation: Evaluation, random: np.random.Generator, hint: Mode | None = None
) -> Mode:
    """The lowest mode of the cheapest model. A `hint` is that of a similar model, which only needs refining."""
    problem = well_preconditioned(plan.cheapest)
    # A close provisional verdict is tested again, so rough products will do there.
    hessian = problem.hessian(evaluation, 0.1 if plan.provisional else 1e-3)
    precondition = problem.precondition(evaluation)
    hessian = recorded(problem.preconditioner, evaluation.point, hessian)
    if hint is not None:
        mode = Mode(*lowest_ritz_pair(hessian, precondition, hint.vector, None, 2e-4), evaluation.point)
        # A mode that has risen this far is not the one that was tested, and says nothing of the others.
        if mode.curvature < hint.curvature + SOFT:
            return mode
    probe = problem.project(evaluation.point, random.standard_normal(len(evaluation.gradient)))
    finest = 1e-4 if plan.provisional else 3e-6
    softest = problem.preconditioner.softest if isinstance(problem.preconditioner, Recycled) else None
    start = 0 * probe if softest is None else problem.project(evaluation.point, softest)
    start = start if start.any() else precondition(probe)
    return Mode(*lowest_ritz_pair(hessian, precondition, start, probe, finest), evaluation.point)


def negative_modes(plan: Plan, evaluation: Evaluation, random: np.random.Generator) -> list[Mode]:
    """The modes of the cheapest model from the lowest on, up to the first that is not negative.

    Each is the lowest of the Hessian without those before it, so that degenerate ones are all found.
    """
    problem, modes = well_preconditioned(plan.cheapest), list[Mode]()
    hessian, precondition = problem.hessian(evaluation, 1e-4), problem.precondition(evaluation)

    def beside(vector: Array) -> Array:
        return vector - sum(mode.vector * (mode.vector @ vector) for mode in modes)

    while not modes or (modes[-1].settled and modes[-1].curvature < CLEARLY_NEGATIVE):
        probe = beside(problem.project(evaluation.point, random.standard_normal(len(evaluation.gradient))))
        if norm(probe) < 1e-8:
            break
        maps = (lambda v: beside(hessian(v))), (lambda v: beside(precondition(v)))
        modes.append(Mode(*lowest_ritz_pair(*maps, maps[1](probe), probe, 3e-6, True), evaluation.point))
    return modes


def lowest_ritz_pair(
    hessian: LinearMap,
    precondition: LinearMap,
    start: Array,
    probe: Array | None,
    finest: float,
    sharp: bool = False,
) -> tuple[float, Array, bool]:
    """The lowest Ritz value, its vector, and whether it settled. `probe` is the b of Hx = b.

    Unless it is to be `sharp`, a negative mode is only some good way down.
    """
    space, fresh, curvature, mode = Subspace(hessian, len(start)), start, np.inf, start
    for _ in range(_MAX_PRODUCTS):
        if not space.extend(fresh):
            return curvature, mode, True
        basis, images = space.basis, space.images
        projected = (
            basis @ images.T
        )  # not symmetrised, so that rough products leave no residual inside the space
        values, weights = np.linalg.eigh((projected + projected.T) / 2)
        # The first vector is the start, so this fixes the sign that round-off would choose.
        curvature, lowest = float(values[0]), np.copysign(1.0, weights[0, 0]) * weights[:, 0]
        mode = lowest @ basis
        if probe is not None and curvature > -SOFT:
            # A zero mode must not end the hunt for a negative one behind it, so it is shifted out of the way.
            shift = 0.0 if curvature > SOFT else 2 * SOFT
            solution = np.linalg.solve(projected + shift * np.eye(len(basis)), basis @ probe)
            unsolved = probe - solution @ images - shift * solution @ basis
            if unsolved @ (fresh := precondition(unsolved)) > _MISSED**2:
                continue
        residual = lowest @ images - (projected @ lowest) @ basis
        if norm(residual) <= max(
            _SHARP if sharp and curvature < -SOFT else _allowed_residual(curvature), finest
        ):
            return curvature, mode, True
        fresh = precondition(residual)
    return curvature, mode, False


def _allowed_residual(curvature: float) -> float:
    if curvature < -SOFT:
        return -2 * curvature  # any good way down will do
    return min(0.4 * curvature, 0.01) if curvature > SOFT else 0.03 * abs(curvature)
