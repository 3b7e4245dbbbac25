"""The typed API: job → adapter → model → guess → solver → stability → result."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flagcore.analysis.comparison import principal_angles
from flagcore.analysis.properties import with_properties
from flagcore.analysis.symmetry import broke_symmetry
from flagcore.analysis.units import unit_warnings
from flagcore.assembly import Setup, set_up
from flagcore.checkpoint import Checkpoint
from flagcore.errors import InputError
from flagcore.executors import InProcess
from flagcore.job import Job
from flagcore.linalg import Array
from flagcore.models.canonical import describe
from flagcore.optimise.driver import Stop
from flagcore.optimise.goals import Outcome, reach
from flagcore.optimise.plan import Plan, make_plan
from flagcore.optimise.progress import Observer, Progress
from flagcore.options import Options, merged, validated
from flagcore.protocols.model import EnergyModel, Orbitals
from flagcore.resources import controlled_threads
from flagcore.result import Interrupted, Minimum, Result
from flagcore.search.lowest import lowest
from flagcore.symmetry.imposing import symmetry_notes, symmetry_report


def run(
    job: Job,
    *,
    observers: Sequence[Observer] = (),
    executor: Executor | None = None,
    checkpoint: str | Path | None = None,
    restart: bool = False,
) -> Result:
    """Run a job. Bad input raises InputError; a run that ends returns, and `Result.failure` tells how.

    The starts of a search go to `executor`, by default this process. The file `checkpoint` follows the run,
    and with `restart` the run goes on from it.
    """
    with set_up(job) as setup:
        progress = new_progress(job.options, observers, unit_warnings(job.molecule))
        return run_setup(setup, progress, executor, checkpoint, restart)


def minimise(
    model: EnergyModel, start: Array, *, observers: Sequence[Observer] = (), **keywords: Any
) -> Result:
    """Optimise a model of your own from the orbitals `start`, with the keywords of a job."""
    options = validated(Options, merged(keywords))
    if options.goal == "lowest":
        raise InputError("goal 'lowest' needs a job, because it tries several guesses and bases")
    if options.symmetric or len(options.weights) > 1:
        raise InputError("symmetry and states need a job; a model of your own must see to them itself")
    plan, progress = make_plan(model, options), new_progress(options, observers)
    with controlled_threads(options.threads):
        return _reached(plan, reach(plan, start, progress), progress)


def new_progress(options: Options, observers: Sequence[Observer], notes: Sequence[str] = ()) -> Progress:
    progress = Progress(
        options.max_iterations, observers, np.random.default_rng(options.seed), notes=list(notes)
    )
    for note in notes:
        progress.announce(f"note: {note}")
    return progress


def run_setup(
    setup: Setup, progress: Progress, executor: Executor | None, checkpoint: str | Path | None, restart: bool
) -> Result:
    if restart and checkpoint is None:
        raise InputError("a restart needs the checkpoint to go on from")
    file = None if checkpoint is None else Checkpoint(Path(checkpoint), setup, progress)
    if file:
        file.attach(restart)
    with controlled_threads(setup.job.options.threads):
        try:
            result = _calculate(setup, progress, executor or InProcess())
        except KeyboardInterrupt:
            raise Interrupted(best_so_far(setup, progress)) from None
    if file and not result.failure:
        file.save(finished=True)
    return result


def _calculate(setup: Setup, progress: Progress, executor: Executor) -> Result:
    job, plan, guess = setup.job, setup.plan, setup.job.options.guess["name"]
    if progress.start is None:
        progress.announce(f"guess: {job.orbitals.origin if job.orbitals and guess == 'auto' else guess}")
        progress.start = setup.start()
        progress.guess_evaluations = dict(setup.context.tally) if setup.context else {}
    minima: list[Minimum] = []
    if job.options.goal == "lowest" and not progress.spent:
        outcome, minima = lowest(setup, progress.start, progress, executor)
    else:
        outcome = reach(plan, progress.start, progress)
    progress.notes += _symmetry_remarks(setup, outcome)
    result = _in_setting(replace(_reached(plan, outcome, progress), minima=tuple(minima)), setup, progress)
    return with_properties(result, setup, getattr(outcome.evaluation.detail, "exchange_correlation", None))


def _symmetry_remarks(setup: Setup, outcome: Outcome) -> list[str]:
    notes = []
    if outcome.saddle and setup.basis:
        before, after = (
            describe(setup.plan.reported.model, end) for end in (outcome.saddle, outcome.evaluation)
        )
        if broke_symmetry(setup.job.molecule, setup.basis, before, after):
            notes.append(
                f"leaving a saddle near {outcome.saddle.energy:.6f} Eh broke the molecule's symmetry; "
                'goal = "stationary" stops at the first converged point'
            )
    if setup.occupations:
        notes += symmetry_notes(setup.plan, setup.occupations.sectors, outcome.evaluation, bool(outcome.stable))
    return notes


def best_so_far(setup: Setup, progress: Progress) -> Result | None:
    if (best := progress.best) is None:
        return None
    if best.model != setup.plan.reported.label:
        progress.notes.append(f"the energy is that of the {best.model} model, on which the run stood")
    result = _result(setup.plan, progress, best.energy, best.gradient_norm, best.orbitals(), Stop.INTERRUPTED)
    return replace(with_properties(_in_setting(result, setup, progress), setup, None), energy_parts={})


def _reached(plan: Plan, outcome: Outcome, progress: Progress) -> Result:
    end = outcome.evaluation
    result = _result(
        plan, progress, end.energy, end.gradient_norm, describe(plan.reported.model, end), outcome.stop
    )
    return replace(result, point=end.point, stable=outcome.stable, lowest_curvature=outcome.curvature)


def _result(
    plan: Plan, progress: Progress, energy: float, gradient_norm: float, orbitals: Orbitals, stop: Stop
) -> Result:
    nothing = {"exact": 0, "fitted": 0}
    return Result(
        energy=energy,
        gradient_norm=gradient_norm,
        stop=stop,
        stable=None,
        lowest_curvature=None,
        partition=plan.reported.model.partition,
        point=orbitals.coefficients,
        orbitals=orbitals,
        iterations=progress.iterations,
        history=tuple(progress.history),
        evaluations={**nothing, **plan.reported.tally},
        guess_evaluations={
            **nothing,
            **(
                Counter(progress.guess_evaluations)
                + sum((e.guess_evaluations for e in progress.endings.values()), Counter())
            ),
        },
        options=plan.options.model_copy(update=plan.choices).model_dump(mode="json"),
        notes=tuple(progress.notes),
    )


def _in_setting(result: Result, setup: Setup, progress: Progress) -> Result:
    job, angles = setup.job, None
    if job.options.active_space and setup.context and progress.start is not None:
        active = result.partition.slices[1]
        overlaps = progress.start[:, active].T @ setup.context.integrals.overlap @ result.point[:, active]
        angles = tuple(principal_angles(overlaps).tolist())
    symmetry = symmetry_report(setup.occupations, result.orbitals) if setup.occupations else None
    return replace(
        result,
        molecule=job.molecule,
        basis=setup.basis,
        driver=job.driver,
        symmetry=symmetry,
        active_space_angles=angles,
    )
