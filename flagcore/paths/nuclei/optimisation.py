"""The steps of a geometry optimisation: down to a stationary point, its test, and on from a saddle."""

import re
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from flagcore.base.errors import CalculationError
from flagcore.base.linalg import Array
from flagcore.models.symmetry.transport import symmetrised
from flagcore.optimise.log import Iteration, Log, Milestone, Observer
from flagcore.paths.continuation import moved_molecule, set_up_movable
from flagcore.paths.nuclei import verdicts
from flagcore.paths.nuclei.aims import Aim, same_aim, to_crossing, to_minimum
from flagcore.paths.nuclei.curvature import escape, lowest_curvature, motions
from flagcore.paths.nuclei.files import Files, Stored
from flagcore.paths.nuclei.followed import is_excited
from flagcore.paths.nuclei.forces import Forces, forces_at
from flagcore.paths.nuclei.stepper import Stepper, model_hessian
from flagcore.paths.nuclei.steps import Step
from flagcore.paths.nuclei.target import CONVERGENCE, Target
from flagcore.paths.points import Point, in_group, symmetry_of
from flagcore.results.result import Result
from flagcore.setup.hosts import IntegralSetup

PURPOSE = "a geometry optimisation"


class Optimisation:
    """The `steps` so far, and the last that was accepted with its forces, which is the `base` of the next."""

    def __init__(
        self, setup: IntegralSetup, target: Target, files: Files, observers: Sequence[Observer]
    ) -> None:
        self.steps: list[Step] = []
        self.base: tuple[Step, Forces] | None = None
        self._target, self._files, self._log = target, files, Log(observers)
        self._symmetry = symmetry_of(setup)
        self._stepper: Stepper
        self._stationary = self._stuck = False
        # What the first set-up chose holds throughout, and a search at a later step would leave the state.
        job = setup.job
        self._job = (
            replace(job, keywords={**job.keywords, "goal": "minimum"}) if job.options.goal == "lowest" else job
        )

    def note(self, *texts: str) -> None:
        self._log.note(*(text for text in texts if text not in self._log.notes))

    def first(self, setup: IntegralSetup, roots: tuple[int, ...], executor: Executor | None) -> Forces:
        return forces_at(setup, roots, None, self._aim(None), [self._relay], executor)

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
            energy=result.return_energy,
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

    def resume(self, stored: Stored) -> None:
        """Take geomeTRIC through the stored steps, which rebuilds its Hessian, and find the states again."""
        last = None
        for step in stored.steps:
            if step.number and not step.displaced:
                self._stepper.ask()
            self._tell(step, last, step.accepted and (step is stored.steps[-1] or step.curvature is not None))
            last = step if step.accepted else last
        assert last
        self._log.announce(Milestone(f"going on from step {last.number} of {self._files.checkpoint}", "steps"))
        forces = self._forces(last.geometry, last.roots, None, partial(same_aim, last), stored.orbitals)
        self.steps, self.base = stored.steps, (last, forces)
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
            group = self._symmetry[0].name if self._symmetry else None
            self.note(*verdicts.closing_notes(self.steps, step, self._job, self._target, group))
            self._save(finished=True)
        return self.outcome(forces.point.result, step.number, cause)

    def outcome(self, result: Result, number: int, cause: str | None) -> Result:
        history = [step.as_dict() for step in self.steps]
        last = history[number] if history else {}
        figures = {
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
            optimization=figures,
            jump=None,
            fault=cause and f"the geometry has not converged: {cause}",
            notes=tuple(dict.fromkeys([*result.notes, *by_step, *self._log.notes])),
        )

    def _relay(self, event: Iteration | str) -> None:
        """An observer of one step. Its notes are shown with the step, and only where they are new."""
        if not (isinstance(event, str) and event.startswith("note:")):
            self._log.announce(event)

    def _aim(self, last: Step | None, at_bottom: bool = False) -> Aim:
        return partial(to_crossing, last, at_bottom) if self._target.crossing else to_minimum

    def _forces(
        self,
        geometry: Array,
        roots: tuple[int, ...],
        before: Point | None,
        aim: Aim,
        start: Array | None = None,
    ) -> Forces:
        job, centre = self._job, self._job.molecule.geometry.mean(axis=0)
        keywords = {**job.keywords, "root": roots[-1] + 1} if roots else job.keywords
        geometry = centre + self._symmetric(geometry - centre) if self._symmetry else geometry
        job = replace(job, molecule=moved_molecule(job.molecule, geometry), keywords=keywords)
        with set_up_movable(in_group(job, *self._symmetry) if self._symmetry else job, PURPOSE) as setup:
            forces = forces_at(setup, roots, before, aim, [self._relay], start=start)
        if failure := forces.point.result.failure:
            raise CalculationError(failure)
        return forces

    def _symmetric(self, vectors: Array) -> Array:
        return symmetrised(vectors, *self._symmetry) if self._symmetry else vectors

    def _tested(self) -> Step:
        """The base with its lowest curvature, along motions that keep any imposed symmetry or crossing."""
        assert self.base
        (step, forces), options = self.base, self._job.options
        assert step.gradient is not None
        space = motions(
            step.geometry,
            not options.point_charges,
            self._symmetric,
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
            self.note(f"step {step.number}: the curvature could not be tested, as next to it {error}")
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
        self.note(*self._files.save(self.steps, self.base[1].point.result, finished))


def _gist(note: str) -> str:
    """A note without its figures, which change a little at each step."""
    return re.sub(r"[-+]?\d+\.\d[-+e\d]*", "", note)
