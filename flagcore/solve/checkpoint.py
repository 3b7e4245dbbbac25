"""The checkpoint file: a listener that keeps it up to date, and the way back from it.

The stored keys are those of format 1, whatever the names in the code.
"""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.io import hdf5
from flagcore.io.atomic import check_writable, remove_drafts, write_bytes
from flagcore.io.checkpoint_orbitals import FORMAT_VERSION, checked_format, stored_basis
from flagcore.io.lock import locked
from flagcore.job.job import Job
from flagcore.optimise.acceleration import FockShift
from flagcore.optimise.curvature import Mode
from flagcore.optimise.log import Accepted, CurvatureTested, Event, Iteration, StartFinished
from flagcore.optimise.restart import Position
from flagcore.protocols.model import Orbitals
from flagcore.protocols.problem import stage_of, with_frozen_ci
from flagcore.setup.automatic_size import needs_size
from flagcore.setup.prepared import IntegralSetup
from flagcore.solve.calculation import Calculation
from flagcore.solve.checkpoint_identity import identity, origin, other_keys, other_origin, same_molecule
from flagcore.solve.restraints.judgement import restore_baseline, stored_baseline
from flagcore.solve.search.minima import EndPoint
from flagcore.solve.search.starts import StartResult

_POSITION_KEYS = (
    "point",
    "model",
    "energy",
    "memory",
    "correction",
    "mode",
    "confirmed",
    "saddle",
    "ci",
    "energy_error",
)
_COUNT_KEYS = ("iterations", "recorded", "evaluations", "random")


@dataclass
class Checkpoint:
    path: Path
    calculation: Calculation
    position: Position | None = None
    writable: bool = True
    origin: dict[str, str] | None = None
    selection: str | None = None

    @contextmanager
    def following(self, restart: bool) -> Iterator[None]:
        """Go on from the file if asked. Inside, it is written at every point that a restart could take up."""
        check_writable(self.path)
        with locked(self.path):
            self._open(restart)
            listeners = self.calculation.run.log.listeners
            listeners.append(self._listen)
            try:
                yield
            finally:
                listeners.remove(self._listen)

    def _open(self, restart: bool) -> None:
        log = self.calculation.run.log
        self.origin, self.selection = origin(self.calculation.setup), self.calculation.setup.selection
        if self.path.exists() and self.path.stat().st_size:
            tree = checked_format(hdf5.decode(self.path), self.path)
            if restart:
                self._restore(tree)
            elif not tree["finished"]:
                raise InputError(f"{self.path} holds an unfinished run; go on with --restart, or delete it")
        elif restart:
            log.announce(f"there is no checkpoint {self.path} yet, so this is a fresh start")
        remove_drafts(self.path)

    def _listen(self, event: Event) -> None:
        last = self.position
        if isinstance(event, Accepted):
            added, here, ci = event.problem.correction, event.evaluation, None
            if here and (model := with_frozen_ci(event.problem, here)):
                ci = model.stored_ci(here)
            self._move_to(
                replace(
                    last or Position(point=event.point, model=""),
                    point=event.point,
                    model=stage_of(event.problem),
                    energy=event.energy,
                    memory=event.memory if hdf5.is_plain(event.memory) else None,
                    correction=(*added.matrices, added.constant) if isinstance(added, FockShift) else None,
                    saddle=last.saddle if last and last.saddle is not None else event.saddle,
                    ci=ci if hdf5.is_plain(ci, whole=True) else None,
                    energy_error=here.energy_error if here else 0.0,
                )
            )
        elif isinstance(event, CurvatureTested) and last:
            self.position = replace(last, mode=event.mode, confirmed=event.confirmed)
            if event.mode:
                self._move_to(self.position)
        elif isinstance(event, StartFinished):
            self.save()

    def _move_to(self, position: Position) -> None:
        run = self.calculation.run
        self.position = replace(
            position,
            iterations=run.budget.used,
            recorded=len(run.log.history),
            evaluations=dict(self.calculation.setup.plan.reported.tally),
            random=dict(run.random.bit_generator.state),
        )
        self.save()

    @cached_property
    def _basis(self) -> dict[str, Any] | None:
        setup = self.calculation.setup
        if not (setup.basis and isinstance(setup, IntegralSetup)):
            return None
        return stored_basis(setup.basis, sum(setup.context.host.electrons))

    def save(self, final: Orbitals | None = None) -> None:
        """A run that is finished gives its `final` orbitals, which a search may have found far from here."""
        calculation, log = self.calculation, self.calculation.run.log
        if (position := self.position) is None:
            return
        mode = position.mode and (
            position.mode.curvature,
            position.mode.vector,
            position.mode.settled,
            position.mode.point,
        )
        rows = log.history[: position.recorded]
        tree = {
            "format_version": FORMAT_VERSION,
            "finished": final is not None,
            **identity(calculation.setup),
            "origin": self.origin,
            "selection": self.selection,
            "basis": self._basis,
            "result": final and {"coefficients": final.coefficients, "occupations": final.occupations},
            "start": calculation.guess,
            "baseline": stored_baseline(calculation.setup),
            "guess_evaluations": dict(calculation.setup.guess_tally),
            "position": {key: vars(position)[key] for key in _POSITION_KEYS + _COUNT_KEYS} | {"mode": mode},
            "history": [(r.iteration, r.energy, r.gradient_norm, r.model, r.evaluations) for r in rows],
            "endings": {str(number): _stored_start(start) for number, start in calculation.starts.items()},
        }
        try:
            write_bytes(self.path, hdf5.encode(tree))
        except OSError as error:
            # The run is worth more than its checkpoint, and the disk may have room again later.
            if self.writable:
                log.note(f"the checkpoint could not be written: {error.strerror}")
            self.writable = False

    def _restore(self, tree: dict[str, Any]) -> None:
        calculation, setup, run = self.calculation, self.calculation.setup, self.calculation.run
        own, stored = identity(setup), tree["position"]
        other = other_keys(tree["job"], own["job"])
        if other := other or other_origin(
            setup, tree.get("origin"), run.log.note, bool(stored.get("energy_error"))
        ):
            raise InputError(f"the checkpoint {self.path} is of another job: they differ in {', '.join(other)}")
        memory = stored["memory"] if tree["walk"] == own["walk"] else None
        position = Position(**stored | {"memory": memory, "mode": stored["mode"] and Mode(*stored["mode"])})
        self.origin, self.position = tree.get("origin"), position
        if not self.selection and (chosen := tree.get("selection")):
            self.selection = chosen
            run.log.note(chosen)
        calculation.guess, calculation.resumed, run.budget.used = tree["start"], position, position.iterations
        restore_baseline(setup, tree.get("baseline"))
        if tree["search"] == own["search"]:
            calculation.starts = {int(number): _start(start) for number, start in tree["endings"].items()}
        run.log.history.extend(Iteration(*row) for row in tree["history"])
        run.random.bit_generator.state = position.random or run.random.bit_generator.state
        setup.guess_tally.clear()  # a size that was chosen again is counted in the file already
        setup.guess_tally.update(tree["guess_evaluations"])
        setup.plan.reported.tally.update(position.evaluations)
        run.log.announce(f"going on from iteration {position.iterations} of {self.path}")


