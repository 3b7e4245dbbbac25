"""The loop of a geometry optimisation."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from pathlib import Path

from flagcore.base.errors import CalculationError, InputError
from flagcore.io.lock import locked
from flagcore.job.job import Job
from flagcore.job.named_files import check_not_named
from flagcore.optimise.log import Observer
from flagcore.paths.continuation import set_up_movable
from flagcore.paths.nuclei.files import Files
from flagcore.paths.nuclei.optimisation import PURPOSE, Optimisation
from flagcore.paths.nuclei.stepper import geometric
from flagcore.paths.nuclei.target import Target
from flagcore.protocols.failures import described
from flagcore.results.result import Interrupted, Result
from flagcore.results.units import unit_warnings
from flagcore.setup.hosts import Setup


def optimize(
    job: Job,
    *,
    crossing: Sequence[int] | None = None,
    max_steps: int = 100,
    convergence: str = "normal",
    displace: bool = True,
    trajectory: str | Path | None = None,
    observers: Sequence[Observer] = (),
    executor: Executor | None = None,
    checkpoint: str | Path | None = None,
    restart: bool = False,
) -> Result:
    """Move the nuclei to a minimum of the job's energy, or to the lowest point of the `crossing` of two states.

    States are counted from 1 at the job's geometry, as `root` is, and then followed by their overlap.
    `convergence` is "loose", "normal" or "tight". The lowest curvature is tested at the end, and with
    `displace`, a saddle is left. The XYZ file `trajectory` gains a
    frame at each step. The other arguments are those of `run`. This needs geomeTRIC, of the extra `engine`.

    The result is that at the last geometry, `Result.molecule`. `Result.optimization` has the steps, and
    `Result.failure` says if they did not converge. Ctrl-C raises `Interrupted` with such a result.
    """
    target = Target(crossing, max_steps, convergence, displace)
    paths = [None if path is None else Path(path) for path in (trajectory, checkpoint)]
    return optimize_geometry(job, target, Files(paths[0], paths[1], restart), observers, executor)


def optimize_geometry(
    job: Job,
    target: Target,
    files: Files,
    observers: Sequence[Observer],
    executor: Executor | None,
    prepare: Callable[[Setup], None] = lambda _: None,
) -> Result:
    """`optimize`, where `prepare` is handed the first set-up before any integral."""
    if files.trajectory:
        check_not_named(files.trajectory, job)
    with locked(files.checkpoint):
        return _optimized(job, target, files, observers, executor, prepare)


def _optimized(
    job: Job,
    target: Target,
    files: Files,
    observers: Sequence[Observer],
    executor: Executor | None,
    prepare: Callable[[Setup], None],
) -> Result:
    first = target.first_job(job)
    geometric()
    with set_up_movable(first, PURPOSE) as setup:
        optimisation, roots = Optimisation(setup, target, files, observers), target.first_roots(first)
        stored = files.open(setup, roots, optimisation.note)
        prepare(setup)
        optimisation.note(*unit_warnings(job.molecule), *setup.notes)
        if not roots and len(first.options.weights) > 1:
            optimisation.note("without a root, the geometry is that of the average over the states")
        start = None if stored else optimisation.first(setup, roots, executor)
    if start and (failure := start.point.result.failure):
        return optimisation.outcome(start.point.result, 0, f"step 0: {failure}")
    try:
        if stored:
            optimisation.resume(stored)
        elif start:
            optimisation.add(start)
        fault = optimisation.run()
    except KeyboardInterrupt:
        if optimisation.base is None:
            raise Interrupted(start.point.result if start else None) from None
        raise Interrupted(optimisation.end("interrupted")) from None
    except Exception as error:  # whatever breaks down, the geometry so far is worth keeping
        if optimisation.base is None:
            raise
        cause = error if isinstance(error, CalculationError | InputError) else described(error)
        return optimisation.end(f"step {len(optimisation.steps)} failed: {cause}")
    return optimisation.end(fault)
