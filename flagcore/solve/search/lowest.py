"""The goal `lowest`: the job's own minimum, a multistart, a test of what it found, and the refinement."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import replace
from operator import attrgetter

import numpy as np

from flagcore.base.linalg import Array
from flagcore.optimise.acceleration import preconverge
from flagcore.optimise.driver import Budget, Run, Stop, begin
from flagcore.optimise.goals import GoalState, Phase, preconverged, reach
from flagcore.optimise.plan import Plan
from flagcore.optimise.saddles import Tested, leave_saddles
from flagcore.optimise.verdict import Outcome
from flagcore.results.result import Minimum
from flagcore.setup.prepared import IntegralSetup
from flagcore.solve.search.minima import SAME_MINIMUM, EndPoint, MinimaPool
from flagcore.solve.search.multistart import Effort, MultistartReport, Runner, all_guesses, multistart
from flagcore.solve.search.small_basis import project_up, smaller_basis
from flagcore.solve.search.starts import StartResult

_LISTED = 6
_PROJECTED, _PROJECTION_WINDOW = 3, 0.02
_FINALISTS, _TIE = 3, 5e-4
"""Fitted integrals and loose convergence can put minima that lie this close in the wrong order."""


def lowest(
    setup: IntegralSetup,
    first_state: Callable[[Plan], GoalState],
    run: Run,
    finished: dict[int, StartResult],
    executor: Executor,
) -> tuple[Outcome, list[Minimum]]:
    """The lowest minimum found, and all of them. `finished` holds the starts that are done, by number."""
    # Minima can be told apart and tested only at a small gradient.
    setup = replace(setup, plan=(plan := setup.plan.tightened()))
    with smaller_basis(setup) or nullcontext() as small:
        # The same steps as the goal `minimum`, so that the search cannot end above it.
        own = preconverged(plan, first_state(plan), run)
        if own.at.iterate.stop is Stop.MAX_ITERATIONS or not plan.reported.partition.dimension:
            return reach(plan, own, run), []
        # A restart goes through the rest again, but for the finished starts.
        run = run.trial()
        with closing((runner := Runner(executor, run.log, finished)).workers):
            return _search(setup, small, own.at, run, runner)


def _search(
    setup: IntegralSetup, small: IntegralSetup | None, own: Tested, run: Run, runner: Runner
) -> tuple[Outcome, list[Minimum]]:
    plan, search = setup.plan, setup.job.options.search
    first = (
        [EndPoint.at(plan.cheapest.model, own.iterate.evaluation, tested=own)] if own.iterate.converged else []
    )
    effort = Effort(all_guesses(setup), search.budget, search.patience)
    report = multistart(small or setup, [] if small else first, effort, runner, offer=not small)
    runner.workers.close()  # the exact integrals need the memory
    plan.reported.tally.update(report.evaluations)

    pool, open_ends = MinimaPool(setup.overlap, first if small else []), []
    window, limit = (_PROJECTION_WINDOW, _PROJECTED) if small else (search.window, _LISTED)
    least = report.minima[0].energy if report.minima else np.inf
    # A start that was cut short below every minimum leads to a lower one, so it is finished beyond the budget.
    promising = sorted((found for found in report.unfinished if found.energy < least), key=attrgetter("energy"))
    for rank, found in (*enumerate(report.minima), *enumerate(promising)):
        if found.tested:
            pool.add(found)
        elif rank < limit and found.energy <= least + window:
            run.log.announce(f"testing the point found at {found.energy:.6f}")
            point = project_up(found.orbitals, small, setup) if small else found.orbitals.coefficients
            tested = _test(plan, point)
            if tested.iterate.converged:
                pool.add(EndPoint.at(plan.cheapest.model, tested.iterate.evaluation, found.hits, tested))
            else:
                open_ends.append(tested.iterate.evaluation.energy)
    run.log.notes.append(_account(report, len(promising[:limit]), small))
    outcome, minima = _refine_lowest(plan, pool, own, run)
    answer = pool.minima[0].energy if pool.minima else own.iterate.evaluation.energy
    if outcome.fault:  # the cause of whatever else went wrong
        return outcome, minima
    if (depth := answer - min(open_ends, default=np.inf)) > _TIE:
        outcome = replace(
            outcome, fault=f"a start of the search went {1000 * depth:.1f} mEh lower, and did not converge"
        )
    if report.starts and report.failed == report.starts:
        outcome = replace(outcome, fault=f"all {report.starts} starts of the search failed; the notes say why")
    return outcome, minima


def _account(report: MultistartReport, finished: int, small: IntegralSetup | None) -> str:
    cut_short = len(report.unfinished) - finished
    remarks = [
        f"{report.dropped} were dropped as hopeless" if report.dropped else "",
        f"{cut_short} did not converge within the budget" if cut_short else "",
        f"{report.failed} failed" if report.failed else "",
    ]
    details = f" ({', '.join(filter(None, remarks))})" if any(remarks) else ""
    basis = f" in {small.job.basis}" if small else ""
    return f"the lowest minimum that {report.starts} starts{basis} found{details}; a lower one may exist"


def _test(plan: Plan, point: Array) -> Tested:
    plan, run = (
        plan.loosened(),
        Run(Budget(plan.options.max_iterations), random=np.random.default_rng(plan.options.seed)),
    )
    return leave_saddles(plan, preconverge(plan, begin(plan.cheapest, point, run), run), run)


def _refine_lowest(plan: Plan, pool: MinimaPool, own: Tested, run: Run) -> tuple[Outcome, list[Minimum]]:
    """Take all that may be the lowest to the reported model."""
    bar = pool.minima[0].energy + _TIE if pool.minima else np.inf
    count = sum(minimum.energy < bar for minimum in pool.minima[:_FINALISTS])
    finalists = [(minimum.tested, minimum.hits) for minimum in pool.minima[:count] if minimum.tested]
    if own.iterate.evaluation.energy < bar and all(tested is not own for tested, _ in finalists):
        finalists.append((own, 0))
    outcomes = []
    for tested, hits in finalists:
        # The starts were converged loosely, and the job's own minimum as far as its model is of use.
        phase = Phase.CONCLUDE if tested is own and not plan.provisional else Phase.REFINE
        outcomes.append((reach(plan, GoalState(phase, tested), run), hits))
    outcomes.sort(key=lambda pair: (not pair[0].passed, pair[0].evaluation.energy))
    for other, _ in outcomes[1:]:
        if (depth := outcomes[0][0].evaluation.energy - other.evaluation.energy) > SAME_MINIMUM:
            run.log.notes.append(f"a point {1000 * depth:.2f} mEh lower could not be confirmed as a minimum")
    final = MinimaPool(pool.overlap)
    for outcome, hits in outcomes:
        if outcome.passed:
            final.add(EndPoint.at(plan.reported.model, outcome.evaluation, hits))
    minima = [
        Minimum(minimum.energy, max(minimum.hits, 1), plan.reported.label, minimum.orbitals)
        for minimum in final.minima
    ]
    # The others keep their height above the lowest, so that one list does not mix two zeros of energy.
    shift = outcomes[0][0].evaluation.energy - pool.minima[0].energy if plan.surrogate and pool.minima else 0.0
    minima += [
        Minimum(minimum.energy + shift, minimum.hits, plan.cheapest.label, minimum.orbitals)
        for minimum in pool.minima[count:]
    ]
    return outcomes[0][0], sorted(minima, key=lambda minimum: minimum.energy)
