"""The loop of a geometry optimisation."""

import re
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

import numpy as np

from flagcore.base.errors import CalculationError, InputError
from flagcore.base.linalg import Array
from flagcore.io.lock import locked
from flagcore.job.job import Job
from flagcore.job.named_files import check_not_named
from flagcore.optimise.log import Iteration, Log, Milestone, Observer
from flagcore.protocols.failures import described
from flagcore.results.result import Interrupted, Result
from flagcore.results.units import unit_warnings
from flagcore.workflow.continuation import moved_molecule, next_start, set_up_movable
from flagcore.workflow.nuclei.files import Files, Stored
from flagcore.workflow.nuclei.stepper import Stepper, geometric
from flagcore.workflow.nuclei.steps import Step
from flagcore.workflow.nuclei.surface import Point, point_at
from flagcore.workflow.nuclei.symmetry import check_axes, symmetrised
from flagcore.workflow.nuclei.target import Target
from flagcore.workflow.setup import IntegralSetup, Setup

_PURPOSE = "a geometry optimisation"
_LOSSES = 3
"""A step that loses the state may only have been too long, so it is taken back, but not for ever."""
_NO_PULL = 1e-3
"""In 1/bohr. A force this small beside the gap means that no motion narrows it."""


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
    `convergence` is "loose", "normal" or "tight". With `displace`, a start on which no symmetry is imposed is
    moved a little, to leave a saddle; no Hessian of the nuclei is tested. The XYZ file `trajectory` gains a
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
    with set_up_movable(first, _PURPOSE) as setup:
        optimisation, roots = _Optimisation(setup, target, files, observers), target.first_roots(first)
        stored = files.open(setup, roots, optimisation.note)
        prepare(setup)
        optimisation.note(*unit_warnings(job.molecule), *setup.notes)
        if not roots and len(first.options.weights) > 1:
            optimisation.note("without a root, the geometry is that of the average over the states")
        point = None if stored else point_at(setup, roots, None, None, [optimisation.relay], executor)
    if point and point.result.failure:
        return optimisation.outcome(point.result, 0, f"step 0: {point.result.failure}")
    try:
        if stored:
            optimisation.resume(stored)
        elif point:
            optimisation.add(point)
        while not (optimisation.converged or (fault := optimisation.obstacle())):
            optimisation.advance()
    except KeyboardInterrupt:
        if optimisation.base is None:
            raise Interrupted(point.result if point else None) from None
        raise Interrupted(optimisation.end("interrupted")) from None
    except Exception as error:  # whatever breaks down, the geometry so far is worth keeping
        if optimisation.base is None:
            raise
        cause = error if isinstance(error, CalculationError | InputError) else described(error)
        return optimisation.end(f"step {len(optimisation.steps)} failed: {cause}")
    return optimisation.end(None if optimisation.converged else fault)


