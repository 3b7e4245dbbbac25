"""A plugin's command that takes a job, such as `flagcore optimize`."""

import argparse
import time
from dataclasses import replace

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.signals import interruptible
from flagcore.cli.inputs import read_task
from flagcore.cli.outputs import Destination, deliver, destinations, with_others
from flagcore.cli.streams import result_stream
from flagcore.cli.task import Answer, Task, TaskDisplay, answer_of, failed, request_at, request_of
from flagcore.cli.terminal import print_summary, say
from flagcore.io.atomic import remove_drafts
from flagcore.io.qcschema import Request, read_request
from flagcore.io.qcschema_reader import as_document
from flagcore.protocols.commands import CommandContext
from flagcore.results.result import Interrupted, Result
from flagcore.solve.executors import open_executor


def main(arguments: argparse.Namespace) -> int:
    place, document = Destination(), None
    try:
        (place,) = destinations(arguments)
        place = with_others(place, arguments, arguments.plugin.files(arguments))
        task = read_task(arguments.inputs[0], arguments, place)
        document = task.source.document
        answer = _perform(task, arguments, place)
    except (Exception, KeyboardInterrupt) as error:
        answer = failed(document, error)
    # A signal that comes now must not cut the writing short.
    with interruptible(False):
        return deliver(answer, place)


def _perform(task: Task, arguments: argparse.Namespace, place: Destination) -> Answer:
    if frames := task.source.frames:
        raise InputError(f"'{arguments.command}' starts from one geometry, and the input has {len(frames)}")
    started, request = time.perf_counter(), request_of(task)
    with (
        open_executor(arguments.workers, arguments.scheduler) as executor,
        interruptible(),
        TaskDisplay(task, brief=True) as display,
    ):
        for note in request.notes:
            display(f"note: {note}")
        context = CommandContext(
            arguments=arguments,
            output=result_stream(),
            say=say,
            job=request.job,
            files=place.others,
            observers=[display],
            executor=executor,
            checkpoint=task.checkpoint,
            restart=task.restart,
        )
        try:
            result = arguments.plugin.run(context)
        except Interrupted as interruption:
            if interruption.result is None:
                raise
            result = interruption.result
    written = [path for path in place.others.values() if path.exists()]
    for path in written:
        remove_drafts(path)
    rows = [("written to", ", ".join(map(str, written)))] * bool(written)
    print_summary(
        display.console, result.as_dict(), [*rows, ("time", f"{time.perf_counter() - started:.1f} s")]
    )
    return answer_of(task, _last_request(request, result), result)


def _last_request(request: Request, result: Result) -> Request:
    """The input that gives this result: at its geometry, with its driver and the root that was followed."""
    assert result.molecule
    moved = request_at(request, result.molecule.geometry) if np.size(result.molecule.geometry) else request
    keywords = [{"root": root}] if (root := result.options["root"]) else []
    last = read_request(as_document(moved.model), keywords=keywords, fields={"driver": result.driver})
    return replace(last, notes=request.notes)
