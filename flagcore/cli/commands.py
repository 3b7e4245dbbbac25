"""The subcommands that plugins add."""

import argparse
import inspect

from flagcore.base.errors import CalculationError, InputError
from flagcore.cli.streams import result_stream
from flagcore.cli.terminal import complain, error_console
from flagcore.protocols.commands import CommandContext
from flagcore.protocols.failures import described
from flagcore.protocols.registry import registry
from flagcore.results.summary import printable


def add_commands(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """One that is broken stops no other."""
    plugins = registry()
    for plugin in (each for each in plugins.plugins if each.kind == "command"):
        name = plugin.full_name if plugin.name in commands.choices else plugin.name
        parser = commands.add_parser(name, help=plugin.summary, description=inspect.getdoc(plugin.factory))
        try:
            command = plugins.create("command", plugin.name)
            command.add_arguments(parser)
            parser.set_defaults(module="commands", plugin=command)
        except Exception as error:
            parser.set_defaults(module="commands", plugin=error)


def main(arguments: argparse.Namespace) -> int:
    def say(text: str) -> None:
        error_console().print(printable(text))

    try:
        if isinstance(arguments.plugin, Exception):
            raise arguments.plugin
        arguments.plugin.run(CommandContext(arguments=arguments, output=result_stream(), say=say))
    except InputError as error:
        complain(str(error))
        return 2
    except Exception as error:
        complain(str(error) if isinstance(error, CalculationError) else described(error))
        return 1
    return 0
