"""One point of a path, as the sequel of another. Scans, optimisations and QCEngine all step this way."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flagcore.base.linalg import Array
from flagcore.base.resources import controlled_threads
from flagcore.calculate import calculate
from flagcore.job.job import Job
from flagcore.models.symmetry.groups import PointGroup, job_groups
from flagcore.models.symmetry.sites import Sites
from flagcore.models.symmetry.transport import transported
from flagcore.paths.continuation import jump, next_start
from flagcore.paths.following import aligned_with, overlaps_between, phases, with_phases
from flagcore.results.result import Result
from flagcore.setup.hosts import IntegralSetup
from flagcore.solve.calculation import Calculation

_REMEMBERED = 5


@dataclass(frozen=True, eq=False)
class Point:
    """A `result`, whose states are those of its CI times the `signs`, and what the next point takes from it.

    `overlaps` are ⟨state before|state here⟩, if known. `recent` are the results since the last jump.
    """

    result: Result
    symmetry: tuple[PointGroup, Sites] | None
    signs: Array
    recent: tuple[Result, ...]
    overlaps: Array | None = None


def with_size_of(before: Point, job: Job) -> Job:
    """The job with the active space that was chosen `before`."""
    size = before.result.options["active_space"]
    return job.with_active_space(*size) if size and not job.options.active_space else job


def with_group_of(before: Point, job: Job) -> Job | None:
    """The job in the point group of `before`, turned with the molecule; None if its geometry lacks that."""
    if before.symmetry is None:
        return job
    group, sites = before.symmetry
    moved = transported(group, sites, sites.at(job.molecule.geometry))
    return in_group(job, moved, sites) if moved else None


def in_group(job: Job, group: PointGroup, sites: Sites) -> Job:
    """The job with this group and its axes. They become an option only where it would find others."""
    if not job.options.point_group and group.is_same(next(job_groups(job, sites.at(job.molecule.geometry)))):
        return job
    table = {"name": group.name, "axes": (group.axes.round(14) + 0).tolist()}
    return replace(job, keywords={**job.keywords, "point_group": table})


def symmetry_of(setup: IntegralSetup) -> tuple[PointGroup, Sites] | None:
    if setup.occupations is None:
        return None
    return setup.occupations.sectors.group, Sites.of_job(setup.job, setup.basis)


def solve_point(
    calculation: Calculation,
    before: Point | None,
    executor: Executor | None = None,
    checkpoint: Path | None = None,
    restart: bool = False,
) -> Point:
    """Run a calculation from the orbitals `before`, and give its states the signs that continue those."""
    setup = calculation.setup
    assert isinstance(setup, IntegralSetup)
    if before:
        calculation.guess = next_start(before.recent, setup)
    result = calculate(calculation, executor, checkpoint, restart)
    signs, overlaps = np.ones(len(result.state_energies)), None
    if not (before and result.converged):
        return Point(result, symmetry_of(setup), signs, (result,))
    with controlled_threads(setup.job.options.threads):
        result = replace(result, jump=jump(before.result, result, setup))
        overlaps = overlaps_between(before.result, result, setup)
    if overlaps is None:
        result = aligned_with(result, before.result)
    else:
        signs = phases(before.signs[:, None] * overlaps)
        result, overlaps = with_phases(result, signs), before.signs[:, None] * overlaps * signs
    recent = (result,) if result.jump else (*before.recent, result)[-_REMEMBERED:]
    return Point(result, symmetry_of(setup), signs, recent, overlaps)