def with_stored_size(job: Job, checkpoint: str | Path | None) -> Job:
    """The job with the size that its interrupted run chose, so that a restart does not choose again."""
    if not (checkpoint and needs_size(job) and (path := Path(checkpoint)).is_file() and path.stat().st_size):
        return job
    tree = checked_format(hdf5.decode(path), path)
    if not (tree.get("selection") and same_molecule(job, tree["job"])):
        return job
    return job.with_active_space(*json.loads(tree["job"]["active_space"]))


def _stored_start(start: StartResult) -> dict[str, Any]:
    stored: dict[str, Any] = {
        "evaluations": dict(start.evaluations),
        "guess_evaluations": dict(start.guess_evaluations),
    }
    if found := start.found:
        orbitals = found.orbitals
        stored |= {"energy": found.energy, "gradient_norm": found.gradient_norm, "irreps": orbitals.irreps}
        stored["unfinished"] = start.unfinished
        stored |= {
            key: np.asarray(getattr(orbitals, key)) for key in ("coefficients", "energies", "occupations")
        }
    return stored


def _start(stored: dict[str, Any]) -> StartResult:
    found = None
    if "energy" in stored:
        orbitals = Orbitals(
            stored["coefficients"], stored["energies"], stored["occupations"], irreps=stored["irreps"]
        )
        found = EndPoint(stored["energy"], stored["gradient_norm"], orbitals)
    counts = Counter[str](stored["evaluations"]), Counter[str](stored["guess_evaluations"])
    return StartResult(found, *counts, unfinished=stored.get("unfinished", False))
