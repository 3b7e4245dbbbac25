"""The way back to the solution that was asked for, from a minimum with other orbitals or with split states.

The free minimisation comes first. Most jobs need nothing more, and for the others it gives the energy that
`keep_active_space = false` would.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from flagcore.base.linalg import Array
from flagcore.geometry.manifolds import Flag
from flagcore.geometry.preconditioners import Sylvester
from flagcore.guesses.baseline import baseline_of
from flagcore.models.canonical import describe
from flagcore.optimise.acceleration import HANDOVER, preconverge
from flagcore.optimise.driver import Budget, Iterate, Run, Stop, begin, descend
from flagcore.optimise.goals import GoalState, Phase, reach
from flagcore.optimise.log import Log
from flagcore.optimise.newton import Newton
from flagcore.optimise.plan import Plan, Restraint
from flagcore.optimise.recycling import Recycled
from flagcore.optimise.saddles import Tested
from flagcore.optimise.verdict import Outcome
from flagcore.protocols.model import Evaluation
from flagcore.results.result import Minimum
from flagcore.setup.prepared import IntegralSetup
from flagcore.solve.restraints.degeneracy import Degeneracy
from flagcore.solve.restraints.judgement import orbital_notes
from flagcore.solve.restraints.replacement import EXCHANGED, REPLACED, largest_angle, replacements

_NO_LOWER = 1e-6
_PLATEAU = 1e-2
"""A descent with a gradient this small may be passing a saddle."""


def restore_requested(
    setup: IntegralSetup, guess: Array, free: Outcome, minima: Sequence[Minimum], run: Run
) -> Outcome:
    """`free`, or else the solution that keeps what the options say. The notes tell what differs."""
    options, outcome, notes = setup.job.options, free, run.log.notes
    degeneracy = Degeneracy.of(setup, free.evaluation)
    # The way back descends, which would leave the saddle that another goal has found.
    descends = setup.plan.seeks_minimum or not setup.plan.goal.tests_curvature
    if options.max_iterations and descends and not free.fault:
        # The way back has a budget of its own, and is in no checkpoint: a restart takes it again.
        trial = Run(Budget(run.budget.used + options.max_iterations, run.budget.used), Log(run.log.observers))
        kept = _kept(setup, degeneracy, guess, free, minima, trial)
        same = _NO_LOWER + 2 * free.evaluation.energy_error
        if kept and abs(kept.evaluation.energy - free.evaluation.energy) > same:
            if trial.log.history[-1].energy < kept.evaluation.energy - _NO_LOWER:
                trial.record(setup.plan.reported, kept.evaluation)  # the history ends at the reported point
            outcome, run.budget.used = kept, trial.budget.used
            run.log.history.extend(trial.log.history)
            notes += _what_lies_lower(setup, degeneracy, kept, free)
    if options.active_space or options.keeps_orbitals:
        end = describe(setup.plan.reported.model, outcome.evaluation).coefficients
        notes += orbital_notes(setup, guess, end)
    if degeneracy and not degeneracy.is_symmetric(outcome.evaluation):
        notes += degeneracy.faults(outcome.evaluation)
    return outcome


def _kept(
    setup: IntegralSetup,
    degeneracy: Degeneracy | None,
    guess: Array,
    free: Outcome,
    minima: Sequence[Minimum],
    run: Run,
) -> Outcome | None:
    options, end = setup.job.options, free.evaluation
    if degeneracy and options.keeps_degeneracy and not degeneracy.is_symmetric(end):
        run.log.announce("the average has lost the molecule's symmetry; looking for a solution that has it")
        start = degeneracy.symmetric_start(guess, describe(setup.plan.reported.model, end).coefficients)
        if start is not None:
            iterate = begin(setup.plan.cheapest, start, run)
            if symmetric := _restrained(setup, iterate, degeneracy.is_symmetric, run):
                return symmetric
    # A search does not say which saddles it left.
    strict = free.saddle or setup.plan.goal.searches
    if not options.keeps_orbitals or largest_angle(setup, guess, end.point) < (
        EXCHANGED / 2 if strict else REPLACED
    ):
        return None
    run.log.announce("the active space has changed; going back to the orbitals of the guess")
    others = [
        m.orbitals.coefficients
        for m in minima
        if largest_angle(setup, guess, m.orbitals.coefficients) < EXCHANGED
    ]
    ends = [_from_named(setup, start, run) for start in (guess, *others[:1])]
    return min(filter(None, ends), key=lambda outcome: outcome.evaluation.energy, default=None)


def _from_named(setup: IntegralSetup, guess: Array, run: Run) -> Outcome | None:
    """Descend. If that slides past a saddle and loses an orbital, converge on the saddle."""
    plan, flattest = setup.plan, list[Evaluation]()
    # An atomic shell is close to its stationary point, however steep the way down from there.
    plateau = np.inf if (baseline := baseline_of(setup.context)) and baseline.labels else _PLATEAU

    def watch(current: Evaluation) -> bool:
        flatter = current.gradient_norm < (flattest[-1].gradient_norm if flattest else plateau)
        if flatter and largest_angle(setup, guess, current.point) < REPLACED:
            flattest.append(current)
        return False

    iterate = descend(plan.cheapest, plan.solver, begin(plan.cheapest, guess, run), HANDOVER, run, watch)
    if flattest and largest_angle(setup, guess, iterate.evaluation.point) > REPLACED:
        saddle = _restrained(setup, Iterate(flattest[-1]), lambda _: True, run)
        if saddle and largest_angle(setup, guess, saddle.evaluation.point) < REPLACED:
            return saddle
    return _restrained(setup, Iterate(iterate.evaluation), lambda _: True, run)


def _restrained(
    setup: IntegralSetup, start: Iterate, condition: Callable[[Evaluation], bool], run: Run
) -> Outcome | None:
    """The stationary point near `start`, or a lower one that meets `condition` and keeps the named orbitals."""
    origin, options = start.evaluation.point, setup.job.options

    def allows(evaluation: Evaluation) -> bool:
        exchanged = options.keeps_orbitals and largest_angle(setup, origin, evaluation.point) > EXCHANGED
        return not exchanged and condition(evaluation)

    plan = replace(
        _in_orbitals(_unlearnt(setup.plan)), solver=Newton(), restraint=Restraint(setup.plan.solver, allows)
    )
    if not (start := preconverge(plan, start, run)).converged:
        return None
    outcome = reach(plan, GoalState(Phase.PRECONVERGE, Tested(start)), run)
    return outcome if outcome.stop is Stop.CONVERGED and condition(outcome.evaluation) else None


def _unlearnt(plan: Plan) -> Plan:
    """What a path has learnt has no symmetry, and its steps would break that of a degenerate start."""
    return plan.with_preconditioner(Sylvester()) if isinstance(plan.reported.preconditioner, Recycled) else plan


def _in_orbitals(plan: Plan) -> Plan:
    """Newton's method needs the whole Fock matrix, which the other formalisms do not offer."""
    if plan.reported.formalism == "orbitals":
        return plan
    surrogate = plan.surrogate and replace(plan.surrogate, manifold=Flag())
    return replace(plan, reported=replace(plan.reported, manifold=Flag()), surrogate=surrogate)


