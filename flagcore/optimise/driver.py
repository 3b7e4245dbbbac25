"""The one loop that every solver runs in."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from flagcore.linalg import Array
from flagcore.optimise.problem import Problem
from flagcore.optimise.progress import Progress
from flagcore.protocols.model import Evaluation
from flagcore.protocols.solver import Solver


class Stop(StrEnum):
    """Why a run ended."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    STALLED = "stalled"
    ABANDONED = "abandoned"


@dataclass(frozen=True)
class Walk:
    """Where a solver stands, and what it remembers."""

    evaluation: Evaluation
    state: Any = None
    stop: Stop | None = None


def begin(problem: Problem, point: Array, progress: Progress, near: Evaluation | None = None) -> Walk:
    evaluation = problem.evaluate(point, near)
    progress.record(evaluation, problem.label)
    return Walk(evaluation)


def descend(
    problem: Problem,
    solver: Solver,
    walk: Walk,
    tolerance: float,
    progress: Progress,
    abandon: Callable[[Evaluation], bool] | None = None,
) -> Walk:
    view = getattr(problem.manifold, "view", None)
    if (
        view is None
        or type(problem) is not Problem
        or walk.evaluation.gradient_norm < tolerance
        or progress.spent
    ):
        return _loop(problem, solver, walk, tolerance, progress, abandon)
    # In another formalism the solver's memory refers to a frame, which is kept with it.
    frame, state = walk.state or (walk.evaluation.point, None)
    seen = view(problem, frame)
    inside = _loop(
        seen,
        solver,
        Walk(seen.enter(walk.evaluation), state),
        tolerance,
        progress,
        abandon and (lambda current: abandon(seen.leave(current))),
    )
    return Walk(seen.leave(inside.evaluation), (frame, inside.state), inside.stop)


def _loop(
    problem: Problem,
    solver: Solver,
    walk: Walk,
    tolerance: float,
    progress: Progress,
    abandon: Callable[[Evaluation], bool] | None,
) -> Walk:
    current, state = walk.evaluation, walk.state
    while current.gradient_norm >= tolerance:
        if progress.spent:
            return Walk(current, state, Stop.MAX_ITERATIONS)
        if abandon and abandon(current):
            return Walk(current, state, Stop.ABANDONED)
        stepped = solver.step(problem, current, state)
        if stepped is None:
            return Walk(current, None, Stop.STALLED)
        current, state = stepped
        progress.iterations += 1
        progress.record(current, "corrected" if problem.correction else problem.label)
    return Walk(current, state, Stop.CONVERGED)
