"""Refusing an output that is one of the files that a job reads."""

import os
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from flagcore.base.errors import InputError
from flagcore.cli.outputs import Destination
from flagcore.cli.task import Task, keyword_layers
from flagcore.io import hdf5
from flagcore.io.reading import read_source
from flagcore.job.input_file import InputFile
from flagcore.job.named_files import named_files
from flagcore.job.option_values import as_tables
from flagcore.job.options import merged
from flagcore.protocols.registry import registry

Identity = tuple[int, int]
_GUESS = "the guess"


def check_outputs(jobs: Sequence[tuple[str, Task | None, Destination]]) -> None:
    """Of each input's name, its task if it could be read, and where it writes.

    A job may bring its own guess up to date, in that file's format and under a name that was given for it.
    """
    outputs = [
        (identity, path, place)
        for _, task, place in jobs
        for path in place.existing_paths(bool(task and (task.scan or task.source.frames)), _properties(task))
        if (identity := _identity(path))
    ]
    written = {identity for identity, _, _ in outputs}
    folders = {path.resolve().parent for _, path, _ in outputs}
    for name, task, own in jobs:
        for read, role in _files_read(name, task, folders) if task else ():
            if read in written:
                for _, path, place in (output for output in outputs if output[0] == read):
                    if not (role == _GUESS and place is own and _keeps_its_format(path, place)):
                        raise InputError(f"{path} would overwrite {role}" + f" of {name}" * (len(jobs) > 1))


def _properties(task: Task | None) -> list[str]:
    with suppress(ValueError):  # the run will refuse it
        return (
            [each["name"] for each in as_tables(merged(*keyword_layers(task)).get("properties"))]
            if task
            else []
        )
    return []


def _files_read(name: str, task: Task, folders: set[Path]) -> Iterator[tuple[Identity | None, str]]:
    """Those that lie beside a guess are looked for only if an output goes to its folder."""
    yield _identity(None if name == "-" else Path(name)), "the input"
    yield from ((_identity(path), "a file that is part of the input") for path in task.source.files)
    for key, path in (pair for layer in keyword_layers(task) for pair in named_files(layer)):
        yield _identity(path), _GUESS if key == "guess" else f"the file of {key}"
        if key == "guess" and _identity(path) and path.parent.resolve() in folders:
            yield from ((_identity(each), "a file that is part of the guess") for each in _companions(path))


def _companions(path: Path) -> list[Path]:
    file = InputFile.open(path)
    with suppress(InputError):  # a guess need not hold a job, and the run will say if it is damaged
        read_source(file)
    return file.companions


def _identity(path: Path | None) -> Identity | None:
    """Of a regular file under any of its names. None stands for standard input."""
    try:
        status = path.stat() if path else os.fstat(sys.stdin.fileno())
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _keeps_its_format(path: Path, place: Destination) -> bool:
    file, plugins = InputFile.open(path), registry()
    if path == place.checkpoint:
        return file.data.startswith(hdf5.MARK)
    formats = [name for name, own in place.orbitals.items() if own == path and name in plugins.names("reader")]
    return any(plugins.create("reader", name).recognises(file) for name in formats)
