"""The one loop that every solver runs in."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, Protocol, Self

import numpy as np

from flagcore.base.linalg import Array
from flagcore.models.canonical import describe
from flagcore.optimise.log import Accepted, Candidate, CurvatureTested, Event, Iteration, Log
from flagcore.optimise.precision import NoiseWatch, at_noise_floor, within
from flagcore.protocols.model import Evaluation
from flagcore.protocols.probing import supports
from flagcore.protocols.problem import Problem, made_by, stage_of
from flagcore.protocols.seal import fingerprint
from flagcore.protocols.solver import Solver

_CLAIM_SLACK = 1e-6


class Stop(StrEnum):
    """Why a run ended."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    STALLED = "stalled"
    ABANDONED = "abandoned"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Iterate:
    """A solver's current point, its `memory` of earlier steps, and why it stopped there.

    If the solver said of that point what the model does not, `false_claim` tells what.
    """

    evaluation: Evaluation
    memory: Any = None
    stop: Stop | None = None
    false_claim: str | None = None

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED


@dataclass
class Budget:
    """The iterations that all descents of a run may take together."""

    limit: int
    used: int = 0

    @property
    def spent(self) -> bool:
        return self.used >= self.limit


@dataclass(frozen=True)
class Run:
    """What the descents of one optimisation share."""

    budget: Budget
    log: Log = field(default_factory=Log)
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def record(self, problem: Problem, evaluation: Evaluation) -> None:
        """Add a point to the history."""
        data = evaluation.energy, evaluation.gradient_norm, stage_of(problem), problem.tally.total()
        self.log.history.append(row := Iteration(self.budget.used, *data))
        self.log.announce(row)

    def trial(self, ceiling: float = -np.inf, saddle: Array | None = None) -> Self:
        """The run for a trial descent, of which only points below `ceiling` (Eh) count as accepted."""

        def forward(event: Event) -> None:
            if not isinstance(event, Accepted | CurvatureTested):
                self.log.emit(event)
            elif isinstance(event, Accepted) and event.energy <= ceiling:
                self.log.emit(replace(event, saddle=saddle))

        return replace(self, log=replace(self.log, listeners=[forward]))


class _OwnVariables(Protocol):
    """A manifold on which solvers see other variables than orbitals."""

    def view(self, problem: Problem, frame: Array) -> Any:
        """The problem in those variables, with the methods of `_OrbitalView`."""


class _OrbitalView:
    """Converts evaluations to a manifold's variables and back, where those are the orbitals themselves."""

    def enter(self, evaluation: Evaluation) -> Evaluation:
        return evaluation

    def leave(self, evaluation: Evaluation) -> Evaluation:
        return evaluation

    def orbitals(self, evaluation: Evaluation) -> Array:
        return evaluation.point


def begin(problem: Problem, point: Array, run: Run, near: Evaluation | None = None) -> Iterate:
    """Evaluate and record the first point of a descent."""
    evaluation = problem.evaluate(point, near)
    run.record(problem, evaluation)
    return Iterate(evaluation)


def descend(
    problem: Problem,
    solver: Solver,
    start: Iterate,
    tolerance: float,
    run: Run,
    abandon: Callable[[Evaluation], bool] | None = None,
) -> Iterate:
    """Step until the gradient is under `tolerance` or in the noise, the budget is spent, or `abandon`.

    An evaluation that the solver made or changed is not believed: the model has the last word.
    """
    while True:
        known, used = fingerprint(start.evaluation), run.budget.used
        claim, end = _steps(problem, solver, start, tolerance, run, abandon)
        if not (made_by(problem, end.evaluation) or fingerprint(end.evaluation) == known):
            near = start.evaluation if end.evaluation.detail is None else end.evaluation
            end = replace(end, evaluation=problem.evaluate(end.evaluation.point, near))
        if run.budget.used == used or claim is end.evaluation:
            return end
        if false_claim := _false_claim(claim, end.evaluation, tolerance):
            return Iterate(end.evaluation, None, Stop.STALLED, false_claim)
        if not end.converged or within(end.evaluation, tolerance):
            return end
        start = replace(end, stop=None)


def _false_claim(claim: Evaluation, true: Evaluation, tolerance: float) -> str | None:
    """Two evaluations of one point differ by their stated errors, and by what a CI leaves unconverged."""
    errors = true.energy_error and true.energy_error + claim.energy_error
    allowed = _CLAIM_SLACK + true.gradient_norm**2 + 3 * errors
    if not abs(claim.energy - true.energy) <= allowed:
        return f"an energy of {claim.energy:.8f} Eh where the model has {true.energy:.8f}"
    if true.gradient_norm > 2 * claim.gradient_norm + tolerance + 3 * true.gradient_error:
        return f"a gradient norm of {claim.gradient_norm:.1e} where the model has {true.gradient_norm:.1e}"
    if claim.gradient_error > true.gradient_error == 0:
        return f"a gradient error of {claim.gradient_error:.1e} where the model states none"
    return None


def _steps(
    problem: Problem,
    solver: Solver,
    start: Iterate,
    tolerance: float,
    run: Run,
    abandon: Callable[[Evaluation], bool] | None,
) -> tuple[Evaluation, Iterate]:
    """The solver's last evaluation, in its own variables; and where it ended, in orbitals."""
    if start.converged and at_noise_floor(start.evaluation):
        tolerance = np.inf
    idle = start.evaluation.gradient_norm < tolerance or run.budget.spent
    if idle or type(problem) is not Problem or not supports(problem.manifold, _OwnVariables):
        view, seen, frame, state = _OrbitalView(), problem, None, start.memory
    else:  # in another formalism the solver's memory refers to a frame, which is kept with it
        frame, state = start.memory or (start.evaluation.point, None)
        view = seen = problem.manifold.view(problem, frame)
    current = view.enter(start.evaluation)

    def memory() -> Any:
        return state if frame is None else (frame, state)

    def accept(here: Evaluation) -> None:
        data = here.energy, here.gradient_norm, stage_of(problem)
        errors = here.energy_error, here.gradient_error
        run.log.emit(Candidate(*data, lambda: describe(problem.model, view.leave(here)), errors))
        own = here if frame is None else None
        run.log.emit(Accepted(problem, view.orbitals(here), here.energy, memory(), evaluation=own))

    if not run.budget.spent:
        accept(current)
    stop, noise = Stop.CONVERGED, NoiseWatch()
    while current.gradient_norm >= tolerance and not noise.exhausted(current):
        if run.budget.spent or (abandon and abandon(view.leave(current))):
            stop = Stop.MAX_ITERATIONS if run.budget.spent else Stop.ABANDONED
            break
        stepped = solver.step(seen, current, state)
        if stepped is None:
            stop, state = Stop.CONVERGED if at_noise_floor(current) else Stop.STALLED, None
            break
        current, state = stepped
        run.budget.used += 1
        run.record(problem, current)
        accept(current)
    return current, Iterate(view.leave(current), memory(), stop)
