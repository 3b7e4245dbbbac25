"""The goals `stationary` and `minimum`."""

from dataclasses import dataclass, replace

import numpy as np

from flagcore.linalg import Array, norm
from flagcore.optimise.acceleration import approach, finish, problem_at
from flagcore.optimise.curvature import CLEARLY_NEGATIVE, SOFT, Mode, lowest_mode
from flagcore.optimise.driver import Stop, Walk, begin, descend, resume
from flagcore.optimise.plan import Plan
from flagcore.optimise.problem import Problem
from flagcore.optimise.progress import Progress
from flagcore.protocols.model import Evaluation

_NUDGE = 1e-6
_FLAT = -1e-6
_ESCAPE_ANGLES = (0.4, 0.1, 0.02)
_SMALLEST_GAIN = 1e-8
_POLISH, _POLISH_ITERATIONS = 0.01, 60
_MAX_SADDLES = 30
_FAR = 0.05
_UNLIKE = 0.05
"""A stand-in with this gradient at the answer is too unlike the reported model to vouch for it."""


@dataclass(frozen=True)
class Tested:
    """A point of the cheapest model; its lowest mode, if it converged; and the first saddle left on the way.

    A `provisional` test was made on a stand-in, or at a loosely converged point. After a restart the walk may
    be `on` a later model already.
    """

    walk: Walk
    mode: Mode | None
    saddle: Evaluation | None
    provisional: bool
    on: Problem | None = None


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
    undecided = not mode.settled or (mode.curvature < _FLAT and progress.spent)
    return replace(outcome, stable=False if negative else None if undecided else True, curvature=mode.curvature)


def leave_saddles(
    plan: Plan, walk: Walk, progress: Progress, random: np.random.Generator, hint: Mode | None = None
) -> Tested:
    problem, first = plan.cheapest, None
    threshold = -SOFT / 3 if plan.loose else _FLAT
    for left in range(_MAX_SADDLES + 1):
        if walk.stop is not Stop.CONVERGED or not problem.partition.dimension:
            break
        mode, hint = lowest_mode(plan, walk.evaluation, random, hint), None
        if not plan.loose and _in_doubt(mode, walk.evaluation):
            walk = _polished(plan, walk, progress)
            mode = lowest_mode(plan, walk.evaluation, random)
        progress.announce(f"lowest curvature {mode.curvature:.2e} ({problem.label})")
        lower = (
            _escape(plan, walk, mode, progress) if mode.curvature < threshold and left < _MAX_SADDLES else None
        )
        if lower is None:
            return Tested(walk, mode, first, plan.provisional)
        first, walk = first or walk.evaluation, lower
    return Tested(walk, None, first, plan.provisional)


def _setting_out(plan: Plan, point: Array, progress: Progress) -> tuple[Walk, Problem]:
    """The first point, and the model that it is on."""
    if progress.resumed:
        on = problem_at(plan, progress.resumed)
        return resume(on, progress.resumed, progress), on
    # Nudged off any symmetry: otherwise round-off would decide which way it breaks.
    problem, random = plan.cheapest, np.random.default_rng(plan.options.seed)
    nudge = problem.project(point, random.standard_normal(problem.partition.dimension))
    return begin(problem, problem.retract(point, _NUDGE * nudge / (norm(nudge) or 1.0)).end, progress), problem


def _in_doubt(mode: Mode, evaluation: Evaluation) -> bool:
    """Whether the remaining gradient could explain a negative curvature, or hides energy behind a small one."""
    hidden = (mode.vector @ evaluation.gradient) ** 2 / 2 > _SMALLEST_GAIN * mode.curvature > 0
    return abs(mode.curvature) < 2 * SOFT and bool(mode.curvature < _FLAT or hidden)


def _polished(plan: Plan, walk: Walk, progress: Progress) -> Walk:
    """Converge beyond the tolerance, if that can be had."""
    aim, last = _POLISH * plan.options.gradient_tolerance, progress.iterations + _POLISH_ITERATIONS
    progress.announce("converging further, because the curvature is small")
    with progress.detour():
        further = descend(
            plan.cheapest, plan.solver, walk, aim, progress, lambda _: progress.iterations >= last
        )
        further = approach(plan, further, progress)
    return further if further.stop is Stop.CONVERGED else walk


def _escape(plan: Plan, saddle: Walk, mode: Mode, progress: Progress) -> Walk | None:
    """A lower point reached along `mode`. There is none along a true zero mode."""
    problem, origin = plan.cheapest, saddle.evaluation
    direction = mode.vector / problem.largest_angle(origin.point, mode.vector)
    # What is left of the gradient can give this much, so a smaller gain is no sign of a saddle.
    gain = max(problem.noise(origin.energy), _SMALLEST_GAIN, origin.gradient_norm**2 / (2 * SOFT))
    for angle in _ESCAPE_ANGLES if mode.curvature < CLEARLY_NEGATIVE else _ESCAPE_ANGLES[:1]:
        if progress.spent:
            break
        progress.announce(f"stepping {angle} along the lowest mode")
        start = begin(problem, problem.retract(origin.point, angle * direction).end, progress, origin)
        with progress.detour(origin.energy - gain, saddle=origin.point):
            walk = approach(plan.past_the_first_stages(), start, progress)
        if walk.evaluation.energy < origin.energy - gain:
            return walk
    return None


def _moved(plan: Plan, before: Array, after: Array) -> bool:
    """Whether the finish went so far that a curvature found before it says nothing."""
    rotation = np.linalg.lstsq(before, after)[0].astype(float)
    return norm(plan.reported.partition.vector(rotation)) > _FAR
