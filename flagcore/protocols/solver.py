"""Solvers, and the requirements by which a mix of plugins is checked."""

from typing import Any, Protocol, runtime_checkable

from flagcore.protocols.model import Evaluation
from flagcore.protocols.problem import Problem


@runtime_checkable
class Solver(Protocol):
    """One iteration of an optimiser. flagcore owns the loop and the test for convergence."""

    def step(self, problem: Problem, current: Evaluation, state: Any) -> tuple[Evaluation, Any] | None:
        """The next point and state, or None where no lower point is to be found.

        `state` is None at first. It may come from a slightly different model at the same point.
        A checkpoint keeps it if it is made of numbers, arrays, tuples and dicts; it comes back with plain
        tuples, and with None for a function.
        """


@runtime_checkable
class Demanding(Protocol):
    """A solver, or any part of a `Problem`, that has requirements on the other parts."""

    def lacks(self, problem: Problem) -> str | None:
        """The requirement that `problem` does not meet, in words; None if it meets all."""


class Goal(Protocol):
    """A value of the option `goal`: which stationary point is wanted, and how it is told from others."""

    @property
    def tests_curvature(self) -> bool:
        """Whether the Hessian is tested at the end."""

    @property
    def index(self) -> int | None:
        """The number of negative eigenvalues wanted; None takes any. Only with 0 are saddles left downhill."""

    @property
    def solver(self) -> str:
        """The name that `solver = "auto"` stands for."""

    @property
    def searches(self) -> bool:
        """Whether many starts are tried for the lowest minimum. That needs the index 0."""
