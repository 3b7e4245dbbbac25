"""One input of `flagcore run`, from its document to the text of its outputs. It touches no file."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

from flagcore.api import run_setup
from flagcore.assembly import set_up
from flagcore.cli.terminal import IterationTable, error_console, headline, print_summary
from flagcore.errors import CalculationError, InputError
from flagcore.io.qcschema import read_request
from flagcore.io.qcschema_result import failure_model, result_model, to_json
from flagcore.io.reading import Source
from flagcore.io.writing import orbital_text, writer_for
from flagcore.plugins.registry import registry

NOT_REACHED, BAD_INPUT = 1, 2


@dataclass(frozen=True)
class Task:
    """`keywords`, `model`, `molecule` and `fields` override the source's. `formats` name writers."""

    source: Source
    keywords: Sequence[Mapping[str, Any]]
    model: Mapping[str, Any]
    molecule: Mapping[str, Any]
    fields: Mapping[str, Any]
    formats: tuple[str, ...]
    wants_minima: bool
    quiet: bool


@dataclass(frozen=True)
class Answer:
    """`energy` is None where the run came to nothing, and `result` then holds only the message."""

    status: int
    message: str | None
    result: str
    energy: float | None = None
    orbitals: Mapping[str, str] = field(default_factory=dict)
    minima: Sequence[str] = ()


def perform(task: Task, executor: Executor | None = None) -> Answer:
    try:
        return _calculate(task, executor)
    except Exception as error:
        return failed(task.source.document, error)


def failed(document: Any, error: BaseException) -> Answer:
    if isinstance(error, InputError):
        status, kind, message = BAD_INPUT, "input_error", str(error)
    elif isinstance(error, CalculationError):
        status, kind, message = NOT_REACHED, "convergence_error", str(error)
    else:  # a plugin, the host code or a worker broke down
        status, kind, message = NOT_REACHED, "unknown_error", f"{type(error).__name__}: {error}"
    return Answer(status, message, to_json(failure_model(document, kind, message)))


def _calculate(task: Task, executor: Executor | None) -> Answer:
    started, console = time.perf_counter(), error_console(task.quiet)
    request = read_request(
        task.source, keywords=task.keywords, model=task.model, molecule=task.molecule, fields=task.fields
    )
    job = request.job
    if task.wants_minima and job.options.goal != "lowest":
        raise InputError("--minima needs --set goal=lowest")
    with set_up(job) as setup:
        for name in (*task.formats, *["molden"] * task.wants_minima):
            writer_for(name, setup.basis)
        for source, reason in registry().broken.items():
            console.print(f"warning: plugin {source} did not load: {reason}", style="yellow")
        console.print(headline(job), style="bold")
        for note in request.notes:
            console.print(f"note: {note}")
        result = run_setup(setup, [IterationTable(console)], executor)
    print_summary(console, result, time.perf_counter() - started)
    return Answer(
        NOT_REACHED if result.failure else 0,
        result.failure,
        to_json(result_model(request, result)),
        result.energy,
        {name: orbital_text(result, name) for name in task.formats},
        [
            orbital_text(replace(result, orbitals=m.orbitals), "molden")
            for m in result.minima
            if task.wants_minima
        ],
    )
