"""One geometry: guess → optimiser → verdict → properties → result."""

from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from flagcore.base.errors import CalculationError, InputError
from flagcore.base.linalg import Array
from flagcore.base.resources import controlled_threads, granted_cores, thread_count
from flagcore.host.fitted import DeferredIntegrals
from flagcore.host.solvated import in_vacuum
from flagcore.optimise.driver import Stop
from flagcore.optimise.goals import GoalState, initial_state, reach
from flagcore.optimise.log import Log
from flagcore.optimise.plan import Plan
from flagcore.optimise.restart import restored_state
from flagcore.properties.assembling import best_so_far, reached, symmetry_remarks, with_job
from flagcore.properties.corrections import with_correction
from flagcore.properties.derivatives import KnownDerivatives, asked_pairs, with_derivatives
from flagcore.properties.open_shells import with_open_shells
from flagcore.properties.plugins import with_plugin_properties
from flagcore.properties.standard import with_standard_properties
from flagcore.properties.states import JobStates
from flagcore.protocols.abilities import PreparableIntegrals
from flagcore.protocols.probing import supports
from flagcore.results.result import Interrupted, Minimum, Result
from flagcore.setup.derivative_sources import HostGradient
from flagcore.setup.prepared import IntegralSetup, Setup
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
    result, states = converge(calculation, executor, checkpoint, restart)
    return finish(result, calculation.setup, states, KnownDerivatives(result, states.end), calculation.run.log)


def converge(
    calculation: Calculation, executor: Executor | None, checkpoint: str | Path | None, restart: bool
) -> tuple[Result, JobStates]:
    """The result as far as the orbitals and all that is cheap, and its states."""
    if restart and checkpoint is None:
        raise InputError("a restart needs the checkpoint to go on from")
    setup, file = calculation.setup, None if checkpoint is None else Checkpoint(Path(checkpoint), calculation)
    with file.following(restart) if file else nullcontext(), controlled_threads(setup.job.options.threads):
        calculation.run.log.note(*setup.notes)
        _prepare_exact_integrals(setup)
        try:
            result, states = _result(calculation, executor or InProcess())
        except KeyboardInterrupt:
            raise Interrupted(best_so_far(calculation)) from None
        if file and not result.failure:
            file.save(result.orbitals)
    return result, states


def finish(result: Result, setup: Setup, states: JobStates, known: KnownDerivatives, log: Log) -> Result:
    """Add the derivatives, the correction and the properties. If one breaks down, the rest is delivered."""
    try:
        with controlled_threads(setup.job.options.threads):
            if isinstance(setup, IntegralSetup) and setup.job.options.spin_coupling:
                result = with_open_shells(result, setup, states.end)
            if setup.derivatives and result.converged:
                result = _with_asked_derivatives(result, setup, known, log)
            result = replace(result, evaluations={**result.evaluations, **setup.plan.reported.tally})
            if isinstance(setup, IntegralSetup) and setup.correction and not result.failure:
                log.announce(f"correction: {setup.correction.name}")
                result, states = with_correction(result, setup.correction, states)
            if isinstance(setup, IntegralSetup) and setup.properties and not result.failure:
                # A correction is done with its share, and the integrals leave a quarter of theirs for work.
                memory = setup.context.memory // 4 + (
                    setup.correction.context.memory if setup.correction else 0
                )
                result = with_plugin_properties(result, setup.properties, states.guarded(memory), log)
    except KeyboardInterrupt:  # the converged orbitals are better than any on the way
        raise Interrupted(replace(result, stop=Stop.INTERRUPTED)) from None
    return result


def _with_asked_derivatives(result: Result, setup: Setup, known: KnownDerivatives, log: Log) -> Result:
    assert setup.derivatives
    log.announce("nuclear derivatives")
    pairs = asked_pairs(setup.job, result)
    try:
        known.compute(pairs, setup.derivatives, setup.job, setup.plan)
    except CalculationError as error:
        return replace(result, fault=result.fault or str(error))
    return with_derivatives(result, pairs, known)


def _prepare_exact_integrals(setup: Setup) -> None:
    """On idle cores, and only once the fitted ones are in use: a run that fails on its input leaves no work."""
    options = setup.job.options
    # Extra threads are for a run that has all the cores anyway. A search needs the memory for its starts.
    if (
        isinstance(setup, IntegralSetup)
        and not setup.plan.goal.searches
        and thread_count(options.threads) >= granted_cores() > 1
    ):
        exact, fitted = in_vacuum(setup.integrals.reported), in_vacuum(setup.integrals.stand_in)
        if supports(exact, PreparableIntegrals) and supports(fitted, DeferredIntegrals):
            if setup.selection:  # choosing the active space has used them
                exact.prepare()
            else:
                fitted.on_first_use(exact.prepare)


def _result(calculation: Calculation, executor: Executor) -> tuple[Result, JobStates]:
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
    if isinstance(setup, IntegralSetup) and plan.goal.searches and not shared.budget.spent:
        outcome, minima = lowest(setup, state, shared, calculation.starts, executor)
    else:
        outcome = reach(plan, state(plan), shared)
    if isinstance(setup, IntegralSetup):
        outcome = restore_requested(setup, calculation.guess, outcome, minima, shared)
    shared.log.notes.extend(symmetry_remarks(setup, outcome))
    result = replace(reached(plan, outcome, shared), minima=tuple(minima))
    states = JobStates.of(setup, outcome.evaluation, result.orbitals)
    return with_standard_properties(with_job(result, calculation), setup, states), states
