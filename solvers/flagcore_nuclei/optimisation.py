"""The steps of a geometry optimisation: down to a stationary point, its test, and on from a saddle."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from flagcore import (
    Array,
    CalculationError,
    Job,
    Milestone,
    Result,
    RootOverlapSolver,
    Surface,
    SurfacePoint,
    plugin,
    state_number,
    supports,
)
from flagcore_nuclei import verdicts
from flagcore_nuclei.aims import Aim, same_aim, to_crossing, to_minimum
from flagcore_nuclei.curvature import escape, lowest_curvature, motions
from flagcore_nuclei.files import Files
from flagcore_nuclei.followed import is_excited
from flagcore_nuclei.forces import Forces, forces_at
from flagcore_nuclei.remarks import Remarks
from flagcore_nuclei.stepper import Stepper, model_hessian
from flagcore_nuclei.steps import Step
from flagcore_nuclei.target import CONVERGENCE, Target


class Optimisation:
    """The `steps` so far, and the last that was accepted with its forces, which is the `base` of the next."""

    def __init__(self, job: Job, surface: Surface, target: Target, files: Files, log: Remarks) -> None:
        self.steps: list[Step] = []
        self.base: tuple[Step, Forces] | None = None
        self._job, self._surface, self._target, self._files, self._log = job, surface, target, files, log
        self._stepper: Stepper
        self._stationary = self._stuck = False
        # A search at a later step would leave the state.
        goal = job.options.goal
        searches = plugin("goal", **({"name": goal} if isinstance(goal, str) else goal)).searches
        self._later: dict[str, Any] = {"goal": "minimum"} if searches else {}

    def first(self) -> Forces:
        point = self._surface.at(self._job.molecule.geometry, finish=False)
        spins = [state["multiplicity"] for state in point.result.states]
        roots = tuple(sorted(state_number(state, spins) - 1 for state in self._files.states))
        if roots and not supports(
            point.result.wavefunction and point.result.wavefunction.solver, RootOverlapSolver
        ):
            self._log.note("the active_space_solver gives no overlaps, so states are followed by their number")
        return forces_at(point, roots, None, self._aim(None))

    def run(self) -> str | None:
        """Step until the geometry has converged, or return why it cannot."""
        while True:
            assert self.base
            step, displacement = self.base[0], None
            if fault := verdicts.dead_end(self.steps, self._job, self._target, self._stuck):
                return fault
            if self._stationary:
                step = self._tested()
                if fault := verdicts.dead_end(self.steps, self._job, self._target, self._stuck):
                    return fault
                leaves = self._target.displace and verdicts.is_worth_leaving(self.steps, step)
                if not (leaves or step.descending):
                    return None
                # From the upper state's minimum the way to a crossing may break its symmetry too.
                if self._target.displace and step.mode is not None:
                    displacement = escape(step.curvature or 0.0, step.mode)
            if self.steps[-1].number >= self._target.max_steps:
                return f"max_steps = {self._target.max_steps} was reached"
            geometry = self._stepper.ask() if displacement is None else step.geometry + displacement
            aim = self._aim(step, self._stationary and not (displacement is not None and leaves))
            self.add(self._forces(geometry, step.roots, self.base[1].point, aim), displacement is not None)

    def add(self, forces: Forces, displaced: bool = False) -> None:
        result, (last, before) = forces.point.result, self.base or (None, None)
        assert result.molecule
        known = {_gist(note) for note in (*self._log.notes, *(before.point.result.notes if before else ()))}
        was_excited = (
            last is not None
            and before is not None
            and any(last.become_lowest or is_excited(before.point.result, root) for root in last.roots[:1])
        )
        step = Step(
            number=len(self.steps),
            geometry=result.molecule.geometry,
            energy=forces.energy,
            state_energies=tuple(result.state_energies),
            roots=forces.roots,
            gradient=forces.gradient,
            iterations=result.iterations,
            notes=(*forces.remarks, *(note for note in result.notes if _gist(note) not in known)),
            displaced=displaced,
            descending=len(forces.roots) > 1 and forces.cone is None,
            stiffness=forces.cone.stiffness if forces.cone else None,
            become_lowest=was_excited and len(forces.roots) == 1 and not is_excited(result, forces.roots[0]),
        )
        step = replace(step, accepted=self._tell(step, last, True))
        self.steps.append(step)
        if step.accepted:
            self.base = step, forces
        self._save()
        self._log.announce(Milestone(str(step), "steps", step.number, self._target.max_steps))
        for note in step.notes:
            self._log.announce(f"note: step {step.number}: {note}")

    def resume(self, steps: list[Step]) -> None:
        """Take geomeTRIC through the stored steps, which rebuilds its Hessian, and find the states again."""
        last = None
        for step in steps:
            if step.number and not step.displaced:
                self._stepper.ask()
            self._tell(step, last, step.accepted and (step is steps[-1] or step.curvature is not None))
            last = step if step.accepted else last
        assert last
        self._log.announce(Milestone(f"going on from step {last.number} of {self._files.checkpoint}", "steps"))
        assert self._files.file
        forces = forces_at(self._files.file.point(**self._later), last.roots, None, partial(same_aim, last))
        if forces.failure:
            raise CalculationError(forces.failure)
        self.steps, self.base = steps, (last, forces)
        self._save()

    def end(self, cause: str | None) -> Result:
        """The result at the base, which has converged unless there is a `cause`."""
        assert self.base
        step, forces = self.base
        if cause:
            gap = "" if step.gap is None else f" and a gap of {step.gap:.1e} Eh"
            cause += (
                f". The result is at step {step.number}, with a force of {step.largest_force:.1e} Eh/bohr{gap}"
            )
        else:
            group = self._surface.point_group
            self._log.note(*verdicts.closing_notes(self.steps, step, self._job, self._target, group))
            self._save(finished=True)
        return self.outcome(forces, step.number, cause)

    def outcome(self, forces: Forces, number: int, cause: str | None) -> Result:
        """Only the last geometry gets the job's couplings and properties."""
        point = forces.point
        result = (
            point.result if forces.failure else point.finished(forces.roots[-1] + 1 if forces.roots else None)
        )
        history = [step.as_dict() for step in self.steps]
        last = history[number] if history else {}
        data = {
            "kind": "crossing" if self._target.crossing else "minimum",
            "converged": cause is None,
            "step": number,
            **{key: last.get(key) for key in ("states", "gap", "largest_force", "lowest_curvature")},
            "convergence": self._target.convergence,
            "history": history,
        }
        by_step = [
            f"step {s.number}: {note}" for s in self.steps for note in s.notes if note not in result.notes
        ]
        return replace(
            result,
            optimization=data,
            jump=None,
            fault=f"the geometry has not converged: {cause}" if cause else result.fault,
            notes=tuple(dict.fromkeys([*result.notes, *by_step, *self._log.notes])),
        )

    def _aim(self, last: Step | None, at_bottom: bool = False) -> Aim:
        return partial(to_crossing, last, at_bottom) if self._target.crossing else to_minimum

    def _forces(self, geometry: Array, roots: tuple[int, ...], before: SurfacePoint, aim: Aim) -> Forces:
        if self._surface.point_group:
            centre = self._job.molecule.geometry.mean(axis=0)
            geometry = centre + self._surface.symmetrised(geometry - centre)
        forces = forces_at(self._surface.at(geometry, before, finish=False, **self._later), roots, before, aim)
        if forces.failure:
            raise CalculationError(forces.failure)
        return forces

    def _tested(self) -> Step:
        """The base with its lowest curvature, along motions that keep any imposed symmetry or crossing."""
        assert self.base
        (step, forces), options = self.base, self._job.options
        assert step.gradient is not None
        space = motions(
            step.geometry,
            not options.point_charges,
            self._surface.symmetrised,
            forces.cone.plane if forces.cone else None,
        )
        if step.curvature is not None or not space.size:
            return step

        def gradient_at(geometry: Array) -> Array:
            aside = self._forces(geometry, step.roots, forces.point, partial(same_aim, step))
            if aside.gradient is None or aside.point.result.jump:
                raise CalculationError(aside.remarks[0])
            return aside.gradient

        self._log.announce(Milestone(f"step {step.number}: testing the curvature", "steps"))
        model = model_hessian(self._job.molecule.symbols, step.geometry)
        random = np.random.default_rng([options.seed, step.number])
        try:
            curvature, mode = lowest_curvature(gradient_at, step.geometry, step.gradient, space, model, random)
        except CalculationError as error:
            self._log.note(f"step {step.number}: the curvature could not be tested, as next to it {error}")
            return step
        step = self.steps[step.number] = replace(step, curvature=curvature, mode=mode)
        self.base = step, forces
        self._save()
        return step

    def _tell(self, step: Step, last: Step | None, may_end: bool) -> bool:
        """Hand a step to geomeTRIC, after the `last` that it accepted. Returns whether it accepts this one."""
        thresholds = CONVERGENCE["loose"] if step.descending else self._target.thresholds
        self._stationary = False
        if step.gradient is None:
            self._stuck = step.displaced or not self._stepper.take_back(step.geometry)
            return False
        # No energy has the gradient that leads to a crossing.
        values = step.geometry, None if step.on_seam else step.energy, step.gradient
        if last is None or step.displaced or step.on_seam != last.on_seam:
            free = not self._job.options.point_charges
            self._stepper = Stepper(
                self._job.molecule.symbols, thresholds.criteria, *values, free, step.stiffness
            )
            return True
        closed = not step.on_seam or (step.gap or 0.0) < thresholds.gap
        accepted = self._stepper.tell(*values, may_end and closed)
        self._stationary = self._stepper.converged
        return accepted

    def _save(self, finished: bool = False) -> None:
        assert self.base
        self._log.note(*self._files.save(self.steps, self.base[1].point, finished))


def _gist(note: str) -> str:
    """A note without its figures, which change a little at each step."""
    return re.sub(r"[-+]?\d+\.\d[-+e\d]*", "", note)
