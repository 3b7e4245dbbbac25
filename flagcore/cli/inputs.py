"""From the files and flags of `flagcore run` to a task."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from flagcore.base.errors import InputError
from flagcore.cli.outputs import Destination
from flagcore.cli.overwriting import check_outputs
from flagcore.cli.task import Task, keyword_layers
from flagcore.io.documents import parse_toml
from flagcore.io.qcschema import NO_ATOMS_FIELDS, overrides
from flagcore.io.reading import Source, read_source
from flagcore.job.input_file import read_text
from flagcore.job.named_files import absolute_files
from flagcore.job.option_values import Addition, lower_keys
from flagcore.job.options import merged


def read_task(path: str, arguments: argparse.Namespace, destination: Destination) -> Task:
    """The only task of a command."""
    task = _task(path, arguments, destination)
    check_outputs([(path, task, destination)])
    return task


def read_batch(arguments: argparse.Namespace, places: Sequence[Destination]) -> list[Task | Exception]:
    """All are read before any runs, since one job's output may be a file that another reads."""
    tasks: list[Task | Exception] = []
    for path, place in zip(arguments.inputs, places, strict=True):
        try:
            task = _task(path, arguments, place)
            tasks.append(_portable(task) if arguments.scheduler else task)
        except Exception as error:
            tasks.append(error)
    read = [task if isinstance(task, Task) else None for task in tasks]
    check_outputs(list(zip(arguments.inputs, read, places, strict=True)))
    return tasks


def _portable(task: Task) -> Task:
    """For a worker, which may have another working folder."""
    return replace(
        task,
        keywords=[*task.keywords, absolute_files(merged(*keyword_layers(task)))],
        checkpoint=task.checkpoint and task.checkpoint.absolute(),
    )


def _task(path: str, arguments: argparse.Namespace, destination: Destination) -> Task:
    layers = [_config(arguments.config)] if arguments.config else []
    layers += [setting(text) for text in arguments.set]
    if arguments.active_space:
        words = arguments.active_space.strip("[]() ").split(",")
        layers.append({"active_space": [int(word) if word.strip().isdecimal() else word for word in words]})
    if arguments.avas:
        layers.append({"guess": {"name": "avas", "labels": arguments.avas}})
    layers += [setting(f"{key}={text}") for key in ("states", "root") if (text := vars(arguments)[key])]
    if arguments.property:
        layers.append({"properties": [setting(f"property={text}")["property"] for text in arguments.property]})
    if not (path or "adapter" in merged(*layers)):
        raise InputError("give an INPUT; only a job whose adapter has its own Hamiltonian needs none")
    return Task(
        source=read_source(path)
        if path
        else Source({"molecule": NO_ATOMS_FIELDS, "driver": "energy", "model": {}}),
        keywords=layers,
        model=overrides(method=arguments.method, basis=arguments.basis),
        molecule=overrides(molecular_charge=arguments.charge, molecular_multiplicity=arguments.multiplicity),
        fields=overrides(driver=arguments.driver),
        formats=tuple(destination.orbitals),
        checkpoint=destination.checkpoint,
        restart=arguments.restart is not None,
        wants_minima=bool(arguments.minima),
        scan=arguments.scan,
        quiet=arguments.quiet or len(arguments.inputs) > 1,
    )


def _config(path: Path) -> dict[str, Any]:
    options = lower_keys(parse_toml(read_text(path), str(path)))
    if (version := options.pop("format_version", 1)) != 1:
        raise InputError(f"{path} has format_version {version!r}, and this flagcore reads 1")
    return options


def setting(text: str) -> dict[str, Any]:
    """KEY=VALUE, with VALUE read as TOML or else as a string. A dotted key names a plugin's option."""
    key, equals, raw = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes KEY=VALUE, not {text[:80]!r}")
    try:
        table = parse_toml(f"value = {raw}", f"the value of --set {key[:80]}")
    except InputError:
        if raw.startswith(("{", "[")):
            raise
        table = {"value": raw}
    value = table.pop("value")
    if table:
        raise InputError(f"--set {key[:80]} takes one value, and has a further key on a new line")
    outer, dot, inner = key.partition(".")
    return {outer: Addition({inner: value}) if dot else value}