def _what_lies_lower(
    setup: IntegralSetup, degeneracy: Degeneracy | None, kept: Outcome, free: Outcome
) -> list[str]:
    reported, end = setup.plan.reported, kept.evaluation
    lower, way = free.evaluation, "keep_active_space = false"
    if lower.energy > end.energy:
        if kept.refused is None:
            return []
        lower, way = (
            reported.evaluate(kept.refused.point, kept.refused),
            f"{way}, with these orbitals as the guess,",
        )
    before, after = (describe(reported.model, evaluation).coefficients for evaluation in (end, lower))
    changes = [replacements(setup, before, after, EXCHANGED, ("this result", "that one"))]
    what, kind = "the active space", "A"
    if degeneracy and degeneracy.is_symmetric(end) and not degeneracy.is_symmetric(lower):
        what, kind, changes = "the symmetry of the molecule", "A broken", [*degeneracy.faults(lower), *changes]
    where = ", at a saddle point" if kept.stable is False else ""
    there = f" There {'; '.join(filter(None, changes))}." if any(changes) else ""
    depth = 1000 * (end.energy - lower.energy)
    return [
        f"{what} was kept{where}. {kind} solution lies {depth:.2f} mEh lower, at {lower.energy:.6f} Eh, "
        f"and {way} gives it.{there}"
    ]
