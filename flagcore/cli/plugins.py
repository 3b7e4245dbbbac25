"""`flagcore plugins`."""

import argparse
import json
from typing import Any, Literal, get_args, get_origin

from rich.console import Console
from rich.table import Table

from flagcore.cli.streams import result_stream
from flagcore.protocols.hooks import KINDS
from flagcore.protocols.registry import Plugin, registry


def main(arguments: argparse.Namespace) -> int:
    found = registry()
    broken, entries = dict(found.broken), []
    for plugin in sorted(found.plugins, key=lambda plugin: list(KINDS).index(plugin.kind)):
        try:
            entries.append(_entry(plugin))
        except Exception as error:
            broken[f"{plugin.source}, {plugin.kind} '{plugin.name}'"] = f"{type(error).__name__}: {error}"
    if arguments.json:
        failures = [{"source": source, "error": error} for source, error in broken.items()]
        print(json.dumps({"plugins": entries, "broken": failures}, indent=1, default=str), file=result_stream())
        return 0
    console = Console(file=result_stream(), markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 160
    table = Table("kind", "name", "from", "what it is, and its options", box=None)
    for entry in entries:
        options = [
            f"  {name} = {' | '.join(json.dumps(value, default=str) for value in _values(option))}"
            for name, option in entry["options"].items()
        ]
        table.add_row(entry["kind"], entry["name"], entry["source"], "\n".join([entry["summary"], *options]))
    console.print(table)
    for source, reason in broken.items():
        console.print(f"broken: {source}: {reason}", style="red")
    return 0


def _entry(plugin: Plugin) -> dict[str, Any]:
    options = {
        name: {
            "required": field.is_required(),
            "default": None if field.is_required() else field.default,
            "choices": list(get_args(field.annotation)) if get_origin(field.annotation) is Literal else None,
        }
        for name, field in plugin.options.model_fields.items()
    }
    return {
        "kind": plugin.kind,
        "name": plugin.name,
        "source": plugin.source,
        "summary": plugin.summary,
        "options": options,
    }


def _values(option: dict[str, Any]) -> list[Any]:
    """The default, and then the other choices."""
    return [option["default"], *(choice for choice in option["choices"] or () if choice != option["default"])]
