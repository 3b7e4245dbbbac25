"""The solver and geometry that the options name, wired to a model and checked as a mix."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.geometry.occupied_model import OccupiedModel, OccupiedProblem
from flagcore.geometry.virtual_free import VirtualFree
from flagcore.job.option_values import as_table
from flagcore.job.options import Options
from flagcore.optimise.chain import StagedSolver
from flagcore.protocols.abilities import LineSearchSolver, takes_any_blocks
from flagcore.protocols.model import EnergyModel, Evaluation, FockModel, Preconditioner
from flagcore.protocols.probing import supports
from flagcore.protocols.problem import Problem, parts_of
from flagcore.protocols.registry import registry
from flagcore.protocols.solver import Demanding, Goal, Solver

TESTABLE = 1e-5
"""The gradient norm under which the sign of any curvature can be trusted."""


@dataclass(frozen=True)
class Restraint:
    """For a solver that converges on saddles: `descent` leaves one only for a point that `allows`."""

    descent: Solver
    allows: Callable[[Evaluation], bool]


@dataclass(frozen=True)
class Plan:
    """How a model is optimised: the `reported` problem, whose energy is the answer, and its solver.

    `surrogate` is a cheaper problem in the same basis. A job knows the `overlap` of that. `choices` are the
    plugins as resolved. A `loose` plan converges only roughly.
    """

    reported: Problem
    solver: Solver
    options: Options
    choices: dict[str, Any]
    surrogate: Problem | None = None
    overlap: Array | None = None
    loose: bool = False
    restraint: Restraint | None = None

    @cached_property
    def goal(self) -> Goal:
        return goal_of(self.options)

    @property
    def seeks_minimum(self) -> bool:
        return self.goal.tests_curvature and self.goal.index == 0

    @property
    def provisional(self) -> bool:
        """Whether the cheapest model is converged only roughly, because it will be refined."""
        return self.loose or self.surrogate is not None

    def loosened(self) -> "Plan":
        return replace(self, loose=True)

    def tightened(self) -> "Plan":
        """With a tolerance at which the curvature can be tested."""
        tolerance = min(self.options.gradient_tolerance, TESTABLE)
        return replace(self, options=self.options.model_copy(update={"gradient_tolerance": tolerance}))

    def descending(self) -> "Plan":
        """The plan for leaving a saddle, to which Newton's method or an early DIIS stage would lead back."""
        solver = self.restraint.descent if self.restraint else self.solver
        return replace(
            self, solver=solver.last_stage() if supports(solver, StagedSolver) else solver, restraint=None
        )

    @property
    def cheapest(self) -> Problem:
        return self.surrogate or self.reported

    def with_preconditioner(self, preconditioner: Preconditioner) -> "Plan":
        surrogate = self.surrogate and replace(self.surrogate, preconditioner=preconditioner)
        return replace(
            self, reported=replace(self.reported, preconditioner=preconditioner), surrogate=surrogate
        )

    def with_surrogate(self, model: EnergyModel, overlap: Array) -> "Plan":
        return replace(self, surrogate=replace(self.reported, model=model, label="fitted"), overlap=overlap)


def goal_of(options: Options) -> Goal:
    goal: Goal = registry().create("goal", options.goal)
    if goal.searches and not (goal.tests_curvature and goal.index == 0):
        raise InputError(f"the goal '{as_table(options.goal)['name']}' searches, which only a minimum can")
    return goal


def make_plan(
    model: EnergyModel, options: Options, label: str = "exact", tally: Counter[str] | None = None
) -> Plan:
    """Create the plugins that the options name, and refuse a mix that cannot work."""
    plugins = registry()
    chosen = {**options.solver, "name": goal_of(options).solver} if options.solver["name"] == "auto" else None
    solver = plugins.create("solver", chosen or options.solver)
    automatic = {
        "manifold": "virtual-free" if isinstance(model, OccupiedModel) else "flag",
        "retraction": "exp",
        "transport": "none",
        "preconditioner": "sylvester" if supports(model, FockModel) else "identity",
        "line_search": solver.line_search if supports(solver, LineSearchSolver) else "armijo",
    }
    choices = {"solver": plugins.resolve("solver", chosen or options.solver)}
    if not isinstance(options.goal, str):
        choices["goal"] = plugins.resolve("goal", options.goal)
    for kind, default in automatic.items():
        choice = getattr(options, kind)
        choices[kind] = plugins.resolve(
            kind, {**choice, "name": default} if choice["name"] == "auto" else choice
        )
    parts = {kind: plugins.create(kind, choices[kind]) for kind in automatic}
    problem = Problem(model=model, label=label, tally=Counter() if tally is None else tally, **parts)
    for kind, part in {"solver": solver, **parts}.items():
        if model.partition.shells and kind != "line_search" and not takes_any_blocks(part):
            raise InputError(
                f"the {kind} '{choices[kind]['name']}' is written for three blocks of orbitals, and "
                "this model has "
                f"{len(model.partition.spaces)} (AnyBlocks)"
            )
        if supports(part, Demanding) and (missing := part.lacks(problem)):
            raise InputError(f"the {kind} '{choices[kind]['name']}' needs {missing}")
    if isinstance(model, OccupiedModel):
        if not isinstance(problem.manifold, VirtualFree):
            raise InputError("an OccupiedModel needs the manifold 'virtual-free'")
        problem = OccupiedProblem(**parts_of(problem))
    return Plan(problem, solver, options, choices)
