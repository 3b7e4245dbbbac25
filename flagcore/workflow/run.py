"""The typed API: job → host → model → guess → optimiser → verdict → result."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.base.resources import controlled_threads, granted_cores, thread_count
from flagcore.host.fitted import DeferredIntegrals
from flagcore.host.solvated import in_vacuum
from flagcore.job.job import Job
from flagcore.job.option_values import validated
from flagcore.job.options import Options, merged
from flagcore.optimise.driver import Stop
from flagcore.optimise.goals import GoalState, initial_state, reach
from flagcore.optimise.log import Observer
from flagcore.optimise.plan import Plan, make_plan
from flagcore.optimise.restart import restored_state
from flagcore.protocols.abilities import PreparableIntegrals, supports
from flagcore.protocols.model import EnergyModel
from flagcore.results.result import Interrupted, Minimum, Result
from flagcore.results.units import unit_warnings
from flagcore.workflow.assembling import best_so_far, in_setting, reached, symmetry_remarks
from flagcore.workflow.calculation import Calculation, new_run
from flagcore.workflow.checkpoint import Checkpoint, with_stored_size
from flagcore.workflow.derivatives import HostGradient
from flagcore.workflow.executors import InProcess
from flagcore.workflow.keeping.requested import as_asked
from flagcore.workflow.properties import with_further_results, with_properties
from flagcore.workflow.search.default_start import default_start
from flagcore.workflow.search.lowest import lowest
from flagcore.workflow.setup import IntegralSetup, Setup, set_up
from flagcore.workflow.wrapped_models import refuse_lost_term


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
    with set_up(with_stored_size(job, checkpoint) if restart else job, observers) as setup:
        return calculate(
            Calculation.of(setup, observers, unit_warnings(job.molecule)), executor, checkpoint, restart
        )


def minimise(
    model: EnergyModel, start: Array, *, observers: Sequence[Observer] = (), **keywords: Any
) -> Result:
    """Optimise a model of your own from the orbitals `start`, with the keywords of a job."""
    options = validated(Options, merged(keywords))
    if options.goal == "lowest":
        raise InputError("goal 'lowest' needs a job, because it tries several guesses and bases")
    if (
        options.symmetric
        or len(options.weights) > 1
        or options.groups
        or options.root
        or options.couplings
        or options.correction
    ):
        raise InputError(
            "symmetry, states and corrections need a job; a model of your own must see to them itself"
        )
    for key in ("spin_coupling", "relativity", "element_basis", "point_charges", "solvent", "method_options"):
        if getattr(options, key):
            raise InputError(f"{key} needs a job; a model of your own must see to it itself")
    if options.keep_active_space:
        raise InputError("keep_active_space needs a job, because it compares orbitals by their overlap")
    plan, shared = make_plan(model, options), new_run(options, observers)
    with controlled_threads(options.threads):
        return reached(plan, reach(plan, initial_state(plan, start, shared), shared), shared)


def calculate(
    calculation: Calculation, executor: Executor | None, checkpoint: str | Path | None, restart: bool
) -> Result:
    """Take a calculation to its result. The other arguments are those of `run`."""
    if restart and checkpoint is None:
        raise InputError("a restart needs the checkpoint to go on from")
    setup, file = calculation.setup, None if checkpoint is None else Checkpoint(Path(checkpoint), calculation)
    with file.following(restart) if file else nullcontext(), controlled_threads(setup.job.options.threads):
        calculation.run.log.note(*setup.notes)
        _prepare_exact_integrals(setup)
        try:
            result = _result(calculation, executor or InProcess())
        except Interrupted:
            raise
        except KeyboardInterrupt:
            raise Interrupted(best_so_far(calculation)) from None
        if file and not result.failure:
            file.save(result.orbitals)
    return result


def _prepare_exact_integrals(setup: Setup) -> None:
    """On idle cores, and only once the fitted ones are in use: a run that fails on its input leaves no work."""
    options = setup.job.options
    # Extra threads are for a run that has all the cores anyway. A search needs the memory for its starts.
    if (
        isinstance(setup, IntegralSetup)
        and options.goal != "lowest"
        and thread_count(options.threads) >= granted_cores() > 1
    ):
        exact, fitted = in_vacuum(setup.integrals.reported), in_vacuum(setup.integrals.stand_in)
        if supports(exact, PreparableIntegrals) and supports(fitted, DeferredIntegrals):
            if setup.selection:  # choosing the active space has used them
                exact.prepare()
            else:
                fitted.on_first_use(exact.prepare)


def _result(calculation: Calculation, executor: Executor) -> Result:
    setup, shared, resumed = calculation.setup, calculation.run, calculation.resumed
    job, plan, name = setup.job, setup.plan, setup.job.options.guess["name"]
    if calculation.guess is None:
        shared.log.announce(f"guess: {job.orbitals.origin if job.orbitals and name == 'auto' else name}")
        calculation.guess = (
            default_start(setup, shared.log.announce) if isinstance(setup, IntegralSetup) else setup.start()
        )
    if isinstance(setup, IntegralSetup):
        refuse_lost_term(job, setup.context.model, calculation.guess)
    if isinstance(setup.derivatives, HostGradient):
        setup.derivatives.refuse_unknown(job, plan, calculation.guess)

    def state(plan: Plan, guess: Array = calculation.guess) -> GoalState:
        return restored_state(plan, resumed, shared) if resumed else initial_state(plan, guess, shared)

    minima: list[Minimum] = []
    if isinstance(setup, IntegralSetup) and job.options.goal == "lowest" and not shared.budget.spent:
        outcome, minima = lowest(setup, state, shared, calculation.starts, executor)
    else:
        outcome = reach(plan, state(plan), shared)
    if isinstance(setup, IntegralSetup):
        outcome = as_asked(setup, calculation.guess, outcome, minima, shared)
    calculation.end = outcome.evaluation
    shared.log.notes.extend(symmetry_remarks(setup, outcome))
    result = replace(reached(plan, outcome, shared), minima=tuple(minima))
    result = with_properties(in_setting(result, calculation), setup, outcome.evaluation)
    if setup.derivatives or plan.choices.get("correction"):
        shared.log.announce(
            "nuclear derivatives" if setup.derivatives else f"correction: {plan.choices['correction']['name']}"
        )
    try:
        return with_further_results(result, setup, outcome.evaluation)
    except KeyboardInterrupt:  # the converged orbitals are better than any on the way
        raise Interrupted(replace(result, stop=Stop.INTERRUPTED)) from None
