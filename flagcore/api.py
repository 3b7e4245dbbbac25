"""The typed API: job → adapter → model → guess → solver → stability → result."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flagcore.assembly import Setup, set_up
from flagcore.errors import InputError
from flagcore.job import Job
from flagcore.linalg import Array
from flagcore.optimise import goals
from flagcore.optimise.plan import Plan, make_plan
from flagcore.optimise.progress import Observer, Progress
from flagcore.options import Options, merged, validated
from flagcore.protocols.model import CanonicalModel, EnergyModel, Evaluation, Orbitals
from flagcore.resources import available_threads, controlled_threads
from flagcore.result import Result


def run(job: Job, *, observers: Sequence[Observer] = ()) -> Result:
    """Run a job. Bad input raises InputError; a run that ends returns, and `Result.failure` tells how."""
    return run_setup(set_up(job), observers)


def minimise(
    model: EnergyModel, start: Array, *, observers: Sequence[Observer] = (), **keywords: Any
) -> Result:
    """Optimise a model of your own from the orbitals `start`, with the keywords of a job."""
    options = validated(Options, merged(keywords))
    if options.goal == "lowest":
        raise InputError("goal 'lowest' needs a job, because it tries several guesses and bases")
    plan, progress = make_plan(model, options), Progress(options.max_iterations, observers)
    with controlled_threads(options.threads or available_threads()):
        return _result(plan, _reach(plan, start, progress), progress, Counter())


def run_setup(setup: Setup, observers: Sequence[Observer]) -> Result:
    options, plan = setup.job.options, setup.plan
    progress = Progress(options.max_iterations, observers)
    with controlled_threads(options.threads or available_threads()):
        progress.announce(f"guess: {options.guess['name']}")
        start = setup.start()
        outcome = _reach(plan, start, progress)
        result = _result(plan, outcome, progress, setup.guess_tally)
    return replace(result, molecule=setup.job.molecule, basis=setup.basis)


def _reach(plan: Plan, start: Array, progress: Progress) -> goals.Outcome:
    if progress.spent:
        return goals.evaluate_only(plan, start, progress)
    random = np.random.default_rng(plan.options.seed)
    walk = goals.setting_out(plan, start, progress, random)
    if plan.options.goal == "stationary":
        return goals.stationary(plan, walk, progress)
    return goals.minimum(plan, walk, progress, random)


def describe(model: EnergyModel, evaluation: Evaluation) -> Orbitals:
    if isinstance(model, CanonicalModel):
        return model.canonical(evaluation)
    partition = model.partition
    occupations = np.repeat([2.0, 1.0, 0.0], [partition.internal, partition.active, partition.external])
    return Orbitals(evaluation.point, np.zeros(partition.size), occupations)


def _result(plan: Plan, outcome: goals.Outcome, progress: Progress, guess_tally: Counter[str]) -> Result:
    problem = plan.reported
    return Result(
        energy=outcome.evaluation.energy,
        gradient_norm=outcome.evaluation.gradient_norm,
        stop=outcome.stop,
        stable=outcome.stable,
        lowest_curvature=outcome.curvature,
        partition=problem.partition,
        orbitals=describe(problem.model, outcome.evaluation),
        iterations=progress.iterations,
        history=tuple(progress.history),
        evaluations={"exact": 0, "fitted": 0, **problem.tally},
        guess_evaluations={"exact": 0, "fitted": 0, **guess_tally},
        options=plan.options.model_copy(update=plan.choices).model_dump(mode="json"),
        notes=tuple(progress.notes),
    )
