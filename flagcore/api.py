"""The typed API: job → adapter → model → guess → solver → stability → result."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from flagcore.analysis.comparison import principal_angles
from flagcore.analysis.properties import with_properties
from flagcore.analysis.symmetry import broke_symmetry
from flagcore.assembly import Setup, set_up
from flagcore.errors import InputError
from flagcore.executors import InProcess
from flagcore.job import Job
from flagcore.linalg import Array
from flagcore.models.canonical import describe
from flagcore.optimise.goals import Outcome, reach
from flagcore.optimise.plan import Plan, make_plan
from flagcore.optimise.progress import Observer, Progress
from flagcore.options import Options, merged, validated
from flagcore.protocols.model import EnergyModel
from flagcore.resources import controlled_threads
from flagcore.result import Minimum, Result
from flagcore.search.lowest import lowest
from flagcore.symmetry.imposing import symmetry_notes, symmetry_report


def run(job: Job, *, observers: Sequence[Observer] = (), executor: Executor | None = None) -> Result:
    """Run a job. Bad input raises InputError; a run that ends returns, and `Result.failure` tells how.

    The starts of a search go to `executor`, by default this process.
    """
    with set_up(job) as setup:
        return run_setup(setup, observers, executor)


def minimise(
    model: EnergyModel, start: Array, *, observers: Sequence[Observer] = (), **keywords: Any
) -> Result:
    """Optimise a model of your own from the orbitals `start`, with the keywords of a job."""
    options = validated(Options, merged(keywords))
    if options.goal == "lowest":
        raise InputError("goal 'lowest' needs a job, because it tries several guesses and bases")
    if options.symmetric or len(options.weights) > 1:
        raise InputError("symmetry and states need a job; a model of your own must see to them itself")
    plan, progress = make_plan(model, options), Progress(options.max_iterations, observers)
    with controlled_threads(options.threads):
        return _result(plan, reach(plan, start, progress), progress)


def run_setup(setup: Setup, observers: Sequence[Observer], executor: Executor | None) -> Result:
    job, plan, guess = setup.job, setup.plan, setup.job.options.guess["name"]
    progress = Progress(job.options.max_iterations, observers)
    minima: list[Minimum] = []
    with controlled_threads(job.options.threads):
        progress.announce(f"guess: {job.orbitals.origin if job.orbitals and guess == 'auto' else guess}")
        if job.options.goal == "lowest" and not progress.spent:
            start, outcome, minima = lowest(setup, progress, executor or InProcess())
        else:
            start = setup.start()
            outcome = reach(plan, start, progress)
        if outcome.saddle and setup.basis:
            before, after = (
                describe(plan.reported.model, point) for point in (outcome.saddle, outcome.evaluation)
            )
            if broke_symmetry(job.molecule, setup.basis, before, after):
                progress.notes.append(
                    f"leaving a saddle near {outcome.saddle.energy:.6f} Eh broke the molecule's symmetry; "
                    'goal = "stationary" stops at the first converged point'
                )
        if setup.occupations:
            progress.notes += symmetry_notes(
                plan, setup.occupations.sectors, outcome.evaluation, bool(outcome.stable)
            )
        result = replace(
            _result(plan, outcome, progress),
            minima=tuple(minima),
            molecule=job.molecule,
            basis=setup.basis,
            driver=job.driver,
        )
        if setup.occupations:
            result = replace(result, symmetry=symmetry_report(setup.occupations, result.orbitals))
        result = with_properties(result, setup, outcome.evaluation)
    if setup.context is None:
        return result
    angles = None
    if job.options.active_space:
        active = result.partition.slices[1]
        overlaps = start[:, active].T @ setup.context.integrals.overlap @ outcome.evaluation.point[:, active]
        angles = tuple(principal_angles(overlaps).tolist())
    return replace(
        result,
        guess_evaluations={**result.guess_evaluations, **setup.context.tally},
        active_space_angles=angles,
    )


def _result(plan: Plan, outcome: Outcome, progress: Progress) -> Result:
    problem, nothing = plan.reported, {"exact": 0, "fitted": 0}
    return Result(
        energy=outcome.evaluation.energy,
        gradient_norm=outcome.evaluation.gradient_norm,
        stop=outcome.stop,
        stable=outcome.stable,
        lowest_curvature=outcome.curvature,
        partition=problem.model.partition,
        point=outcome.evaluation.point,
        orbitals=describe(problem.model, outcome.evaluation),
        iterations=progress.iterations,
        history=tuple(progress.history),
        evaluations={**nothing, **problem.tally},
        guess_evaluations=nothing,
        options=plan.options.model_copy(update=plan.choices).model_dump(mode="json"),
        notes=tuple(progress.notes),
    )
