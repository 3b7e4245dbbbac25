"""The record of a run, and the observers who watch it grow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from flagcore.protocols.model import Evaluation


@dataclass(frozen=True)
class Iteration:
    """One accepted point. `model` is "exact", "fitted", or "corrected": fitted, with the exact gradient."""

    iteration: int
    energy: float
    gradient_norm: float
    model: str


Observer = Callable[[Iteration | str], None]
"""Is handed each iteration, and a line of text when the run enters a new stage."""


@dataclass
class Progress:
    """`notes` are remarks that belong in the result."""

    max_iterations: int
    observers: Sequence[Observer] = ()
    iterations: int = 0
    history: list[Iteration] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def spent(self) -> bool:
        return self.iterations >= self.max_iterations

    def record(self, evaluation: Evaluation, model: str) -> None:
        self.history.append(Iteration(self.iterations, evaluation.energy, evaluation.gradient_norm, model))
        self.announce(self.history[-1])

    def announce(self, event: Iteration | str) -> None:
        for observer in self.observers:
            observer(event)
