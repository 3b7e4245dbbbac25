"""Subcommands of `flagcore`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TextIO

from flagcore.job.job import Job


@dataclass(frozen=True, kw_only=True)
class CommandContext:
    """The parsed `arguments`. Data goes to `output`, and `say` shows a line on standard error.

    A `JobCommand` also gets the `job`, the paths of its `files`, and the further arguments of `run`.
    """

    arguments: Namespace
    output: TextIO
    say: Callable[[str], None]
    job: Job | None = None
    files: Mapping[str, Path] = field(default_factory=dict)
    observers: Sequence[Callable[[Any], None]] = ()
    executor: Executor | None = None
    checkpoint: Path | None = None
    restart: bool = False


class Command(Protocol):
    """A subcommand. The docstring of its factory is its help."""

    def add_arguments(self, parser: ArgumentParser) -> None: ...

    def run(self, context: CommandContext) -> Any:
        """Do the work. `InputError` gives the exit status 2, and any other exception 1."""


class JobCommand(Command, Protocol):
    """A command that takes one input with the flags of `flagcore run`. Its `run` returns a `Result`.

    flagcore reads the job, guards the outputs, and prints and writes that result.
    """

    def files(self, arguments: Namespace) -> Mapping[str, Path | None]:
        """What else it writes, by the end of the name, such as "final.xyz". flagcore names a None."""
