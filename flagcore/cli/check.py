"""`flagcore check`."""

import argparse

from flagcore.base.entry_points import load_failures
from flagcore.base.errors import InputError, suggest
from flagcore.cli.inputs import setting
from flagcore.cli.streams import result_stream
from flagcore.cli.terminal import complain
from flagcore.io.qcschema import read_request
from flagcore.io.reading import read_source
from flagcore.job.option_values import as_table
from flagcore.protocols.hooks import KINDS
from flagcore.protocols.registry import registry
from flagcore.testing import check_plugin


def main(arguments: argparse.Namespace) -> int:
    plugins, passed = registry(), True
    try:
        try:
            choice = as_table(setting(f"plugin={arguments.name}")["plugin"])
        except ValueError as error:
            raise InputError(str(error)) from None
        offered = [kind for kind in KINDS if plugins.offering(kind, choice["name"])]
        # A kind that flagcore gains under the same name must not spoil the check of another package's plugin.
        foreign = [
            kind for kind in offered if not all(p.origin.own for p in plugins.offering(kind, choice["name"]))
        ]
        kinds = [arguments.kind] if arguments.kind else foreign or offered
        if not kinds:
            names = {plugin.name for plugin in plugins.plugins}
            failures = load_failures(plugins.broken)
            raise InputError(f"unknown plugin '{choice['name']}'{suggest(choice['name'], names)}{failures}")
        job = read_request(read_source(arguments.job)).job if arguments.job else None
        for kind in kinds:
            verdict = check_plugin(kind, choice, job)
            heading = f"{kind} '{choice['name']}': {'passed' if verdict.passed else 'FAILED'}"
            notes = (f"note: {note}" for note in plugins.shared_names({kind: choice}))
            print(heading, *verdict.findings, *notes, sep="\n  ", file=result_stream())
            passed &= verdict.passed
    except InputError as error:
        complain(str(error))
        return 2
    return 0 if passed else 1
