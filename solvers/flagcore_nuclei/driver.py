"""The loop of a geometry optimisation."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from flagcore import InputError, Interrupted, Job, PathCheckpoint, Result, Surface, error_message
from flagcore_nuclei.files import Files
from flagcore_nuclei.optimisation import Optimisation
from flagcore_nuclei.remarks import Remarks
from flagcore_nuclei.stepper import geometric
from flagcore_nuclei.target import Target

_KIND = "geometry optimisation"


def optimize(
    job: Job,
    *,
    trajectory: str | Path | None,
    observers: Sequence[Callable[[Any], None]],
    executor: Executor | None,
    checkpoint: str | Path | None,
    restart: bool,
    **aim: Any,
) -> Result:
    """The arguments are those of `flagcore.optimize`."""
    target = Target(**aim)
    if restart and not checkpoint:
        raise InputError("a restart needs the checkpoint to go on from")
    if trajectory and checkpoint and Path(trajectory).resolve() == Path(checkpoint).resolve():
        raise InputError(f"the trajectory would overwrite the checkpoint, {checkpoint}")
    first, remarks = target.first_job(job), Remarks(observers)
    geometric()
    with (
        Surface(first, observers=remarks.relays(), executor=executor) as surface,
        PathCheckpoint(checkpoint, surface, _KIND, restart) if checkpoint else nullcontext() as file,
    ):
        files = Files(trajectory, checkpoint, file, target.first_states(first))
        stored = files.stored_steps()
        remarks.note(*(file.notes if file else ()), *surface.notes)
        if not files.states and len(first.options.weights) > 1:
            remarks.note("without a root, the geometry is that of the average over the states")
        optimisation = Optimisation(first, surface, target, files, remarks)
        start = None if stored else optimisation.first()
        if start and start.failure:
            return optimisation.outcome(start, 0, f"step 0: {start.failure}")
        try:
            if start:
                optimisation.add(start)
            else:
                optimisation.resume(stored)
            fault = optimisation.run()
        except KeyboardInterrupt:
            if optimisation.base is None:
                raise Interrupted(start.point.result if start else None) from None
            raise Interrupted(optimisation.end("interrupted")) from None
        except Exception as error:  # whatever breaks down, the geometry so far is worth keeping
            if optimisation.base is None:
                raise
            return optimisation.end(f"step {len(optimisation.steps)} failed: {error_message(error)}")
        return optimisation.end(fault)
