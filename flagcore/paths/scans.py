"""A path of geometries, each started from the orbitals of those before it."""

from collections.abc import Iterator, Sequence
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
from flagcore.optimise.log import Log, Milestone, Observer
from flagcore.paths.following import order_notes
from flagcore.paths.held_symmetry import HeldSymmetry
from flagcore.paths.rigid_scan import RigidScan
from flagcore.paths.scan_symmetry import scan_groups
from flagcore.paths.surface import Surface, with_own_tolerance
from flagcore.protocols.registry import registry
from flagcore.results.result import Interrupted, Result
from flagcore.results.units import unit_warnings
from flagcore.results.writing import tagged

_STATES_IN_A_LINE = 4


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
    return tagged(path, f"point-{number}")


def at_geometry(molecule: Molecule, geometry: Any, number: int, charges: Array) -> Molecule:
    try:
        check_distances(charges, moved := molecule.at(geometry))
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
) -> Iterator[Result]:
    """Yield the result of each point."""
    charges = np.array(job.options.point_charges)
    molecules = [at_geometry(job.molecule, geometry, n, charges) for n, geometry in enumerate(geometries, 1)]
    # A scan stretches bonds on purpose, so its unit is in doubt only if every geometry of the input says so.
    given = [job.molecule] if isinstance(geometries, RigidScan) else molecules
    doubts = [unit_warnings(job.molecule, molecule.geometry) for molecule in given]
    said, held = doubts[0] if doubts and all(doubts) else [], None
    if molecules and job.options.symmetric:
        groups, sites, remarks = scan_groups(job, given[0].geometry, [each.geometry for each in molecules])
        said, held = [*said, *remarks], HeldSymmetry(groups[0], sites.at(molecules[0].geometry))
    if job.orbitals and isinstance(geometries, RigidScan):
        job = replace(job, orbitals=_carried(job.orbitals, job.molecule, molecules[0]))
    log, before = Log(observers), None
    with (
        locked(checkpoint),
        Surface(with_own_tolerance(job), observers=observers, executor=executor) as surface,
    ):
        surface._symmetry, surface._first_notes = held, said
        for number, molecule in enumerate(molecules, 1):
            file = numbered(Path(checkpoint), number) if checkpoint else None
            point = surface.at(molecule.geometry, checkpoint=file, restart=restart)
            result = point.result
            if before and point.carried_overlaps is not None:
                result = replace(
                    result, notes=(*result.notes, *order_notes(point.carried_overlaps, before, result))
                )
            if isinstance(geometries, RigidScan):
                coordinate = {
                    "label": geometries.label,
                    "value": geometries.values[number - 1],
                    "unit": geometries.unit,
                }
                result = replace(result, scan={"coordinate": coordinate})
            before = before if result.failure else result
            shown = (*said, *surface.notes)
            yield result
            log.announce(Milestone(_line(result, number, len(molecules)), "scan", number, len(molecules)))
            for line in _state_lines(result):
                log.announce(Milestone(line, "scan", number, len(molecules)))
            for note in result.notes:
                if note not in shown:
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


def _state_lines(result: Result) -> list[str]:
    """Every state's energy, and with a correction the corrected ones."""
    rows = {"CASSCF": (result.states, result.state_energies)}
    if corrected := result.correction:
        rows[corrected["name"].upper()] = corrected.get("states", result.states), corrected["state_energies"]
    lines = []
    for title, (states, energies) in rows.items() if len(result.states) > 1 else ():
        cells = [
            f"{state['name'] or state['number']:>3} {energy:.8f}"
            for state, energy in zip(states, energies, strict=True)
        ]
        lines += [
            f"  {title:<7}{'  '.join(cells[k : k + _STATES_IN_A_LINE])}"
            for k in range(0, len(cells), _STATES_IN_A_LINE)
        ]
    return lines
