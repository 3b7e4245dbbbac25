"""One geometry: guess → optimiser → verdict → properties → result."""

from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.base.resources import controlled_threads, granted_cores, thread_count
from flagcore.host.fitted import DeferredIntegrals
from flagcore.host.solvated import in_vacuum
from flagcore.optimise.driver import Stop
from flagcore.optimise.goals import GoalState, initial_state, reach
from flagcore.optimise.plan import Plan
from flagcore.optimise.restart import restored_state
from flagcore.properties.assembling import best_so_far, reached, symmetry_remarks, with_job
from flagcore.properties.derivatives import HostGradient
from flagcore.properties.standard import with_further_results, with_properties
from flagcore.protocols.abilities import PreparableIntegrals
from flagcore.protocols.probing import supports
from flagcore.results.result import Interrupted, Minimum, Result
from flagcore.setup.hosts import IntegralSetup, Setup
from flagcore.solve.calculation import Calculation
from flagcore.solve.checkpoint import Checkpoint
from flagcore.solve.executors import InProcess
from flagcore.solve.restraints.requested import restore_requested
from flagcore.solve.search.default_start import default_start
from flagcore.solve.search.lowest import lowest
from flagcore.solve.wrapped_models import refuse_lost_term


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
        outcome = restore_requested(setup, calculation.guess, outcome, minima, shared)
    calculation.end = outcome.evaluation
    shared.log.notes.extend(symmetry_remarks(setup, outcome))
    result = replace(reached(plan, outcome, shared), minima=tuple(minima))
    result = with_properties(with_job(result, calculation), setup, outcome.evaluation)
    if setup.derivatives or plan.choices.get("correction"):
        shared.log.announce(
            "nuclear derivatives" if setup.derivatives else f"correction: {plan.choices['correction']['name']}"
        )
    try:
        return with_further_results(result, setup, outcome.evaluation)
    except KeyboardInterrupt:  # the converged orbitals are better than any on the way
        raise Interrupted(replace(result, stop=Stop.INTERRUPTED)) from None
