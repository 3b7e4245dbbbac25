"""What a run reports: iterations and lines of text for its observers, and typed events for its checkpoint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from flagcore.base.linalg import Array
from flagcore.optimise.curvature import Mode
from flagcore.protocols.model import Evaluation, Orbitals
from flagcore.protocols.problem import Problem


@dataclass(frozen=True)
class Iteration:
    """One accepted point. `model` is "exact", "fitted", or "corrected": fitted, with the exact gradient."""

    iteration: int
    energy: float
    gradient_norm: float
    model: str
    evaluations: int


class Milestone(str):
    """A line of progress that also says how many of the pieces of some work are done."""

    work: str
    done: int
    total: int

    def __new__(cls, text: str, work: str = "", done: int = 0, total: int = 0) -> Self:
        line = super().__new__(cls, text)
        line.work, line.done, line.total = work, done, total
        return line


Observer = Callable[[Iteration | str], None]
"""Is handed each iteration, and a line of text when the run enters a new stage."""


@dataclass(frozen=True)
class Accepted:
    """A point that a restart could go on from, with the solver's `memory` and the `saddle` it lies below.

    `evaluation` is the model's own at that point, unless the solver works in other variables.
    """

    problem: Problem
    point: Array
    energy: float
    memory: Any
    saddle: Array | None = None
    evaluation: Evaluation | None = None


@dataclass(frozen=True)
class CurvatureTested:
    """The lowest mode at the last accepted point, `confirmed` if on the reported model. None withdraws it."""

    mode: Mode | None
    confirmed: bool = False


@dataclass(frozen=True)
class Candidate:
    """Orbitals to hand over if the run were stopped now, with the `errors` of energy and gradient."""

    energy: float
    gradient_norm: float
    model: str
    orbitals: Callable[[], Orbitals]
    errors: tuple[float, float] = 0.0, 0.0


class StartFinished:
    """One start of a search has ended."""


Event = Accepted | CurvatureTested | Candidate | StartFinished


@dataclass(frozen=True)
class Log:
    """The `history` and `notes` of a run. `observers` are the user's, and `listeners` flagcore's own."""

    observers: Sequence[Observer] = ()
    listeners: list[Callable[[Event], None]] = field(default_factory=list)
    history: list[Iteration] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def announce(self, event: Iteration | str) -> None:
        for observer in self.observers:
            observer(event)

    def note(self, *texts: str) -> None:
        """Add remarks to the result, and show them at once."""
        for text in texts:
            self.notes.append(text)
            self.announce(f"note: {text}")

    def emit(self, event: Event) -> None:
        for listener in self.listeners:
            listener(event)
