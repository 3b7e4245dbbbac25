"""Solvers one after the other."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, Protocol

from flagcore.base.errors import InputError
from flagcore.protocols.abilities import LineSearchSolver, takes_any_blocks
from flagcore.protocols.model import Evaluation
from flagcore.protocols.probing import supports
from flagcore.protocols.problem import Problem
from flagcore.protocols.registry import registry
from flagcore.protocols.solver import Demanding, Solver


class StagedSolver(Protocol):
    def last_stage(self) -> Solver:
        """The solver without its early stages."""


@dataclass(frozen=True, kw_only=True)
class Chain:
    """What a list of solvers means. A stage ends when the gradient is under its `tolerance`, or it stalls."""

    stages: list[dict[str, Any]]

    def __post_init__(self) -> None:
        if not self.solvers:
            raise InputError("a list of solvers cannot be empty")
        for stage in self.stages[:-1]:
            if "tolerance" not in stage:
                raise InputError(f"the stage '{stage['name']}' needs a tolerance, at which the next takes over")

    @cached_property
    def solvers(self) -> list[Solver]:
        tables = [{key: value for key, value in stage.items() if key != "tolerance"} for stage in self.stages]
        return [registry().create("solver", table) for table in tables]

    @property
    def line_search(self) -> str:
        return next(
            (each.line_search for each in self.solvers[::-1] if supports(each, LineSearchSolver)), "armijo"
        )

    @property
    def any_blocks(self) -> bool:
        return all(map(takes_any_blocks, self.solvers))

    def last_stage(self) -> Solver:
        return Chain(stages=[{**stage, "tolerance": inf} for stage in self.stages])

    def lacks(self, problem: Problem) -> str | None:
        wants = (solver.lacks(problem) for solver in self.solvers if supports(solver, Demanding))
        return next(filter(None, wants), None)

    def step(
        self, problem: Problem, current: Evaluation, state: tuple[int, Any] | None
    ) -> tuple[Evaluation, tuple[int, Any]] | None:
        first, inner = state or (0, None)
        for index in range(first, len(self.stages)):
            due = index == len(self.stages) - 1 or current.gradient_norm >= self.stages[index]["tolerance"]
            if due and (
                stepped := self.solvers[index].step(problem, current, inner if index == first else None)
            ):
                return stepped[0], (index, stepped[1])
        return None
