"""The way to a goal from one start, as a state machine: PRECONVERGE → REFINE → CONCLUDE."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from flagcore.base.linalg import Array, expansion, norm
from flagcore.optimise.acceleration import EARLY_HANDOVER, preconverge, refine
from flagcore.optimise.curvature import SOFT, lowest_mode
from flagcore.optimise.driver import Run, Stop, begin, descend
from flagcore.optimise.log import Accepted, CurvatureTested
from flagcore.optimise.plan import Plan
from flagcore.optimise.saddles import Tested, leave_saddles
from flagcore.optimise.verdict import Outcome, ci_changed, ci_solved, verdict
from flagcore.optimise.verification import ci_fault, orbital_fault, solver_fault
from flagcore.protocols.problem import Problem, with_frozen_ci

_NUDGE = 1e-6
_FAR = 0.05
_UNLIKE = 0.05
"""A surrogate with this gradient at the answer is too unlike the reported model to vouch for it."""


class Phase(Enum):
    """What is to be done next."""

    PRECONVERGE = auto()
    """Converge the cheapest model; for a minimum, also leave its saddles."""
    REFINE = auto()
    """Converge the reported model; for a minimum, test it again where the first test was close."""
    CONCLUDE = auto()
    """Check the CI and give the verdict. A skipped root leads back to PRECONVERGE."""


@dataclass(frozen=True)
class GoalState:
    """The `phase` that is due `at` a point. That point is of the cheapest model, unless it is `on` another."""

    phase: Phase
    at: Tested
    on: Problem | None = None


def initial_state(plan: Plan, point: Array, run: Run) -> GoalState:
    """The state at the guess. Without any budget, the guess is only evaluated."""
    if run.budget.spent:
        end = replace(begin(plan.reported, point, run), stop=Stop.MAX_ITERATIONS)
        return GoalState(Phase.CONCLUDE, Tested(end), plan.reported)
    # Nudged off any symmetry: otherwise round-off would decide which way it breaks.
    problem, random = plan.cheapest, np.random.default_rng(plan.options.seed)
    nudge = problem.project(point, random.standard_normal(problem.partition.dimension))
    start = problem.retract(point, _NUDGE * nudge / (norm(nudge) or 1.0)).end
    return GoalState(Phase.PRECONVERGE, Tested(begin(problem, start, run)))


def reach(plan: Plan, state: GoalState, run: Run) -> Outcome:
    """Go through the remaining phases."""
    start = state.at.iterate.evaluation.point
    while True:
        state = preconverged(plan, state, run)
        tested = _refined(plan, state, run) if state.phase is Phase.REFINE else state.at
        end = tested.iterate.evaluation
        if fault := orbital_fault(plan, start, end.point) or solver_fault(plan, tested.iterate):
            return Outcome(end, Stop.STALLED, fault=fault)
        end, residual = plan.reported.with_final_ci(end)
        if fault := ci_fault(plan, end, run.log):
            return Outcome(end, Stop.STALLED, fault=fault)
        if not (tested.iterate.converged and ci_changed(plan, tested, end) and ci_solved(plan, end, residual)):
            return verdict(plan, tested, end, residual, run.budget.spent)
        run.log.announce("the final check of the CI changed the energy; going on from there")
        run.log.emit(CurvatureTested(None))
        state = GoalState(
            Phase.PRECONVERGE, Tested(begin(plan.cheapest, end.point, run, end), None, tested.saddle)
        )


def preconverged(plan: Plan, state: GoalState, run: Run) -> GoalState:
    """The state after the phase PRECONVERGE, before exact integrals are paid for."""
    if state.phase is not Phase.PRECONVERGE:
        return state
    if plan.surrogate and not plan.goal.searches and state.at.iterate.evaluation.energy_error:
        tolerance = max(plan.options.gradient_tolerance, EARLY_HANDOVER)
        iterate = descend(plan.cheapest, plan.solver, state.at.iterate, tolerance, run)
        return GoalState(Phase.REFINE, Tested(iterate, None, state.at.saddle))
    iterate = preconverge(plan, state.at.iterate, run)
    if not plan.seeks_minimum:
        return GoalState(Phase.REFINE, Tested(iterate))
    tested = _minimum(plan, replace(state.at, iterate=iterate, mode=None), run)
    return GoalState(Phase.REFINE if plan.provisional else Phase.CONCLUDE, tested)


def _minimum(plan: Plan, start: Tested, run: Run) -> Tested:
    """Leave all saddles of the plan's cheapest model, and report the test to the log."""
    tested = leave_saddles(plan, start.iterate, run, start.mode)
    if tested.mode:
        end = tested.iterate.evaluation
        run.log.emit(Accepted(plan.cheapest, end.point, end.energy, tested.iterate.memory, evaluation=end))
        run.log.emit(CurvatureTested(tested.mode, confirmed=not plan.provisional))
    return replace(tested, saddle=start.saddle or tested.saddle)


def _refined(plan: Plan, state: GoalState, run: Run) -> Tested:
    if not plan.seeks_minimum:
        return Tested(
            refine(plan.tightened() if plan.goal.tests_curvature else plan, state.at.iterate, run, state.on)
        )
    mode, refused, random = state.at.mode, state.at.refused, np.random.default_rng(plan.options.seed)
    enough = mode is not None and mode.decides_at(plan.options.gradient_tolerance)
    iterate = refine(plan if enough else plan.tightened(), state.at.iterate, run, state.on)
    end, partition = iterate.evaluation, plan.reported.partition
    # After a long way, a curvature found before it says nothing.
    if mode is None or norm(partition.vector(expansion(end.point, mode.point))) > _FAR:
        mode = refused = None
        if plan.surrogate and iterate.converged and partition.dimension:
            # With the CI frozen, the surrogate's products need no CI of its own.
            fitted = end if with_frozen_ci(plan.surrogate, end) else plan.surrogate.evaluate(end.point, end)
            mode = lowest_mode(plan, fitted, random) if fitted.gradient_norm < _UNLIKE else None
    tested = Tested(iterate, mode, state.at.saddle, refused)
    clear = mode and (mode.curvature < -SOFT if refused else mode.settled and mode.curvature >= SOFT)
    return tested if clear else _minimum(replace(plan, surrogate=None), tested, replace(run, random=random))
