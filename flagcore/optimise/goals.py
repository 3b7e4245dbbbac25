"""The goals `stationary` and `minimum`."""

from dataclasses import dataclass, replace

import numpy as np

from flagcore.linalg import Array, norm
from flagcore.optimise.acceleration import approach, finish, problem_at
from flagcore.optimise.curvature import CLEARLY_NEGATIVE, SOFT, Mode, lowest_mode
from flagcore.optimise.driver import Stop, Walk, begin, resume
from flagcore.optimise.plan import Plan
from flagcore.optimise.problem import Problem
from flagcore.optimise.progress import Progress
from flagcore.optimise.saddles import FLAT, Tested, leave_saddles
from flagcore.protocols.model import Evaluation

_NUDGE = 1e-6
_FAR = 0.05
_UNLIKE = 0.05
"""A stand-in with this gradient at the answer is too unlike the reported model to vouch for it."""


@dataclass(frozen=True)
class Outcome:
    """Where a goal ended, on the reported model."""

    evaluation: Evaluation
    stop: Stop
    stable: bool | None = None
    curvature: float | None = None
    saddle: Evaluation | None = None


def reach(plan: Plan, point: Array, progress: Progress) -> Outcome:
    if progress.spent:
        evaluation = begin(
            plan.reported, progress.resumed.point if progress.resumed else point, progress
        ).evaluation
        converged = evaluation.gradient_norm < plan.options.gradient_tolerance
        return Outcome(evaluation, Stop.CONVERGED if converged else Stop.MAX_ITERATIONS)
    if plan.options.goal == "stationary":
        walk, on = _setting_out(plan, point, progress)
        walk = finish(plan, approach(plan, walk, progress) if on is plan.cheapest else walk, progress, on)
        return Outcome(walk.evaluation, walk.stop or Stop.STALLED)
    return confirm(plan, first_minimum(plan, point, progress), progress)


def first_minimum(plan: Plan, point: Array, progress: Progress) -> Tested:
    """A minimum of the cheapest model, before exact integrals are paid for."""
    (walk, on), resumed = _setting_out(plan, point, progress), progress.resumed
    saddle = None if resumed is None or resumed.saddle is None else plan.cheapest.evaluate(resumed.saddle)
    if resumed and (resumed.mode or on is not plan.cheapest):
        done = resumed.confirmed and walk.evaluation.gradient_norm < plan.options.gradient_tolerance
        return Tested(
            replace(walk, stop=Stop.CONVERGED), resumed.mode and Mode(*resumed.mode), saddle, not done, on
        )
    tested = leave_saddles(plan, approach(plan, walk, progress), progress, progress.random)
    _keep(plan, tested, progress)
    return replace(tested, saddle=saddle or tested.saddle)


def _keep(plan: Plan, tested: Tested, progress: Progress) -> None:
    if mode := tested.mode:
        parts = mode.curvature, mode.vector, mode.settled, mode.point
        progress.stand(
            plan.cheapest, tested.walk.evaluation.point, tested.walk.evaluation.energy, tested.walk.state
        )
        progress.mark(plan.cheapest, mode=parts, confirmed=not tested.provisional)


def confirm(plan: Plan, tested: Tested, progress: Progress) -> Outcome:
    """Converge the reported model, and test it again where the provisional verdict is too close to call."""
    walk, mode, saddle = tested.walk, tested.mode, tested.saddle
    if tested.provisional:
        random = np.random.default_rng(plan.options.seed)
        walk = finish(plan, walk, progress, tested.on)
        if mode is None or _moved(plan, mode.point, walk.evaluation.point):
            mode = None
            if plan.stand_in and walk.stop is Stop.CONVERGED and plan.reported.partition.dimension:
                fitted = plan.stand_in.evaluate(walk.evaluation.point, walk.evaluation)
                mode = lowest_mode(plan, fitted, random) if fitted.gradient_norm < _UNLIKE else None
        if mode is None or mode.curvature < SOFT or not mode.settled:
            final = leave_saddles(exact := replace(plan, stand_in=None), walk, progress, random, mode)
            _keep(exact, final, progress)
            walk, mode, saddle = final.walk, final.mode, saddle or final.saddle
    outcome = Outcome(walk.evaluation, walk.stop or Stop.STALLED, saddle=saddle)
    if outcome.stop is not Stop.CONVERGED:
        return outcome
    if mode is None or np.isinf(mode.curvature):  # no rotation exists, so none can lower the energy
        return replace(outcome, stable=True)
    # A gradient g bends a true zero mode by about as much.
    negative = mode.curvature < min(CLEARLY_NEGATIVE, -walk.evaluation.gradient_norm)
    undecided = not mode.settled or (mode.curvature < FLAT and progress.spent)
    return replace(outcome, stable=False if negative else None if undecided else True, curvature=mode.curvature)


def _setting_out(plan: Plan, point: Array, progress: Progress) -> tuple[Walk, Problem]:
    """The first point, and the model that it is on."""
    if progress.resumed:
        on = problem_at(plan, progress.resumed)
        return resume(on, progress.resumed, progress), on
    # Nudged off any symmetry: otherwise round-off would decide which way it breaks.
    problem, random = plan.cheapest, np.random.default_rng(plan.options.seed)
    nudge = problem.project(point, random.standard_normal(problem.partition.dimension))
    return begin(problem, problem.retract(point, _NUDGE * nudge / (norm(nudge) or 1.0)).end, progress), problem


def _moved(plan: Plan, before: Array, after: Array) -> bool:
    """Whether the finish went so far that a curvature found before it says nothing."""
    rotation = np.linalg.lstsq(before, after)[0].astype(float)
    return norm(plan.reported.partition.vector(rotation)) > _FAR
