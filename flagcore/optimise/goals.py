"""The goals `stationary` and `minimum`."""

from dataclasses import dataclass, replace

import numpy as np

from flagcore.linalg import Array, norm
from flagcore.optimise.acceleration import approach, finish
from flagcore.optimise.curvature import CLEARLY_NEGATIVE, Mode, lowest_mode
from flagcore.optimise.driver import Stop, Walk, begin
from flagcore.optimise.plan import Plan
from flagcore.optimise.progress import Progress
from flagcore.protocols.model import Evaluation

_NUDGE = 1e-6
_TOO_CLOSE = 1e-3
"""Fitting errors and the loose convergence of the fitted model cannot move a curvature by this much."""
_FLAT = -1e-6
_ESCAPE_ANGLES = (0.4, 0.1, 0.02)
_MAX_SADDLES = 30


@dataclass(frozen=True)
class Outcome:
    """Where a goal ended. `saddle` is the first one that was left on the way."""

    evaluation: Evaluation
    stop: Stop
    stable: bool | None = None
    curvature: float | None = None
    saddle: Evaluation | None = None


def setting_out(plan: Plan, point: Array, progress: Progress, random: np.random.Generator) -> Walk:
    """Evaluate the start, nudged off any symmetry: otherwise round-off would decide which way it breaks."""
    problem = plan.cheapest
    nudge = problem.project(point, random.standard_normal(problem.partition.dimension))
    return begin(problem, problem.retract(point, _NUDGE * nudge / (norm(nudge) or 1.0)).end, progress)


def evaluate_only(plan: Plan, point: Array, progress: Progress) -> Outcome:
    evaluation = begin(plan.reported, point, progress).evaluation
    converged = evaluation.gradient_norm < plan.options.gradient_tolerance
    return Outcome(evaluation, Stop.CONVERGED if converged else Stop.MAX_ITERATIONS)


def stationary(plan: Plan, walk: Walk, progress: Progress) -> Outcome:
    walk = finish(plan, approach(plan, walk, progress), progress)
    return Outcome(walk.evaluation, walk.stop or Stop.STALLED)


def minimum(plan: Plan, walk: Walk, progress: Progress, random: np.random.Generator) -> Outcome:
    """Converge, test the curvature and leave saddles: on the stand-in first, as far as it can be believed."""
    walk, mode, saddle = leave_saddles(plan, approach(plan, walk, progress), progress, random)
    if plan.stand_in is not None:
        tested = walk.evaluation
        walk = finish(plan, walk, progress)
        if mode is None or _moved(plan, tested, walk.evaluation):
            mode = None
            if walk.stop is Stop.CONVERGED and len(tested.gradient):
                mode = lowest_mode(plan, plan.stand_in.evaluate(walk.evaluation.point, tested), random)
        if mode is not None and (mode.curvature < _TOO_CLOSE or not mode.settled):
            walk, mode, later = leave_saddles(replace(plan, stand_in=None), walk, progress, random, mode)
            saddle = saddle or later
    outcome = Outcome(walk.evaluation, walk.stop or Stop.STALLED, saddle=saddle)
    if outcome.stop is not Stop.CONVERGED:
        return outcome
    if mode is None:  # no rotation exists, so none can lower the energy
        return replace(outcome, stable=True)
    stable = False if mode.curvature < CLEARLY_NEGATIVE else (mode.settled or None)
    return replace(outcome, stable=stable, curvature=mode.curvature)


def leave_saddles(
    plan: Plan, walk: Walk, progress: Progress, random: np.random.Generator, hint: Mode | None = None
) -> tuple[Walk, Mode | None, Evaluation | None]:
    """On the cheapest model: the last point, its lowest mode if it converged, and the first saddle left."""
    problem, first = plan.cheapest, None
    # A loosely converged point shifts true zero modes, so there only a clear case counts.
    threshold = -_TOO_CLOSE / 3 if plan.stand_in else _FLAT
    for left in range(_MAX_SADDLES + 1):
        if walk.stop is not Stop.CONVERGED or not problem.partition.dimension:
            break
        mode, hint = lowest_mode(plan, walk.evaluation, random, hint), None
        progress.announce(f"lowest curvature {mode.curvature:.2e} ({problem.label})")
        lower = (
            _escape(plan, walk, mode, progress) if mode.curvature < threshold and left < _MAX_SADDLES else None
        )
        if lower is None:
            return walk, mode, first
        first, walk = first or walk.evaluation, lower
    return walk, None, first


def _escape(plan: Plan, saddle: Walk, mode: Mode, progress: Progress) -> Walk | None:
    """A lower point reached along `mode`. There is none along a true zero mode."""
    problem, origin = plan.cheapest, saddle.evaluation
    direction = mode.vector / problem.largest_angle(mode.vector)
    # What is left of the gradient can still give about ‖g‖²/curvature, which is no sign of a saddle.
    gain = max(problem.noise(origin.energy), 1e-8)
    for angle in _ESCAPE_ANGLES if mode.curvature < CLEARLY_NEGATIVE else _ESCAPE_ANGLES[:1]:
        if progress.spent:
            break
        progress.announce(f"stepping {angle} along the lowest mode")
        start = begin(problem, problem.retract(origin.point, angle * direction).end, progress, origin)
        walk = approach(plan, start, progress)
        if walk.evaluation.energy < origin.energy - gain:
            return walk
    return None


def _moved(plan: Plan, before: Evaluation, after: Evaluation) -> bool:
    """Whether the finish went so far that a curvature found before it says nothing."""
    assert plan.overlap is not None
    partition = plan.reported.partition
    return norm(partition.vector(before.point.T @ plan.overlap @ after.point)) > 0.05
