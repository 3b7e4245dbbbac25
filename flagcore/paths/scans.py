"""A path of geometries, each started from the orbitals of those before it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.host.gaussians import superimposed
from flagcore.io.lock import locked
from flagcore.job.basis import StoredOrbitals
from flagcore.job.job import Job
from flagcore.job.molecule import Molecule
from flagcore.job.point_charges import check_distances
from flagcore.optimise.log import Milestone, Observer
from flagcore.paths.continuation import moved_molecule, set_up_movable
from flagcore.paths.following import order_notes
from flagcore.paths.points import Point, in_group, solve_point
from flagcore.paths.rigid_scan import RigidScan
from flagcore.paths.scan_symmetry import scan_groups
from flagcore.protocols.registry import registry
from flagcore.results.result import Interrupted, Result
from flagcore.results.units import unit_warnings
from flagcore.setup.hosts import Setup
from flagcore.solve.calculation import Calculation
from flagcore.solve.checkpoint import with_stored_size


def scan(
    job: Job,
    geometries: Sequence[Any],
    *,
    observers: Sequence[Observer] = (),
    executor: Executor | None = None,
    checkpoint: str | Path | None = None,
    restart: bool = False,
) -> list[Result]:
    """Run `job` at each geometry, in bohr. `Result.jump` says where the solution changes abruptly.

    For a `RigidScan`, `Result.scan` has the coordinate. All points have one point group, and the signs of
    couplings and transition dipoles are continuous along the path.

    The other arguments are those of `run`. Each point has a checkpoint of its own, named after `checkpoint`.
    If Ctrl-C or an error ends the scan, the exception has the finished points in `results`.
    """
    results: list[Result] = []
    try:
        for result in scan_points(job, geometries, observers, executor, checkpoint, restart):
            results.append(result)
    except KeyboardInterrupt as error:
        interrupted = error if isinstance(error, Interrupted) else Interrupted(None)
        interrupted.results = results
        raise interrupted from None
    except Exception as error:
        vars(error)["results"] = results
        raise
    return results


def numbered(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem}.point-{number}{path.suffix}")


def at_geometry(molecule: Molecule, geometry: Any, number: int, charges: Array) -> Molecule:
    try:
        check_distances(charges, moved := moved_molecule(molecule, geometry))
        return moved
    except InputError as error:
        raise InputError(f"point {number} of the scan: {error}") from None


def scan_points(
    job: Job,
    geometries: Sequence[Any],
    observers: Sequence[Observer],
    executor: Executor | None,
    checkpoint: str | Path | None,
    restart: bool,
    prepare: Callable[[Setup], None] = lambda _: None,
) -> Iterator[Result]:
    """Yield the result of each point. `prepare` is handed the first set-up, before any integral."""
    with locked(checkpoint):
        yield from _points(job, geometries, observers, executor, checkpoint, restart, prepare)


def _points(
    job: Job,
    geometries: Sequence[Any],
    observers: Sequence[Observer],
    executor: Executor | None,
    checkpoint: str | Path | None,
    restart: bool,
    prepare: Callable[[Setup], None],
) -> Iterator[Result]:
    charges = np.array(job.options.point_charges)
    molecules = [at_geometry(job.molecule, geometry, n, charges) for n, geometry in enumerate(geometries, 1)]
    # A scan stretches bonds on purpose, so its unit is in doubt only if every geometry of the input says so.
    given = [job.molecule] if isinstance(geometries, RigidScan) else molecules
    doubts = [unit_warnings(job.molecule, molecule.geometry) for molecule in given]
    said, sites = doubts[0] if doubts and all(doubts) else [], None
    if molecules and job.options.symmetric:
        groups, sites, remarks = scan_groups(job, given[0].geometry, [each.geometry for each in molecules])
        said = [*said, *remarks]
    if job.orbitals and isinstance(geometries, RigidScan):
        job = replace(job, orbitals=_carried(job.orbitals, job.molecule, molecules[0]))
    before: Point | None = None  # the last that did not fail
    for number, molecule in enumerate(molecules, 1):
        here, file = replace(job, molecule=molecule), numbered(Path(checkpoint), number) if checkpoint else None
        here = in_group(here, groups[number - 1], sites) if sites else here
        with set_up_movable(with_stored_size(here, file) if restart else here, "a scan") as setup:
            if number == 1:
                prepare(setup)
                size = setup.job.options.active_space
                job = job.with_active_space(*size) if size else job
            calculation = Calculation.of(setup, observers, said if number == 1 else ())
            point = solve_point(calculation, before, executor, file, restart)
        result = point.result
        if before and point.overlaps is not None:
            result = replace(result, notes=(*result.notes, *order_notes(point.overlaps, before.result, result)))
        if isinstance(geometries, RigidScan):
            value = geometries.values[number - 1]
            coordinate = {"label": geometries.label, "value": value, "unit": geometries.unit}
            result = replace(result, scan={"coordinate": coordinate})
        before = before if result.failure else point
        yield result
        log = calculation.run.log
        log.announce(Milestone(_line(result, number, len(molecules)), "scan", number, len(molecules)))
        for note in result.notes:
            if note not in (*said, *setup.notes):
                log.announce(f"note: point {number}: {note}")


def _carried(orbitals: StoredOrbitals, given: Molecule, first: Molecule) -> StoredOrbitals:
    """The input's own orbitals move with its atoms to the first point, however far that is."""
    if orbitals.symbols != given.symbols:
        return orbitals
    basis = superimposed(registry().gaussian_adapter(), orbitals.basis, first.geometry)[0]
    return replace(orbitals, basis=basis)


def _line(result: Result, number: int, total: int) -> str:
    where = ", {label} {value:.6g} {unit}".format(**result.scan["coordinate"]) if result.scan else ""
    remark = f", JUMP: {result.jump}" if result.jump else ""
    remark = f", FAILED: {result.failure}" if result.failure else remark
    return f"point {number} of {total}{where.replace(' °', '°')}: {result.return_energy:.10f} Eh{remark}"
