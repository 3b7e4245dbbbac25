"""The public surface. A line of stored/surface.txt may be added, but never changed or removed."""

import argparse
import dataclasses
import inspect
from enum import Enum
from importlib import import_module

from pydantic import BaseModel

from flagcore.cli import _parser
from flagcore.job.options import Options, SearchOptions
from flagcore.protocols.hooks import CONVERTERS, KINDS
from flagcore.protocols.registry import registry
from support import ROOT

MODULES = ["flagcore", "flagcore.engine", "flagcore.testing", "flagcore_pyscf", "flagcore_ase"]


def arguments(owner, function):
    """With the place of each that can be given by position."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self":
            yield f"{owner}({each.name}{'' if each.kind >= each.KEYWORD_ONLY else f' #{place}'})"


def members(name, value):
    yield name
    if inspect.isfunction(value):
        yield from arguments(name, value)
    elif (
        inspect.isclass(value) and value.__module__.startswith("flagcore") and not issubclass(value, BaseModel)
    ):
        if dataclasses.is_dataclass(value) or (
            "__init__" in vars(value) and not getattr(value, "_is_protocol", False)
        ):
            yield from arguments(name, value.__init__)
        if issubclass(value, Enum):
            yield from (f"{name}.{member.name} = {member.value}" for member in value)
        for key, member in vars(value).items():
            member = getattr(member, "__func__", member)
            if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
                yield from members(f"{name}.{key}", member)


def surface():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield from members(f"{module.__name__}.{name}", getattr(module, name))
    yield from (f"option {name}" for name in Options.model_fields)
    yield from (f"option search.{name}" for name in SearchOptions.model_fields)
    yield from (f"hook {hook}" for hook in [CONVERTERS, *(hook for hook, _ in KINDS.values())])
    for plugin in (plugin for plugin in registry().plugins if "(flagcore " in plugin.source):
        yield from (
            f"{plugin.kind} {plugin.name} {option}".strip() for option in ["", *plugin.options.model_fields]
        )
    commands = next(action for action in _parser()._actions if isinstance(action, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        yield from (f"command {name} {flag}" for action in command._actions for flag in action.option_strings)


def test_the_surface_is_the_pinned_one():
    pinned, now = set((ROOT / "tests/stored/surface.txt").read_text().splitlines()), set(surface())
    assert sorted(pinned - now) == [], "programs may rely on these"
    assert sorted(now - pinned) == [], "add these to stored/surface.txt, if they are meant to be public"
