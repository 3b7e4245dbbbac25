"""One input of `flagcore run`, from its source to the text of its outputs. It writes only its checkpoint."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from flagcore.base.errors import CalculationError, InputError
from flagcore.calculate import calculate
from flagcore.cli.terminal import Display, headline, print_summary
from flagcore.io.qcschema import Request, moved_request, read_request
from flagcore.io.reading import Source
from flagcore.optimise.log import Milestone
from flagcore.optimise.plan import goal_of
from flagcore.paths.rigid_scan import RigidScan
from flagcore.paths.scans import scan_points
from flagcore.properties.assembling import best_so_far
from flagcore.protocols.failures import described, error_message
from flagcore.protocols.registry import registry
from flagcore.results.qcschema import failure_model, result_model, to_json
from flagcore.results.result import Interrupted, Result
from flagcore.results.units import unit_warnings
from flagcore.results.writing import file_contents, orbital_text, writer_for
from flagcore.setup.hosts import set_up
from flagcore.setup.prepared import Setup
from flagcore.solve.calculation import Calculation
from flagcore.solve.checkpoint import with_stored_size

NOT_REACHED, BAD_INPUT = 1, 2
Files = Mapping[str, Mapping[str, str | bytes]]
"""By format, and then by the tag in the name."""


@dataclass(frozen=True, kw_only=True)
class Task:
    """`keywords`, `model`, `molecule` and `fields` override the source's. `formats` name writers."""

    source: Source
    keywords: Sequence[Mapping[str, Any]]
    model: Mapping[str, Any]
    molecule: Mapping[str, Any]
    fields: Mapping[str, Any]
    formats: tuple[str, ...]
    wants_minima: bool
    checkpoint: Path | None
    restart: bool
    quiet: bool
    scan: str | None = None


@dataclass(frozen=True)
class Answer:
    """`energy` is None where the run came to nothing, and `result` then holds only the message.

    `orbitals` has the texts by format, and `points` has those for each point of a scan. `rescue` is a Molden
    file with the orbitals of a run that ended early, if nothing else keeps them. A scan that an error ended
    is `cut_short`.
    """

    status: int
    message: str | None
    result: str
    energy: float | None = None
    orbitals: Files = field(default_factory=dict)
    minima: Sequence[str] = ()
    points: Sequence[Files] = ()
    interrupted: bool = False
    rescue: str | None = None
    cut_short: bool = False


def perform(task: Task, executor: Executor | None = None) -> Answer:
    try:
        request = request_of(task)
        frames: Sequence[Any] = task.source.frames
        if task.scan is not None:
            if frames:
                raise InputError(f"--scan starts from one geometry, and the input has {len(frames)}")
            frames = RigidScan.from_text(request.job.molecule, task.scan)
        if task.wants_minima and (frames or not goal_of(request.job.options).searches):
            raise InputError("--minima needs --set goal=lowest, and one geometry")
        return _scan(task, request, frames, executor) if frames else _single(task, request, executor)
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        return failed(task.source.document, error)


def failed(document: Any, error: BaseException) -> Answer:
    status, kind, message = NOT_REACHED, "convergence_error", str(error)
    if isinstance(error, InputError):
        status, kind = BAD_INPUT, "input_error"
    elif isinstance(error, KeyboardInterrupt):
        message = "interrupted before there were any orbitals"
    elif isinstance(error, MemoryError):
        kind, message = "resource_error", f"the memory ran out{': ' * bool(message)}{message}"
    elif not isinstance(error, CalculationError):  # a plugin, the host code or a worker broke down
        kind, message = "unknown_error", described(error)
    result = to_json(failure_model(document, kind, message))
    return Answer(status, message, result, interrupted=isinstance(error, KeyboardInterrupt))


def keyword_layers(task: Task) -> list[Mapping[str, Any]]:
    """The source's own, and then those that override them."""
    specification = task.source.document.get("specification", task.source.document)
    own = specification.get("keywords") if isinstance(specification, Mapping) else None
    return [own if isinstance(own, Mapping) else {}, *task.keywords]


def request_of(task: Task) -> Request:
    return read_request(
        task.source, keywords=task.keywords, model=task.model, molecule=task.molecule, fields=task.fields
    )


def request_at(request: Request, geometry: Any) -> Request:
    return moved_request(request, np.ravel(geometry).tolist())


