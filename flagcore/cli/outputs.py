"""Where the outputs of `flagcore run` go, without overwriting what should be kept."""

import argparse
import json
import sys
from dataclasses import dataclass
from pathlib import Path

from flagcore.cli.task import NOT_REACHED, Answer
from flagcore.cli.terminal import complain
from flagcore.errors import InputError
from flagcore.io.files import check_writable, write_text


@dataclass(frozen=True)
class Destination:
    """The result goes to standard output where it has no path. `minima` is the stem of their files."""

    result: Path | None = None
    orbitals: Path | None = None
    minima: Path | None = None


def destinations(arguments: argparse.Namespace) -> list[Destination]:
    """One for each input. With several inputs, -o and --molden name folders."""
    batch = len(arguments.inputs) > 1
    taken = {Path(path).resolve(): "the input" for path in arguments.inputs}
    if arguments.config:
        taken[arguments.config.resolve()] = "the config file"
    found = []
    for stem in (Path(path).stem if path != "-" else "stdin" for path in arguments.inputs):
        found.append(
            Destination(
                _inside(arguments.output, f"{stem}.result.json") if batch else arguments.output,
                _inside(arguments.molden, f"{stem}.molden") if batch else arguments.molden,
                _inside(arguments.minima, stem),
            )
        )
        first_minimum = found[-1].minima and _minimum_path(found[-1].minima, 1)
        for path, role in (
            (found[-1].result, "a result"),
            (found[-1].orbitals, "a Molden file"),
            (first_minimum, "a minimum"),
        ):
            if path:
                if path.resolve() in taken:
                    raise InputError(f"{role} would overwrite {taken[path.resolve()]}, {path}")
                check_writable(path)
                taken[path.resolve()] = role
    return found


def deliver(answer: Answer, destination: Destination, prefix: str = "") -> int:
    """Write all that there is, say what went wrong, and return the exit status."""
    path, message = destination.result, answer.message
    if path and answer.energy is None and _holds_a_result(path):
        path, message = None, f"{message} ({path} is left as it was)"
    if message:
        complain(prefix + message)
    written = path is None or _write(path, answer.result)
    if not written or (path is None and not sys.stdout.isatty()):
        print(answer.result, end="", flush=True)
    if destination.orbitals and answer.orbitals:
        written &= _write(destination.orbitals, answer.orbitals)
    if destination.minima:
        for rank, text in enumerate(answer.minima, 1):
            written &= _write(_minimum_path(destination.minima, rank), text)
    return answer.status or (0 if written else NOT_REACHED)


def _inside(folder: Path | None, name: str) -> Path | None:
    if folder is None:
        return None
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None
    return folder / name


def _minimum_path(stem: Path, rank: int) -> Path:
    return stem.with_name(f"{stem.name}.minimum-{rank}.molden")


def _holds_a_result(path: Path) -> bool:
    """Whether the file has anything in it but the message of an earlier run that came to nothing."""
    if not path.is_file() or not path.stat().st_size:
        return False
    try:
        earlier = json.loads(path.read_bytes())
        return earlier["success"] is not False or bool(earlier["extras"])
    except (OSError, ValueError, LookupError, TypeError):
        return True


def _write(path: Path, text: str) -> bool:
    try:
        write_text(path, text)
    except OSError as error:
        complain(f"cannot write {path}: {error.strerror}")
        return False
    return True
