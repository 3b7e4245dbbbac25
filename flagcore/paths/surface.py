"""The one way from a geometry to the next."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.base.resources import controlled_threads
from flagcore.calculate import converge
from flagcore.job.job import DERIVATIVE_TOLERANCE, Job
from flagcore.job.options import merged
from flagcore.models.symmetry.transport import symmetrised
from flagcore.optimise.log import Log, Observer
from flagcore.paths.continuation import jump, next_start, recycled_from, with_recycling
from flagcore.paths.following import aligned_with, carried_overlaps, phases, with_phases
from flagcore.paths.held_symmetry import HeldSymmetry
from flagcore.paths.point import Record, SurfacePoint
from flagcore.properties.derivatives import KnownDerivatives
from flagcore.results.units import unit_warnings
from flagcore.setup.hosts import set_up
from flagcore.setup.prepared import IntegralSetup
from flagcore.solve.calculation import Calculation
from flagcore.solve.checkpoint import with_stored_size

_REMEMBERED = 5


class Immovable(InputError):
    """The orbitals of a job cannot move with its atoms."""


class Surface:
    """A job at any geometry. The size of the active space, the point group and its axes are those of the first.

    Each point starts from those before it, and the signs of its states continue theirs. `gradient_tolerance` is
    by default that of nuclear derivatives. Leaving `with` frees the host; the points stay usable.
    """

    def __init__(
        self, job: Job, *, observers: Sequence[Observer] = (), executor: Executor | None = None
    ) -> None:
        self._job = replace(job, keywords={"gradient_tolerance": DERIVATIVE_TOLERANCE, **job.keywords})
        self._observers, self._executor = observers, executor
        self._first_notes = unit_warnings(job.molecule)
        self._symmetry: HeldSymmetry | None = None
        self._last: SurfacePoint | None = None
        self._setup: IntegralSetup | None = None
        self._owner: Record | None = None  # the point that the open set-up belongs to
        self._fixed = self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._release()
        self._closed = True

    def at(
        self,
        geometry: Any,
        near: SurfacePoint | None = None,
        *,
        finish: bool = True,
        checkpoint: str | Path | None = None,
        restart: bool = False,
        **keywords: Any,
    ) -> SurfacePoint:
        """The point at a geometry in bohr, after `near`, or else after the last that did not fail.

        Without `finish`, the job's derivatives, correction and properties wait for `SurfacePoint.finished`.
        `keywords`, such as `goal`, hold for this point, and may not change the energy. The rest is as in `run`.
        """
        point = self._converged(geometry, near or self._last, keywords, checkpoint, restart)
        if finish:
            point.result = point.finished()
        self._last = self._last if point.result.failure else point
        return point

    @property
    def notes(self) -> tuple[str, ...]:
        """What there is to say of the job before any orbitals. Each point's result repeats it."""
        return (self._setup or self._set_up(self._job)).notes

    @property
    def point_group(self) -> str | None:
        """The name of the group that every geometry must have."""
        held = self._held()
        return held.group.name if held else None

    def symmetrised(self, vectors: Array) -> Array:
        """The part of a vector on each atom, such as a step, that keeps that group, in its first axes."""
        held = self._held()
        return symmetrised(vectors, held.group, held.sites) if held else vectors

    def _held(self) -> HeldSymmetry | None:
        if not self._fixed:
            self._set_up(self._job)
        return self._symmetry

    def _converged(
        self,
        geometry: Any,
        near: SurfacePoint | None,
        keywords: dict[str, Any],
        checkpoint: str | Path | None = None,
        restart: bool = False,
        start: Array | None = None,
    ) -> SurfacePoint:
        if self._closed:
            raise InputError("the surface is closed")
        if not isinstance(near, SurfacePoint | None):
            raise InputError(f"`near` is a point of a surface, not a {type(near).__name__}")
        before = near._record if near else None
        job = self._job_at(geometry, before, keywords)
        setup = self._set_up(with_stored_size(job, checkpoint) if restart else job)
        learnt = None
        if before:
            if before.known.result.point.shape[0] != len(setup.overlap):
                raise InputError("the point `near` is in another basis")
            start = next_start(before.recent, setup)
            learnt = (
                recycled_from(before.known.result, before.learnt[0], start, setup) if before.learnt else None
            )
            before.learnt_before.clear()  # a caller may keep every point of a long path
        setup, learnt = with_recycling(setup, learnt)
        self._setup = setup
        calculation = Calculation.of(setup, self._observers, self._first_notes)
        calculation.guess, self._first_notes = start, []
        result, states = converge(calculation, self._executor, checkpoint, restart)
        signs, carried = np.ones(len(result.state_energies)), None
        before = before if result.converged else None
        if before:
            with controlled_threads(job.options.threads):
                result = replace(result, jump=jump(before.known.result, result, setup))
                carried = carried_overlaps(before.known.result, result, setup)
        if before and carried is not None:
            signs = phases(before.signs[:, None] * carried)
            result, carried = with_phases(result, signs), before.signs[:, None] * carried * signs
        elif before:
            result = aligned_with(result, before.known.result)
        earlier = {**before.known.earlier, **before.known.values} if before and carried is None else {}
        point = SurfacePoint()
        point.result, point.carried_overlaps, point._open = result, carried, self._reopened
        point._record = self._owner = Record(
            setup.job,
            states.with_setup(None),
            KnownDerivatives(result, states.end, None if carried is None else signs, earlier),
            HeldSymmetry.of(setup),
            signs,
            (*before.recent, result)[-_REMEMBERED:] if before and not result.jump else (result,),
            (before.known.result, before.signs) if before else None,
            setup.plan.reported.tally,
            Log(self._observers),  # the run's own has listeners, which hold the models
            [learnt] if learnt else [],
            before.learnt if before else [],
        )
        return point

    def _job_at(self, geometry: Any, before: Record | None, keywords: dict[str, Any]) -> Job:
        job, roles = self._job, self._job.options.roles()
        for key in map(str.lower, keywords):
            if key in roles and (roles[key].defines_energy or roles[key].part in ("wavefunction", "start")):
                raise InputError(f"'{key}' is the same at all points of a surface")
        if before:
            size = job.options.active_space or before.job.options.active_space
            ours = job.molecule.symbols, job.molecule.charge, sorted(job.multiplicities), size
            theirs = before.job.molecule.symbols, before.job.molecule.charge, sorted(before.job.multiplicities)
            if ours != (*theirs, before.job.options.active_space):
                raise InputError(
                    "the point `near` has other atoms, electrons or states, or another active space"
                )
            job = job.with_active_space(*size) if size else job
        if keywords or not np.array_equal(geometry, job.molecule.geometry):
            job = replace(job, molecule=job.molecule.at(geometry), keywords=merged(job.keywords, keywords))
        held = before.symmetry if before else self._symmetry
        return held.imposed_on(job) if held else job

    def _set_up(self, job: Job) -> IntegralSetup:
        """The first one fixes the active space and the symmetry."""
        if self._setup and not self._owner and self._serves(job):
            return self._setup
        self._release()
        setup = set_up(job, self._observers)
        if not (isinstance(setup, IntegralSetup) and setup.basis):
            setup.close()
            raise Immovable(
                "another geometry needs an adapter with Integrals in a Gaussian basis (GaussianHost)"
            )
        self._setup = setup
        if not self._fixed:
            size = setup.job.options.active_space
            self._job = self._job.with_active_space(*size) if size else self._job
            self._symmetry, self._fixed = HeldSymmetry.of(setup), True
        return setup

    def _serves(self, job: Job) -> bool:
        """Whether the open set-up, which no point has used, is that of this job."""
        assert self._setup
        own, unused = self._setup.job, not self._setup.plan.reported.tally
        return (
            unused
            and own.options == job.options
            and np.array_equal(own.molecule.geometry, job.molecule.geometry)
        )

    @contextmanager
    def _reopened(self, record: Record) -> Iterator[IntegralSetup]:
        """Only one point has its integrals at a time, so that a path stays within `max_memory`."""
        if self._owner is not record:
            self._release()
            self._set_up(record.job).plan.reported.tally.update(record.tally)
            self._owner = record
        assert self._setup
        try:
            yield self._setup
        finally:
            dict.update(record.tally, self._setup.plan.reported.tally)
            if self._closed:
                self._release()

    def _release(self) -> None:
        setup, self._setup, self._owner = self._setup, None, None
        if setup:
            setup.close()


def with_own_tolerance(job: Job) -> Job:
    """The job with its own tolerance, for a path whose derivatives are only those that it names."""
    return replace(job, keywords={**job.keywords, "gradient_tolerance": job.options.gradient_tolerance})
