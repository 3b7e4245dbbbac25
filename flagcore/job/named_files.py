"""The files that a job's keywords name: that of `point_charges`, and the `file` of any table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from flagcore.base.errors import InputError
from flagcore.job.job import Job
from flagcore.job.option_values import Instance, off
from flagcore.job.point_charges import FileCharges


def named_files(keywords: Mapping[str, Any]) -> Iterator[tuple[str, Path]]:
    """Each with the option that names it."""
    for key, value in keywords.items():
        if isinstance(value, FileCharges):
            yield key.lower(), Path(value.file)
        elif key.lower() == "point_charges" and isinstance(off(value), str):
            yield key.lower(), Path(value)
        elif key.lower() != "point_charges" or isinstance(value, Mapping):
            yield from ((key.lower(), Path(name)) for name in _files_in(value))


def absolute_files(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the merged `keywords` that name a file yet to be read, with its absolute path."""
    naming = {key: keywords[key] for key, _ in named_files(keywords)}
    return {
        key: _absolute({"file": value} if isinstance(value, str) else value)
        for key, value in naming.items()
        if not isinstance(value, FileCharges)
    }


def portable(job: Job) -> Job:
    """The job for a worker, which may have another working folder."""
    changed = absolute_files(job.keywords)
    return replace(job, keywords={**job.keywords, **changed}) if changed else job


def check_not_named(output: Path, job: Job) -> None:
    for key, path in named_files(job.keywords):
        if output.is_file() and path.is_file() and output.samefile(path):
            raise InputError(f"{output} would overwrite the file of {key}")


def _is_a_file(key: object, value: object) -> bool:
    return str(key).lower() == "file" and isinstance(value, str) and value != "-"


def _files_in(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from [item] if _is_a_file(key, item) else _files_in(item)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _files_in(item)


def _absolute(value: Any) -> Any:
    if isinstance(value, Mapping) and not isinstance(value, Instance):
        return {k: str(Path(v).absolute()) if _is_a_file(k, v) else _absolute(v) for k, v in value.items()}
    return [_absolute(item) for item in value] if isinstance(value, list | tuple) else value
