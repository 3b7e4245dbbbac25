"""Rounds of starts, until they stop finding lower minima."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice, repeat

from flagcore.job.named_files import portable
from flagcore.models.symmetry.occupations import AllowedOccupations, IrrepOccupations
from flagcore.optimise.acceleration import HANDOVER
from flagcore.optimise.log import Candidate, Log, Milestone, StartFinished
from flagcore.protocols.failures import described
from flagcore.setup.prepared import IntegralSetup
from flagcore.solve.executors import InProcess
from flagcore.solve.search.minima import SAME_MINIMUM, EndPoint, MinimaPool
from flagcore.solve.search.starts import SOFTEST, Start, StartResult, run_start
from flagcore.solve.search.workers import SetupPool


@dataclass(frozen=True)
class Effort:
    """The `guesses` to start from first; when to stop, as in the options of a search; how far to converge each
    start; and whether to try basin `hops` at random, beside other occupations of the irreps.
    """

    guesses: Sequence[str]
    budget: float
    patience: int
    tolerance: float = HANDOVER
    hops: bool = True


@dataclass
class MultistartReport:
    """`unfinished` are the last points of starts that ran out of iterations, or stalled."""

    minima: list[EndPoint]
    unfinished: list[EndPoint] = field(default_factory=list)
    evaluations: Counter[str] = field(default_factory=Counter)
    starts: int = 0
    dropped: int = 0
    failed: int = 0


@dataclass
class Runner:
    """Runs starts on an `executor`. Those that are `finished`, perhaps before a restart, are not run again."""

    executor: Executor = field(default_factory=InProcess)
    log: Log = field(default_factory=Log)
    finished: dict[int, StartResult] = field(default_factory=dict)
    workers: SetupPool = field(default_factory=SetupPool)

    def results(self, setup: IntegralSetup, starts: list[Start]) -> Iterator[tuple[int, StartResult | None]]:
        """By number, in order; None for a start that failed."""
        local = isinstance(self.executor, InProcess)
        # In this process a start runs only when it is due, so each is saved before the next begins.
        pending = {
            start.number: partial(run_start, setup, start)
            if local
            else self.executor.submit(self.workers, replace(start, job=portable(start.job))).result
            for start in starts
            if start.number not in self.finished
        }
        for number in (start.number for start in starts):
            if number in pending:
                try:
                    self.finished[number] = pending[number]()
                except Exception as error:
                    self.log.notes.append(f"start {number + 1} of the search failed: {described(error)}")
                self.log.emit(StartFinished())
            yield number, self.finished.get(number)


def multistart(
    setup: IntegralSetup,
    known: Iterable[EndPoint],
    effort: Effort,
    runner: Runner,
    offer: bool = False,
) -> MultistartReport:
    """Descend from guesses and basin hops, in rounds, to add to the `known` minima.

    Starts of one round do not see each other, so the outcome does not depend on the number of workers. With
    `offer`, what they find counts as the run's best so far.
    """
    job, width, guesses, log = setup.job, setup.job.options.search.width, effort.guesses, runner.log
    pool = MinimaPool(setup.overlap, list(known))
    report, fruitless = MultistartReport(pool.minima), 0
    tried: set[IrrepOccupations] = set()
    origins = chain(guesses, repeat(None))
    while (left := int(effort.budget) - report.evaluations.total()) >= 2 * width:
        # Where every start ends in one place, less evidence is needed.
        varied = len(pool.minima) > 1 or report.dropped or report.unfinished or setup.occupations
        if report.starts >= len(guesses) and fruitless >= effort.patience // (1 if varied else 2):
            break
        minima, iterations = tuple(replace(minimum, tested=None) for minimum in pool.minima), left // width - 1
        starts = [
            Start(job, number, guess if guess or minima else guesses[0], minima, iterations, effort.tolerance)
            for number, guess in enumerate(islice(origins, width), report.starts)
        ]
        if setup.occupations and minima:
            starts = _with_patterns(starts, setup.occupations, tried, effort.hops)
        if not starts:
            break
        for number, result in runner.results(setup, starts):
            report.starts, fruitless = number + 1, fruitless + 1
            report.evaluations += result.evaluations if result else Counter()
            if result is None:
                report.failed, text = report.failed + 1, "failed"
            elif (found := result.found) is None:
                report.dropped, text = report.dropped + 1, "dropped"
            elif result.unfinished:
                report.unfinished.append(found)
                text = f"{found.energy:.6f}, not converged"
            else:
                if not pool.minima or found.energy < pool.minima[0].energy - _gain(found):
                    fruitless = 0
                pool.add(found)
                text = f"{found.energy:.6f}, lowest {pool.minima[0].energy:.6f}"
                if offer:
                    orbitals = partial(replace, found.orbitals)
                    log.emit(Candidate(found.energy, found.gradient_norm, setup.plan.cheapest.label, orbitals))
            expected = report.starts + max(effort.patience - fruitless, 0)
            log.announce(Milestone(f"start {report.starts}: {text}", "search", report.starts, expected))
    return report


def _gain(found: EndPoint) -> float:
    """A smaller gain may only be the better convergence of a known minimum."""
    return max(SAME_MINIMUM, found.gradient_norm**2 / (2 * SOFTEST))


def _with_patterns(
    starts: list[Start], occupations: AllowedOccupations, tried: set[IrrepOccupations], hops: bool
) -> list[Start]:
    """Two hops of three go to the likeliest occupations that are not yet in `tried`, and are added there.

    Without `hops` all do, and those for which no occupations are left are not made.
    """
    known = starts[0].known
    tried.update(occupations.pattern(found.orbitals.coefficients) for found in known)
    fresh = (p for p in occupations.alternatives(known[0].orbitals, len(tried) + len(starts)) if p not in tried)
    starts = [
        replace(s, pattern=next(fresh, None)) if s.guess is None and (s.number % 3 or not hops) else s
        for s in starts
    ]
    tried.update(start.pattern for start in starts if start.pattern)
    return [start for start in starts if hops or start.guess or start.pattern]


def all_guesses(setup: IntegralSetup) -> list[str]:
    atomic = setup.context.atoms
    if setup.job.options.active_space:
        return ["uno", "avas", "rhf", "smeared"] if atomic else ["uno", "rhf"]
    return ["smeared", "huckel", "minao", "core"] if atomic else ["core"]
