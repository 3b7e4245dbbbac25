"""A job in progress."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.options import Options
from flagcore.optimise.driver import Budget, Run
from flagcore.optimise.log import Candidate, Event, Log, Observer
from flagcore.optimise.restart import Position
from flagcore.setup.prepared import Setup
from flagcore.solve.search.starts import StartResult


def new_run(options: Options, observers: Sequence[Observer]) -> Run:
    return Run(Budget(options.max_iterations), Log(observers), np.random.default_rng(options.seed))


@dataclass
class BestSoFar:
    """A listener that keeps the orbitals to hand over if the run is stopped."""

    candidate: Candidate | None = None

    def __call__(self, event: Event) -> None:
        best = self.candidate
        # Energies of two models do not compare; there the later is the better.
        if isinstance(event, Candidate) and (
            not best or event.model != best.model or event.energy <= best.energy
        ):
            self.candidate = event


@dataclass
class Calculation:
    """A set-up and its run, with the intermediate results that a checkpoint stores and restores.

    These are the orbitals of the `guess`, the finished `starts` of a search by number, and the position that is
    `resumed`.
    """

    setup: Setup
    run: Run
    best: BestSoFar
    guess: Array | None = None
    starts: dict[int, StartResult] = field(default_factory=dict)
    resumed: Position | None = None

    @classmethod
    def of(cls, setup: Setup, observers: Sequence[Observer], notes: Sequence[str] = ()) -> Self:
        calculation = cls(setup, new_run(setup.job.options, observers), BestSoFar())
        calculation.run.log.listeners.append(calculation.best)
        calculation.run.log.note(*notes)
        return calculation
