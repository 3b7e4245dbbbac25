"""`flagcore run`."""

import argparse
from concurrent.futures import Executor, Future, as_completed
from typing import Any

from flagcore.cli.inputs import read_task
from flagcore.cli.outputs import Destination, deliver, destinations
from flagcore.cli.task import Answer, failed, perform
from flagcore.cli.terminal import error_console
from flagcore.errors import InputError
from flagcore.executors import InProcess, open_executor


def main(arguments: argparse.Namespace) -> int:
    places = [Destination()]
    try:
        places = destinations(arguments)
        with open_executor(arguments.workers, arguments.scheduler) as executor:
            if len(places) > 1:
                return _batch(arguments, places, executor)
            return deliver(perform(read_task(arguments.inputs[0], arguments), executor), places[0])
    except InputError as error:
        return deliver(failed(None, error), places[0] if len(places) == 1 else Destination())


def _batch(arguments: argparse.Namespace, places: list[Destination], executor: Executor) -> int:
    """Each result is written as soon as it is there, so that no job can cost another its own."""
    console, statuses = error_console(arguments.quiet), []

    def report(index: int, answer: Answer) -> None:
        name = arguments.inputs[index]
        statuses.append(deliver(answer, places[index], f"{name}: "))
        energy = "no result" if answer.energy is None else f"{answer.energy:.10f} Eh"
        console.print(f"[{len(statuses)}/{len(places)}] {name}: {energy}{', FAILED' if statuses[-1] else ''}")

    pending: dict[Future[Answer], tuple[int, Any]] = {}
    for index, path in enumerate(arguments.inputs):
        try:
            task = read_task(path, arguments)
            future, document = executor.submit(perform, task), task.source.document
        except InputError as error:
            future, document = Future[Answer](), None
            future.set_exception(error)
        if isinstance(executor, InProcess):
            report(index, _answer(future, document))
        else:
            pending[future] = index, document
    # On standard output only the order tells which result is whose.
    for future in as_completed(pending) if arguments.output else pending:
        index, document = pending[future]
        report(index, _answer(future, document))
    return max(statuses)


def _answer(future: Future[Answer], document: Any) -> Answer:
    try:
        return future.result()
    except Exception as error:  # an unreadable input, or a worker that died
        return failed(document, error)
