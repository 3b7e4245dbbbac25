"""The readers for the files that molecules and options name.

They do not come from the registry, which lies above: a plugin may build a molecule while that imports it.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from pluggy import PluginManager

from flagcore.base.entry_points import Origin, load_each, load_failures
from flagcore.base.errors import InputError

READERS = "flagcore_readers"
LAST_RESORT = "xyz"
"""The reader that is asked last: a bare list of atoms or charges has no mark to be known by."""


def reader_factories() -> list[Callable[..., Any]]:
    """Those of all installed readers, with flagcore's own for XYZ last."""
    others: list[Callable[..., Any]] = []
    last: list[Callable[..., Any]] = []

    def take(origin: Origin, manager: PluginManager) -> None:
        for factories in getattr(manager.hook, READERS, list)():
            for name, factory in factories.items():
                (last if origin.own and name == LAST_RESORT else others).append(factory)

    _, broken = load_each(take)
    if not last:
        raise InputError(f"the reader '{LAST_RESORT}' is missing{load_failures(broken)}")
    return others + last


@cache
def xyz_reader() -> Any:
    """Its notes leave out the comment line, which the caller's arguments may overrule."""
    return reader_factories()[-1](comment_notes=False)