class TaskDisplay(Display):
    """It refuses a format that cannot be written, and only then begins to print."""

    def __init__(self, task: Task, brief: bool = False) -> None:
        super().__init__(task.quiet, brief)
        self._task, self._begun = task, False

    def prepared(self, setup: Setup) -> None:
        if self._begun:
            return
        task, self._begun = self._task, True
        for name in (*task.formats, "molden") if task.wants_minima else task.formats:
            setup.check(f"the format '{name}'", writer_for(name, setup.basis))
        for source, reason in registry().broken.items():
            self.print(f"warning: plugin {source} did not load: {reason}", style="yellow")
        self.print(headline(setup.job), style="bold")


def _single(task: Task, request: Request, executor: Executor | None) -> Answer:
    started, job = time.perf_counter(), request.job
    job = with_stored_size(job, task.checkpoint) if task.restart else job
    with TaskDisplay(task) as display, set_up(job, [display]) as setup:
        calculation = Calculation.of(setup, [display], [*request.notes, *unit_warnings(job.molecule)])
        try:
            result = calculate(calculation, executor, task.checkpoint, task.restart)
        except Interrupted as interruption:
            if interruption.result is None:
                raise
            result = interruption.result
        except Exception as error:
            # A breakdown replaces no earlier output, but its orbitals are still worth keeping.
            return replace(failed(task.source.document, error), rescue=_rescue(task, best_so_far(calculation)))
    more = [("time", f"{time.perf_counter() - started:.1f} s")]
    if result.nuclear_gradient is not None:
        more.insert(0, ("largest force", f"{abs(result.nuclear_gradient).max():.2e} Eh/bohr"))
    request = replace(request, notes=())  # they are among the result's by now
    try:
        print_summary(display.console, result.as_dict(), more)
        return answer_of(task, request, result)
    except KeyboardInterrupt:  # too late to save any time
        return replace(answer_of(task, request, result), interrupted=True)


def answer_of(task: Task, request: Request, result: Result) -> Answer:
    interrupted = result.stop == "interrupted"
    texts, faults = {}, [result.failure] if result.failure else []
    for name in task.formats:
        try:
            texts[name] = file_contents(result, name)
        except Exception as error:  # a writer that finds out only now must not cost the result
            faults.append(error_message(error))
    return Answer(
        NOT_REACHED if faults else 0,
        "; ".join(faults) or None,
        to_json(result_model(request, result)),
        result.return_energy,
        texts,
        [
            orbital_text(replace(result, orbitals=m.orbitals), "molden")
            for m in result.minima
            if task.wants_minima
        ],
        interrupted=interrupted,
        rescue=_rescue(task, result) if interrupted and not texts else None,
    )


def _rescue(task: Task, result: Result | None) -> str | None:
    if (
        task.checkpoint
        or not (result and result.basis)
        or registry().create("writer", "molden").lacks(result.basis)
    ):
        return None
    return orbital_text(result, "molden")


def _scan(task: Task, request: Request, frames: Sequence[Any], executor: Executor | None) -> Answer:
    """Whatever ends a scan, the points before it are kept."""
    answers, cut_short = list[Answer](), False
    with TaskDisplay(task, brief=True) as display:
        for note in request.notes:
            display(f"note: {note}")
        display(Milestone("", "scan", 0, len(frames)))
        try:
            for result in scan_points(request.job, frames, [display], executor, task.checkpoint, task.restart):
                answers.append(answer_of(task, request_at(request, frames[len(answers)]), result))
        except (Exception, KeyboardInterrupt) as error:
            last = error.result if isinstance(error, Interrupted) else None
            if not (answers or last):
                raise
            if len(answers) < len(frames):
                cut_short = isinstance(error, Exception)
                here = request_at(request, frames[len(answers)])
                answers.append(answer_of(task, here, last) if last else failed(here.model, error))
    faults = [f"point {number}: {answer.message}" for number, answer in enumerate(answers, 1) if answer.message]
    count = f" ({len(faults)} points failed)" if len(faults) > 1 else ""
    return replace(
        answers[-1],
        status=NOT_REACHED if faults else 0,
        message=faults[-1] + count if faults else None,
        result="[" + ",".join(answer.result.strip() for answer in answers) + "]\n",
        energy=next(answer.energy for answer in answers[::-1] if answer.energy is not None),
        orbitals={},
        cut_short=cut_short,
        points=[answer.orbitals for answer in answers],
    )
