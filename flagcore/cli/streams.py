"""Keeps standard output for a command's result. What a plugin or host code prints goes to standard error."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TextIO

_reserved: list[TextIO] = []


def result_stream() -> TextIO:
    return _reserved[-1] if _reserved else sys.stdout


@contextmanager
def prints_diverted() -> Iterator[None]:
    """Meanwhile, only `result_stream` leads to standard output."""
    _reserved.append(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _reserved.pop()


@contextmanager
def descriptor_diverted(arguments: Sequence[str]) -> Iterator[list[str]]:
    """The same for compiled code and child processes, and for good, since they may still print at the exit.

    Meanwhile `sys.stdout` has a descriptor of its own, which replaces /dev/stdout in the `arguments`.
    """
    if sys.stdout is None or sys.stderr is None:  # the caller has closed it
        yield list(arguments)
        return
    descriptor = os.dup(1)
    os.dup2(2, 1)
    stream = os.fdopen(descriptor, "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)
    named = re.compile(r"(^|=|^-o)/(dev/stdout|dev/fd/1|proc/self/fd/1)$")
    with stream, redirect_stdout(stream):
        yield [named.sub(rf"\1/dev/fd/{descriptor}", argument) for argument in arguments]
