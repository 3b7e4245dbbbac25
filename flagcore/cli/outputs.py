"""Where the outputs of `flagcore run` go, without overwriting what should be kept."""

import argparse
import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from flagcore.cli.task import NOT_REACHED, Answer
from flagcore.cli.terminal import complain
from flagcore.errors import InputError
from flagcore.io.files import check_writable, write_text
from flagcore.plugins.registry import registry


@dataclass(frozen=True)
class Destination:
    """The result goes to standard output where it has no path. `minima` is the stem of their files."""

    result: Path | None = None
    orbitals: Mapping[str, Path] = field(default_factory=dict)
    minima: Path | None = None


def orbital_files(arguments: argparse.Namespace) -> dict[str, Path]:
    """Paths by format."""
    files = {"molden": arguments.molden} if arguments.molden else {}
    for text in arguments.write:
        name, _, path = text.partition("=")
        if not path or name.lower() in files:
            raise InputError(f"--write takes FORMAT=FILE, with each format once, not {text!r}")
        files[name.lower()] = Path(path)
    return files


def destinations(arguments: argparse.Namespace) -> list[Destination]:
    """One for each input. With several inputs, the paths name folders."""
    batch = len(arguments.inputs) > 1
    taken = {Path(path).resolve(): "the input" for path in arguments.inputs}
    if arguments.config:
        taken[arguments.config.resolve()] = "the config file"
    found, files = [], orbital_files(arguments)
    suffixes = {name: registry().create("writer", name).suffix for name in files}
    for stem in (Path(path).stem if path != "-" else "stdin" for path in arguments.inputs):
        found.append(
            Destination(
                _inside(arguments.output, f"{stem}.result.json") if batch else arguments.output,
                {
                    name: _inside(path, stem + suffixes[name]) or path if batch else path
                    for name, path in files.items()
                },
                _inside(arguments.minima, stem),
            )
        )
        first_minimum = found[-1].minima and _minimum_path(found[-1].minima, 1)
        for path, role in (
            (found[-1].result, "a result"),
            *((path, f"the {name} file") for name, path in found[-1].orbitals.items()),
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
    for name, text in answer.orbitals.items():
        written &= _write(destination.orbitals[name], text)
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
