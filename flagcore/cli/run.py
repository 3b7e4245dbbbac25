"""`flagcore run`."""

import argparse
import json
import sys
import time
from pathlib import Path
from typing import Any

from flagcore.api import run_setup
from flagcore.assembly import set_up
from flagcore.cli.inputs import build_request, read_document
from flagcore.cli.terminal import IterationTable, error_console, headline, print_summary
from flagcore.errors import CalculationError, InputError
from flagcore.io.files import check_writable, write_text
from flagcore.io.molden import check_molden, format_molden
from flagcore.io.qcschema import failure_model, result_model, to_json
from flagcore.plugins.registry import registry

BAD_INPUT, NOT_REACHED = 2, 1


def main(arguments: argparse.Namespace) -> int:
    document, output = None, None
    try:
        _check_paths(arguments)
        output = arguments.output
        document = read_document(arguments.input)
        return _calculate(document, arguments)
    except InputError as error:
        status, kind, message = BAD_INPUT, "input_error", str(error)
    except CalculationError as error:
        status, kind, message = NOT_REACHED, "convergence_error", str(error)
    except Exception as error:  # a plugin or the host code broke down
        status, kind, message = NOT_REACHED, "unknown_error", f"{type(error).__name__}: {error}"
    if output and _holds_a_result(output):
        output, message = None, f"{message} ({output} is left as it was)"
    _complain(message)
    _deliver(failure_model(document, kind, message), output)
    return status


def _calculate(document: dict[str, Any], arguments: argparse.Namespace) -> int:
    started, console = time.perf_counter(), error_console(arguments.quiet)
    request = build_request(document, arguments)
    setup = set_up(request.job)
    if arguments.molden:
        check_molden(setup.basis)
    for source, reason in registry().broken.items():
        console.print(f"warning: plugin {source} did not load: {reason}", style="yellow")
    console.print(headline(request.job), style="bold")
    result = run_setup(setup, [IterationTable(console)], None)
    print_summary(console, result, time.perf_counter() - started)
    written = _deliver(result_model(request, result), arguments.output)
    if arguments.molden:
        text = format_molden(request.job.molecule, check_molden(result.basis), result.orbitals)
        written &= _write(arguments.molden, text)
    if result.failure:
        _complain(result.failure)
    return 0 if written and not result.failure else NOT_REACHED


def _check_paths(arguments: argparse.Namespace) -> None:
    taken = {Path(arguments.input).resolve(): "the input"}
    if arguments.config:
        taken[arguments.config.resolve()] = "the config file"
    for path, role in ((arguments.output, "the result"), (arguments.molden, "the Molden file")):
        if path:
            if path.resolve() in taken:
                raise InputError(f"{role} would overwrite {taken[path.resolve()]}, {path}")
            check_writable(path)
            taken[path.resolve()] = role


def _holds_a_result(path: Path) -> bool:
    """Whether the file has anything in it but the message of an earlier run that came to nothing."""
    if not path.is_file() or not path.stat().st_size:
        return False
    try:
        earlier = json.loads(path.read_bytes())
        return earlier["success"] is not False or bool(earlier["extras"])
    except (OSError, ValueError, LookupError, TypeError):
        return True


def _deliver(model: Any, path: Path | None) -> bool:
    text = to_json(model)
    if path and _write(path, text):
        return True
    if path or not sys.stdout.isatty():
        sys.stdout.write(text)
    return not path


def _write(path: Path, text: str) -> bool:
    try:
        write_text(path, text)
    except OSError as error:
        _complain(f"cannot write {path}: {error.strerror}")
        return False
    return True


def _complain(message: str) -> None:
    error_console().print(f"flagcore: {message}", style="red")
