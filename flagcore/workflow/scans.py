"""A path of geometries, each started from the orbitals of those before it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.base.resources import controlled_threads
from flagcore.io.lock import locked
from flagcore.job.job import Job
from flagcore.job.molecule import Molecule
from flagcore.job.point_charges import check_distances
from flagcore.optimise.log import Milestone, Observer
from flagcore.results.result import Interrupted, Result
from flagcore.results.units import unit_warnings
from flagcore.workflow.calculation import Calculation
from flagcore.workflow.checkpoint import with_stored_size
from flagcore.workflow.continuation import jump, moved_molecule, next_start, set_up_movable
from flagcore.workflow.following import aligned_with, order_notes, overlaps_between, phases, with_phases
from flagcore.workflow.rigid_scan import RigidScan
from flagcore.workflow.run import calculate
from flagcore.workflow.setup import IntegralSetup, Setup

_REMEMBERED = 5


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

    For a `RigidScan`, `Result.scan` has the coordinate. The sign of a coupling is continuous along the path.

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
    recent: list[Result] = []  # the converged points since the last jump
    signs = np.ones(len(job.multiplicities))  # of the states of the last of these
    for number, molecule in enumerate(molecules, 1):
        job, file = replace(job, molecule=molecule), numbered(Path(checkpoint), number) if checkpoint else None
        with set_up_movable(with_stored_size(job, file) if restart else job, "a scan") as setup:
            if number == 1:
                prepare(setup)
                job = setup.job  # what the set-up chose, such as the active space, holds for all points
            said = doubts[0] if number == 1 and all(doubts) else []
            calculation = Calculation.of(setup, observers, said)
            if recent:
                calculation.guess = next_start(recent, setup)
            result = calculate(calculation, executor, file, restart)
            if recent and result.converged:
                with controlled_threads(job.options.threads):
                    result, signs = _joined(recent[-1], signs, result, setup)
        if isinstance(geometries, RigidScan):
            value = geometries.values[number - 1]
            coordinate = {"label": geometries.label, "value": value, "unit": geometries.unit}
            result = replace(result, scan={"coordinate": coordinate})
        if not result.failure:
            recent = [result] if result.jump else [*recent, result][-_REMEMBERED:]
        yield result
        log = calculation.run.log
        log.announce(Milestone(_line(result, number, len(molecules)), "scan", number, len(molecules)))
        for note in result.notes:
            if note not in (*said, *setup.notes):
                log.announce(f"note: point {number}: {note}")


def _joined(before: Result, signs: Array, result: Result, setup: IntegralSetup) -> tuple[Result, Array]:
    """The result as the sequel of `before`, whose states have these `signs`; and the signs to go on from."""
    result = replace(result, jump=jump(before, result, setup))
    if (overlaps := overlaps_between(before, result, setup)) is None:
        return aligned_with(result, before), signs
    own = phases(signs[:, None] * overlaps)
    result = replace(with_phases(result, own), notes=(*result.notes, *order_notes(overlaps, before, result)))
    return result, signs if result.failure else own


def _line(result: Result, number: int, total: int) -> str:
    where = ", {label} {value:.6g} {unit}".format(**result.scan["coordinate"]) if result.scan else ""
    remark = f", JUMP: {result.jump}" if result.jump else ""
    remark = f", FAILED: {result.failure}" if result.failure else remark
    return f"point {number} of {total}{where.replace(' °', '°')}: {result.return_energy:.10f} Eh{remark}"
