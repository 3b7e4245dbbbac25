"""One start of the search. It is a function of its arguments alone, so it may run on any worker."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from flagcore.job.job import Job
from flagcore.models.canonical import describe
from flagcore.models.rohf import MeanFieldModel
from flagcore.models.symmetry.occupations import IrrepOccupations
from flagcore.optimise.driver import Budget, Run, Stop, begin, descend
from flagcore.optimise.perturbation import perturbed
from flagcore.protocols.model import Evaluation, Orbitals
from flagcore.results.comparison import compare
from flagcore.setup.prepared import IntegralSetup
from flagcore.solve.search.minima import NEARBY, EndPoint
from flagcore.solve.search.moves import basin_hop, basin_hop_within_irreps

_MAX_ITERATIONS = 200
_SETTLED = 3e-3
SOFTEST = 0.01
"""With this curvature, a gradient g could still lower the energy by g²/(2 · SOFTEST)."""


@dataclass(frozen=True)
class Start:
    """From a `guess`, or else by a basin hop from one of the `known` minima, which are sorted by energy.

    With a `pattern`, the orbitals of the lowest are sorted into those occupations of the irreps.
    """

    job: Job
    number: int
    guess: Any
    known: tuple[EndPoint, ...]
    max_iterations: int
    tolerance: float
    pattern: IrrepOccupations | None = None


@dataclass(frozen=True)
class StartResult:
    """`found` is None for a start that was dropped. One that is `unfinished` ended before it converged."""

    found: EndPoint | None
    evaluations: Counter[str] = field(default_factory=Counter)
    guess_evaluations: Counter[str] = field(default_factory=Counter)
    unfinished: bool = False


def run_start(setup: IntegralSetup, start: Start) -> StartResult:
    context = replace(setup.context, tally=Counter(), cache={})
    problem, overlap = replace(setup.plan.cheapest, tally=Counter()), context.integrals.overlap
    random = np.random.default_rng([start.job.options.seed, start.number])
    if start.guess is not None:
        point = replace(setup, context=context).start(start.guess)
    elif start.pattern and setup.occupations:
        point = setup.occupations.arranged(start.known[0].orbitals.coefficients, start.pattern)
    else:
        origin = start.known[min(int(random.geometric(0.7)), len(start.known)) - 1]
        hop = basin_hop_within_irreps if setup.occupations else basin_hop
        point = hop(origin.orbitals, problem.partition, random)
    lowest = start.known[0].energy if start.known else np.inf
    recognised: list[EndPoint] = []

    def orbitals_at(current: Evaluation, known: EndPoint) -> Orbitals:
        # Where the occupations are fixed, the densities need no canonical orbitals.
        if isinstance(problem.model, MeanFieldModel):
            return replace(known.orbitals, coefficients=current.point)
        return describe(problem.model, current)

    def abandon(current: Evaluation) -> bool:
        gradient, height = current.gradient_norm, current.energy - lowest
        if gradient > 10 * _SETTLED:
            return False
        for known in start.known:
            if 0 <= (excess := current.energy - known.energy) < NEARBY:
                # Far above the lowest, the energy alone may decide: a mistake there costs only a count.
                by_energy = gradient < _SETTLED and excess < 1e-4 and height > 5e-3
                if by_energy or compare(known.orbitals, orbitals_at(current, known), overlap).same:
                    recognised.append(replace(known, hits=1))
                    return True
        return height - gradient**2 / (2 * SOFTEST) > start.job.options.search.window

    run = Run(Budget(min(start.max_iterations, _MAX_ITERATIONS)))
    end = begin(problem, perturbed(problem, point, random), run)
    end = descend(problem, setup.plan.solver, end, start.tolerance, run, abandon)
    if end.stop is Stop.ABANDONED:
        return StartResult(recognised[0] if recognised else None, problem.tally, context.tally)
    found = EndPoint.at(problem.model, end.evaluation)
    return StartResult(found, problem.tally, context.tally, unfinished=not end.converged)
