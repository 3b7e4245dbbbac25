"""`flagcore optimize`."""

import argparse
import re
import time
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

from flagcore.base.errors import InputError
from flagcore.base.signals import interruptible
from flagcore.cli.inputs import read_task
from flagcore.cli.outputs import Destination, deliver, destinations, with_geometries
from flagcore.cli.task import Answer, Task, answer_of, failed, prepare, request_at, request_of
from flagcore.cli.terminal import Display, print_summary
from flagcore.io.qcschema import Request, read_request
from flagcore.io.qcschema_reader import as_document
from flagcore.paths.nuclei.driver import optimize_geometry
from flagcore.paths.nuclei.files import Files
from flagcore.paths.nuclei.steps import xyz_frame
from flagcore.paths.nuclei.target import Target
from flagcore.results.result import Interrupted, Result
from flagcore.solve.executors import open_executor


def main(arguments: argparse.Namespace) -> int:
    place, document = Destination(), None
    try:
        (place,) = destinations(arguments)
        place = with_geometries(place, arguments)
        task = read_task(arguments.inputs[0], arguments, place)
        document = task.source.document
        target = Target(
            _pair(arguments.crossing), arguments.max_steps, arguments.convergence, arguments.displace
        )
        with open_executor(arguments.workers, arguments.scheduler) as executor, interruptible():
            answer = _perform(task, target, place, executor)
    except (Exception, KeyboardInterrupt) as error:
        answer = failed(document, error)
    # A signal that comes now must not cut the writing short.
    with interruptible(False):
        return deliver(answer, place)


def _pair(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (numbers := re.fullmatch(r"\s*([0-9]{1,6})\s*,\s*([0-9]{1,6})\s*", text)):
        raise InputError(f"--crossing takes the numbers of two states, such as 1,2, not {text[:40]!r}")
    return int(numbers[1]), int(numbers[2])


def _perform(task: Task, target: Target, place: Destination, executor: Executor) -> Answer:
    if frames := task.source.frames:
        raise InputError(f"an optimisation starts from one geometry, and the input has {len(frames)}")
    started, request = time.perf_counter(), request_of(task)
    files = Files(place.trajectory, task.checkpoint, task.restart)
    with Display(task.quiet, brief=True) as display:
        for note in request.notes:
            display(f"note: {note}")
        try:
            result = optimize_geometry(
                request.job, target, files, [display], executor, partial(prepare, task, display)
            )
        except Interrupted as interruption:
            if interruption.result is None:
                raise
            result = interruption.result
    answer = answer_of(task, _last_request(request, result), result)
    if not ((figures := result.optimization) and figures["history"] and result.molecule):
        return answer
    rows = [("geometry", _verdict(figures)), ("written to", f"{place.geometry}, {place.trajectory}")]
    print_summary(
        display.console, result.as_dict(), [*rows, ("time", f"{time.perf_counter() - started:.1f} s")]
    )
    comment = f"{_verdict(figures)}, {result.return_energy:.10f} Eh"
    return replace(answer, geometry=xyz_frame(result.molecule, result.molecule.geometry, comment))


def _last_request(request: Request, result: Result) -> Request:
    """The input that gives this result: at its geometry, and with the root that was followed there."""
    assert result.molecule
    document = as_document(request_at(request, result.molecule.geometry).model)
    keywords = [{"root": root}] if (root := result.options["root"]) else []
    last = read_request(document, keywords=keywords, fields={"driver": "gradient"})
    return replace(last, notes=request.notes)


def _verdict(figures: Mapping[str, Any]) -> str:
    gap = "" if figures["gap"] is None else f", gap {figures['gap']:.1e} Eh"
    if (curvature := figures["lowest_curvature"]) is not None:
        gap += f", lowest curvature {curvature:.1e} Eh/bohr²"
    return (
        f"{'converged' if figures['converged'] else 'NOT converged'} at step {figures['step']}, "
        f"largest force {figures['largest_force']:.1e} Eh/bohr{gap}"
    )