class _Optimisation:
    """The `steps` so far, and the last that was accepted with its result, which is the `base` of the next."""

    def __init__(
        self, setup: IntegralSetup, target: Target, files: Files, observers: Sequence[Observer]
    ) -> None:
        self.steps: list[Step] = []
        self.base: tuple[Step, Result] | None = None
        self.converged = False
        self._target, self._files, self._log = target, files, Log(observers)
        self._group = setup.occupations.sectors.group if setup.occupations else None
        self._stepper: Stepper
        self._stuck = False
        # What the first set-up chose holds throughout, and a search at a later step would leave the state.
        job, keywords = setup.job, dict(setup.job.keywords)
        keywords |= {"goal": "minimum"} if job.options.goal == "lowest" else {}
        keywords |= {"symmetry": self._group.name} if self._group else {}
        self._job = replace(job, keywords=keywords)

    def note(self, *texts: str) -> None:
        self._log.note(*(text for text in texts if text not in self._log.notes))

    def relay(self, event: Iteration | str) -> None:
        """An observer of one step. Its notes are shown with the step, and only where they are new."""
        if not (isinstance(event, str) and event.startswith("note:")):
            self._log.announce(event)

    def advance(self) -> None:
        assert self.base
        (step, before), molecule = self.base, self._job.molecule
        displaced = len(self.steps) == 1 and self._displaces
        random = np.random.default_rng(self._job.options.seed)
        geometry = self._stepper.displaced(random) if displaced else self._stepper.ask()
        if self._group:
            geometry = symmetrised(geometry, self._group, molecule.geometry)
        with self._set_up(geometry, step.roots) as setup:
            point = point_at(setup, step.roots, next_start([before], setup), before, [self.relay])
        if point.result.failure:
            raise CalculationError(point.result.failure)
        self.add(point, displaced)

    def add(self, point: Point, displaced: bool = False) -> None:
        result = point.result
        assert result.molecule
        known = {_gist(note) for note in (*self._log.notes, *(self.base[1].notes if self.base else ()))}
        step = Step(
            number=len(self.steps),
            geometry=result.molecule.geometry,
            energy=result.return_energy,
            state_energies=tuple(result.state_energies),
            roots=point.roots,
            gradient=point.gradient,
            iterations=result.iterations,
            notes=(*point.remarks, *(note for note in result.notes if _gist(note) not in known)),
            displaced=displaced,
        )
        step = replace(step, accepted=self._tell(step, True))
        self.steps.append(step)
        if step.accepted:
            self.base = step, result
        self._save()
        self._log.announce(Milestone(str(step), "steps", step.number, self._target.max_steps))
        for note in step.notes:
            self._log.announce(f"note: step {step.number}: {note}")

    def resume(self, stored: Stored) -> None:
        """Take geomeTRIC through the stored steps, which rebuilds its Hessian, and find the states again."""
        for step in stored.steps:
            if step.number and not step.displaced:
                self._stepper.ask()
            self._tell(step, step.accepted and step is stored.steps[-1])
        last = next(step for step in reversed(stored.steps) if step.accepted)
        self._log.announce(Milestone(f"going on from step {last.number} of {self._files.checkpoint}", "steps"))
        with self._set_up(last.geometry, last.roots) as setup:
            result = point_at(setup, last.roots, stored.orbitals, None, [self.relay]).result
        if result.failure:
            raise CalculationError(f"step {last.number}: {result.failure}")
        self.steps, self.base = stored.steps, (last, result)
        self._save()

    def obstacle(self) -> str | None:
        """Why there can be no further step."""
        last, losses = self.steps[-1], sum(step.gradient is None for step in self.steps)
        if last.gradient is None and (self._stuck or losses >= _LOSSES):
            return f"step {last.number}: {last.notes[0]}; raise 'states' to follow it further"
        gap, force = last.gap or 0.0, last.largest_force
        if (
            last.number > 1
            and force is not None
            and force < _NO_PULL * gap
            and gap > self._target.thresholds.gap
        ):
            return "the states avoid each other here, and no motion narrows their gap"
        if last.number >= self._target.max_steps:
            return f"max_steps = {self._target.max_steps} was reached"
        return None

    def end(self, cause: str | None) -> Result:
        """The result at the base, which has converged unless there is a `cause`."""
        assert self.base
        step, result = self.base
        if cause:
            gap = "" if step.gap is None else f" and a gap of {step.gap:.1e} Eh"
            cause += (
                f". The result is at step {step.number}, with a force of {step.largest_force:.1e} Eh/bohr{gap}"
            )
        else:
            self.note(self._caveat())
        return self.outcome(result, step.number, cause)

    def outcome(self, result: Result, number: int, cause: str | None) -> Result:
        history = [step.as_dict() for step in self.steps]
        last = history[number] if history else {}
        figures = {
            "kind": "crossing" if self._target.crossing else "minimum",
            "converged": cause is None,
            "step": number,
            **{key: last.get(key) for key in ("states", "gap", "largest_force")},
            "convergence": self._target.convergence,
            "history": history,
        }
        by_step = [
            f"step {s.number}: {note}" for s in self.steps for note in s.notes if note not in result.notes
        ]
        return replace(
            result,
            optimization=figures,
            fault=cause and f"the geometry has not converged: {cause}",
            notes=tuple(dict.fromkeys([*result.notes, *by_step, *self._log.notes])),
        )

    @property
    def _displaces(self) -> bool:
        return self._target.displace and not self._group and len(self._job.molecule.symbols) > 2

    def _caveat(self) -> str:
        untested = "no Hessian of the nuclei was tested"
        if self._group:
            return f"{untested}, and they kept {self._group.name} symmetry: a lower geometry may break it"
        if any(step.displaced for step in self.steps):
            return f"{untested}; the start was displaced a little, which leaves most saddles"
        return f"{untested}, so the geometry may be a saddle"

    def _set_up(self, geometry: Array, roots: Sequence[int]) -> IntegralSetup:
        job = self._job
        keywords = {**job.keywords, "root": roots[-1] + 1} if roots else job.keywords
        job = replace(job, molecule=moved_molecule(job.molecule, geometry), keywords=keywords)
        if self._group:
            check_axes(self._group, job)
        return set_up_movable(job, _PURPOSE)

    def _tell(self, step: Step, may_end: bool) -> bool:
        """Hand a step to geomeTRIC. Returns whether it is accepted."""
        thresholds = self._target.thresholds
        if step.gradient is None:
            self._stuck = step.displaced or not self._stepper.take_back(step.geometry)
            return False
        # No energy has the gradient that leads to a crossing.
        values = step.geometry, step.energy if step.gap is None else None, step.gradient
        if step.number == 0 or step.displaced:
            self._stepper = Stepper(
                self._job.molecule.symbols,
                thresholds.criteria,
                *values,
                free=not self._job.options.point_charges,
            )
            return True
        accepted = self._stepper.tell(*values, may_end and (step.gap or 0.0) < thresholds.gap)
        self.converged = self._stepper.converged
        return accepted

    def _save(self) -> None:
        assert self.base
        self.note(*self._files.save(self.steps, self.base[1], self.converged))


def _gist(note: str) -> str:
    """A note without its figures, which change a little at each step."""
    return re.sub(r"[-+]?\d+\.\d[-+e\d]*", "", note)
