"""Testing a converged point, and leaving it if it is a saddle."""

from dataclasses import dataclass

from flagcore.optimise.acceleration import HANDOVER, preconverge
from flagcore.optimise.curvature import CLEARLY_NEGATIVE, FLAT, SOFT, Mode, lowest_mode
from flagcore.optimise.driver import Iterate, Run, begin, descend
from flagcore.optimise.plan import TESTABLE, Plan
from flagcore.optimise.precision import at_noise_floor
from flagcore.protocols.model import Evaluation
from flagcore.protocols.problem import with_frozen_ci

_ESCAPE_ANGLES = (0.4, 0.1, 0.02)
_SMALLEST_GAIN = 1e-8
_POLISH, _POLISH_ITERATIONS = 0.01, 60
_MAX_SADDLES = 30


@dataclass(frozen=True)
class Tested:
    """A point, and its lowest `mode` if it has converged.

    `saddle` is the first one left on the way. `refused` is a lower point that the plan's restraint rejected.
    """

    iterate: Iterate
    mode: Mode | None = None
    saddle: Evaluation | None = None
    refused: Evaluation | None = None


def leave_saddles(plan: Plan, iterate: Iterate, run: Run, hint: Mode | None = None) -> Tested:
    """On the cheapest model, follow negative Hessian eigenvalues down from a converged point to a minimum."""
    problem, first = plan.cheapest, None
    threshold = -SOFT / 3 if plan.loose else FLAT
    for left in range(_MAX_SADDLES + 1):
        if not (iterate.converged and problem.partition.dimension):
            break
        mode, hint = lowest_mode(plan, iterate.evaluation, run.random, hint), None
        testable, noisy = HANDOVER if plan.provisional else TESTABLE, at_noise_floor(iterate.evaluation)
        if not (noisy or mode.decides_at(iterate.evaluation.gradient_norm, testable)):
            run.log.announce("converging further, because the Hessian cannot be judged at this gradient")
            plan = plan.tightened()
            if not (iterate := preconverge(plan, iterate, run)).converged:
                break
            mode = lowest_mode(plan, iterate.evaluation, run.random)
        if not (plan.loose or noisy) and _in_doubt(mode, iterate.evaluation):
            iterate = _polished(plan, iterate, run.trial())
            mode = lowest_mode(plan, iterate.evaluation, run.random)
        frozen = ", orbitals only" if with_frozen_ci(problem, iterate.evaluation) else ""
        run.log.announce(f"lowest Hessian eigenvalue {mode.curvature:.2e} ({problem.label}{frozen})")
        lower = (
            _escape(plan, iterate, mode, run) if mode.curvature < threshold and left < _MAX_SADDLES else None
        )
        if lower is None or (plan.restraint and not plan.restraint.allows(lower.evaluation)):
            return Tested(iterate, mode, first, lower.evaluation if lower else None)
        first, iterate = first or iterate.evaluation, lower
    return Tested(iterate, None, first)


def _in_doubt(mode: Mode, evaluation: Evaluation) -> bool:
    """Whether the remaining gradient could explain a negative curvature, or hides energy behind a small one."""
    hidden = (mode.vector @ evaluation.gradient) ** 2 / 2 > _SMALLEST_GAIN * mode.curvature > 0
    return abs(mode.curvature) < 2 * SOFT and bool(mode.curvature < FLAT or hidden)


def _polished(plan: Plan, iterate: Iterate, run: Run) -> Iterate:
    """Converge beyond the tolerance, if that can be had."""
    aim, last = _POLISH * plan.options.gradient_tolerance, run.budget.used + _POLISH_ITERATIONS
    run.log.announce("converging further, because the lowest Hessian eigenvalue is small")
    further = descend(plan.cheapest, plan.solver, iterate, aim, run, lambda _: run.budget.used >= last)
    further = preconverge(plan, further, run)
    return further if further.converged else iterate


def _escape(plan: Plan, saddle: Iterate, mode: Mode, run: Run) -> Iterate | None:
    """A lower point reached along `mode`. There is none along a true zero mode."""
    problem, origin = plan.cheapest, saddle.evaluation
    direction = mode.vector / problem.largest_angle(origin.point, mode.vector)
    # What is left of the gradient can give this much, so a smaller gain is no sign of a saddle.
    noise = problem.noise(origin.energy) + origin.energy_error
    gain = max(noise, _SMALLEST_GAIN, origin.gradient_norm**2 / (2 * SOFT))
    for angle in _ESCAPE_ANGLES if mode.curvature < CLEARLY_NEGATIVE else _ESCAPE_ANGLES[:1]:
        if run.budget.spent:
            break
        run.log.announce(f"stepping {angle} along the lowest mode")
        start = begin(problem, problem.retract(origin.point, angle * direction).end, run, origin)
        end = preconverge(plan.descending(), start, run.trial(origin.energy - gain, origin.point))
        if end.evaluation.energy + end.evaluation.energy_error < origin.energy - gain:
            return end
    return None
