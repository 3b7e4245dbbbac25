"""The subcommands that plugins add."""

import argparse
import inspect
from collections.abc import Callable

from flagcore.base.errors import InputError
from flagcore.cli.streams import result_stream
from flagcore.cli.terminal import complain, say
from flagcore.protocols.commands import CommandContext, JobCommand
from flagcore.protocols.failures import error_message
from flagcore.protocols.probing import supports
from flagcore.protocols.registry import registry


def add_commands(
    commands: "argparse._SubParsersAction[argparse.ArgumentParser]",
    add_job_flags: Callable[[argparse.ArgumentParser], None],
) -> None:
    """One that is broken stops no other."""
    plugins = registry()
    for plugin in (each for each in plugins.plugins if each.kind == "command"):
        parser = commands.add_parser(
            plugin.full_name if plugin.name in commands.choices else plugin.name,
            help=plugin.summary,
            description=inspect.getdoc(plugin.factory),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        try:
            command = plugins.create("command", plugin.name)
            if takes_job := supports(command, JobCommand):
                parser.add_argument("inputs", nargs=1, metavar="INPUT", help="as for `run`, with one geometry")
                parser.set_defaults(driver=None, scan=None, minima=None)
                add_job_flags(parser)
            command.add_arguments(parser)
            parser.set_defaults(module="job_command" if takes_job else "commands", plugin=command)
        except Exception as error:
            parser.set_defaults(module="commands", plugin=error)


def main(arguments: argparse.Namespace) -> int:
    try:
        if isinstance(arguments.plugin, Exception):
            raise arguments.plugin
        arguments.plugin.run(CommandContext(arguments=arguments, output=result_stream(), say=say))
    except Exception as error:
        complain(error_message(error))
        return 2 if isinstance(error, InputError) else 1
    return 0
