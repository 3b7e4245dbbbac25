"""From the position that a checkpoint stores to the state in which a goal goes on."""

from dataclasses import dataclass, field, replace
from typing import Any

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.optimise.acceleration import FockShift
from flagcore.optimise.curvature import FLAT, Mode
from flagcore.optimise.driver import Iterate, Run, Stop, begin
from flagcore.optimise.goals import GoalState, Phase, initial_state
from flagcore.optimise.log import CurvatureTested
from flagcore.optimise.plan import Plan
from flagcore.optimise.precision import within
from flagcore.optimise.saddles import Tested
from flagcore.protocols.model import InexactCiModel
from flagcore.protocols.probing import supports
from flagcore.protocols.problem import Problem

_SAME_MODEL = 1e-4
_FITTING_ERROR = 1e-2
_ERROR_MARGIN = 3.0
"""A stated error is an estimate."""


@dataclass(frozen=True, kw_only=True)
class Position:
    """An accepted point on the `model` of that name, with all that a run needs to go on from it.

    `memory` is the solver's, and `correction` holds each Δ_s and the constant of a corrected model. `mode` and
    `confirmed` are those of the last `CurvatureTested`, and `saddle` is the first one left. `ci` is an inexact
    model's `stored_ci`, and `energy_error` its error.
    """

    point: Array
    model: str
    energy: float | None = None
    memory: Any = None
    correction: tuple[Any, ...] | None = None
    mode: Mode | None = None
    confirmed: bool = False
    saddle: Array | None = None
    ci: dict[str, Any] | None = None
    energy_error: float = 0.0
    iterations: int = 0
    recorded: int = 0
    evaluations: dict[str, int] = field(default_factory=dict)
    random: dict[str, Any] | None = None


def restored_state(plan: Plan, position: Position, run: Run) -> GoalState:
    """Evaluate `position` again, and find the phase that is due there."""
    if run.budget.spent:
        return initial_state(plan, position.point, run)
    on = plan.reported if position.model == plan.reported.label else plan.cheapest
    if position.correction is not None:
        on = replace(
            plan.cheapest,
            correction=FockShift(plan.reported.partition, position.correction[:-1], position.correction[-1]),
        )
    if plan.goal.searches and on is not plan.cheapest:
        # Another goal had gone on to a later model, whose energy does not compare with those of the starts.
        on, position = plan.cheapest, Position(point=position.point, model=plan.cheapest.label)
    iterate, mode = _evaluated(on, position, run, on is plan.reported), position.mode
    if not plan.seeks_minimum:
        return GoalState(Phase.PRECONVERGE if on is plan.cheapest else Phase.REFINE, Tested(iterate), on)
    saddle = None if position.saddle is None else plan.cheapest.evaluate(position.saddle)
    if not (mode and mode.settled and mode.curvature >= FLAT):  # the run may have been cut short on a saddle
        mode = None
        run.log.emit(CurvatureTested(None))
        if on is plan.cheapest:
            return GoalState(Phase.PRECONVERGE, Tested(iterate, None, saddle))
    converged = within(iterate.evaluation, plan.options.gradient_tolerance)
    done = mode and position.confirmed and converged and mode.decides_at(iterate.evaluation.gradient_norm)
    tested = Tested(replace(iterate, stop=Stop.CONVERGED), mode, saddle)
    return GoalState(Phase.CONCLUDE if done else Phase.REFINE, tested, on)


def _evaluated(problem: Problem, position: Position, run: Run, reported: bool) -> Iterate:
    if position.energy is None:
        return begin(problem, position.point, run)
    near = None
    if position.ci and supports(problem.model, InexactCiModel):
        near = problem.model.restored_ci(position.point, position.ci)
    evaluation = problem.evaluate(position.point, near)
    same = _SAME_MODEL + _ERROR_MARGIN * (position.energy_error + evaluation.energy_error)
    if evaluation.energy > position.energy + same:  # a CI that starts afresh may skip the root
        evaluation = problem.evaluate(position.point, problem.with_final_ci(evaluation)[0])
    gap = evaluation.energy - position.energy
    if not reported and same < abs(gap) < _FITTING_ERROR:
        return Iterate(evaluation)  # how far the fitted tensor is compressed depends on the memory
    if abs(gap) > same:
        raise InputError(f"the checkpoint is of another Hamiltonian: its energy is off by {gap:.1e} Eh")
    if evaluation.energy_error:  # the stored energy would not be that of this CI
        return Iterate(evaluation, position.memory)
    # To the last digit, because solvers tell by the energy whether their memory is of this model.
    return Iterate(replace(evaluation, energy=position.energy), position.memory)
