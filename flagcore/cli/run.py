"""`flagcore run`."""

import argparse
from concurrent.futures import Executor, Future, as_completed
from typing import Any

from flagcore.base.signals import interruptible
from flagcore.cli.inputs import read_batch, read_task
from flagcore.cli.outputs import Destination, deliver, destinations
from flagcore.cli.task import NOT_REACHED, Answer, Task, failed, perform
from flagcore.cli.terminal import Display
from flagcore.optimise.log import Milestone
from flagcore.solve.executors import InProcess, LocalWorkers, open_executor


def main(arguments: argparse.Namespace) -> int:
    places, arguments.inputs = [Destination()], arguments.inputs or [""]
    try:
        places = destinations(arguments)
        with open_executor(arguments.workers, arguments.scheduler) as executor:
            if len(places) > 1:
                with interruptible(), Display(arguments.quiet) as display:
                    return _Batch(arguments, places, display).run(executor)
            task = read_task(arguments.inputs[0], arguments, places[0])
            with interruptible():
                answer = perform(task, executor)
            # A signal that comes now must not cut the writing short.
            with interruptible(False):
                return deliver(answer, places[0])
    except Exception as error:
        return deliver(failed(None, error), places[0] if len(places) == 1 else Destination())


class _Batch:
    """Each result is written as soon as it is there, so that no job can cost another its own."""

    def __init__(self, arguments: argparse.Namespace, places: list[Destination], display: Display) -> None:
        self._arguments, self._places, self._display = arguments, places, display
        self._tasks = read_batch(arguments, places)
        self._statuses: list[int] = []
        self._pending: dict[Future[Answer], tuple[int, Any]] = {}

    def run(self, executor: Executor) -> int:
        self._display(Milestone("", "jobs", 0, len(self._places)))
        try:
            for index in range(len(self._places)):
                future = self._submit(index, executor)
                if isinstance(executor, InProcess) and self._report(future).interrupted:
                    return NOT_REACHED
            # On standard output only the order tells which result is whose.
            for future in as_completed(self._pending) if self._arguments.output else list(self._pending):
                self._report(future)
        except KeyboardInterrupt:
            running = [future for future in self._pending if not future.cancel()]
            if isinstance(executor, LocalWorkers):
                executor.interrupt()
            for future in running:
                if future.done() or isinstance(executor, LocalWorkers):
                    self._report(future)
            return NOT_REACHED
        return max(self._statuses)

    def _submit(self, index: int, executor: Executor) -> Future[Answer]:
        task = self._tasks[index]
        try:
            if not isinstance(task, Task):
                raise task
            future, document = executor.submit(perform, task), task.source.document
        except Exception as error:
            future, document = Future[Answer](), None
            future.set_exception(error)
        self._pending[future] = index, document
        return future

    def _report(self, future: Future[Answer]) -> Answer:
        # An unreadable input, or a worker that died, shows as an exception.
        error = future.exception()
        index, document = self._pending.pop(future)
        answer, name = failed(document, error) if error else future.result(), self._arguments.inputs[index]
        with interruptible(False):
            self._statuses.append(deliver(answer, self._places[index], f"{name}: "))
        done, total = len(self._statuses), len(self._places)
        energy = "no result" if answer.energy is None else f"{answer.energy:.10f} Eh"
        remark = ", FAILED" if self._statuses[-1] else ""
        self._display(Milestone(f"[{done}/{total}] {name}: {energy}{remark}", "jobs", done, total))
        return answer
