"""The `flagcore` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from flagcore.base.errors import TRACEBACK
from flagcore.cli.streams import prints_diverted

_STATUS = """exit status:
  0  done
  1  the calculation ran but did not reach its goal; the last orbitals are still written
  2  bad input"""
_OWN = ("run", "check", "plugins")
_SHIPPED = {
    "optimize": "optimise a geometry: a minimum of any state, or the crossing of two",
    "plot": "draw convergence, a scan's curve or a search's minima",
    "report": "write one HTML page, with pictures of the active orbitals",
    "cube": "write orbitals and densities on a grid, as cube files",
}
"""The help of the commands that come as plugins with flagcore, for when those are not loaded."""


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    # Loading the plugins takes five times as long as `--help` does.
    parsed = _parser(bool(words) and words[0] not in _OWN and not words[0].startswith("-")).parse_args(words)
    # Read when OpenMP loads. Its idle threads would otherwise spin while NumPy wants the cores.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    before = os.environ.get(TRACEBACK)
    if parsed.traceback:
        os.environ[TRACEBACK] = "1"
    try:
        with prints_diverted():
            return int(import_module(f"flagcore.cli.{getattr(parsed, 'module', parsed.command)}").main(parsed))
    except KeyboardInterrupt:
        print("flagcore: interrupted", file=sys.stderr)
        return 1
    except (Exception, SystemExit) as error:
        from flagcore.cli.terminal import complain
        from flagcore.protocols.failures import described

        complain(described(error))
        return 1
    finally:
        if before is None:
            os.environ.pop(TRACEBACK, None)


class _Version(argparse.Action):
    """Loading the plugins would slow every other command."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print("\n".join(import_module("flagcore.cli.version").version_lines()))
        parser.exit()


def _parser(with_plugins: bool = True) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="flagcore",
        description="Optimise ROHF and CASSCF orbitals.",
        epilog="`flagcore plugins` also lists the commands of other packages.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and any missing kernel")
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser(
        "run",
        help="run a calculation",
        description="Run a calculation. Flags and --set beat --config, which beats the input's keywords.\n"
        "With several inputs, all outputs name folders, and the exit status is the worst one.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    run.add_argument(
        "inputs",
        nargs="*",
        metavar="INPUT",
        help="QCSchema, XYZ, Molden, ZMAT or a PySCF checkpoint; - is standard input; none for a lattice model",
    )
    _add_job_flags(run)
    run.add_argument("--driver", choices=("energy", "gradient"), help="gradient adds the nuclear gradient")
    run.add_argument(
        "--scan",
        metavar="'KIND ATOMS FIRST LAST POINTS'",
        help="a rigid scan of a bond, angle or torsion, such as 'bond 1 2 0.9 2.0 12'; "
        "atoms from 1, in angstrom or degrees",
    )
    run.add_argument(
        "--minima", type=Path, metavar="FOLDER", help="write the orbitals of each minimum of a search"
    )

    compare = commands.add_parser("compare", help="tell whether two orbital files hold the same solution")
    compare.add_argument("a", metavar="A")
    compare.add_argument("b", metavar="B")
    compare.add_argument("--json", action="store_true")

    check = commands.add_parser("check", help="test a plugin against its protocol")
    check.add_argument(
        "name", metavar="NAME", help='a name, or a table such as \'{name = "rcg", beta = "fletcher-reeves"}\''
    )
    check.add_argument("--kind", help="such as solver; by default every kind that has this name")
    check.add_argument("--job", metavar="INPUT", help="check on this job, in place of small built-in jobs")

    plugins = commands.add_parser("plugins", help="list the plugins, where they come from and their options")
    plugins.add_argument("--json", action="store_true")
    if with_plugins:
        import_module("flagcore.cli.commands").add_commands(commands, _add_job_flags)
    for name, text in _SHIPPED.items():
        if name not in commands.choices and not with_plugins:
            commands.add_parser(name, help=text)
    for command in dict.fromkeys(commands.choices.values()):
        command.add_argument("--traceback", action="store_true", help="show where an unexpected error arose")
    return parser


def _add_job_flags(command: argparse.ArgumentParser) -> None:
    """Those that `run` shares with every command that takes a job."""
    command.epilog = _STATUS
    command.add_argument("--method", help="rhf, rohf, casscf or 'casscf(6,6)', nevpt2, or a density functional")
    command.add_argument("--basis", help="such as cc-pvdz")
    command.add_argument("--active-space", metavar="ELECTRONS,ORBITALS", help="for CASSCF; or auto")
    command.add_argument(
        "--avas",
        action="append",
        metavar="LABEL",
        help="active orbitals like this shell, such as 'Fe 3d'; repeat it for more",
    )
    command.add_argument("--states", metavar="N", help="average over the lowest N states")
    command.add_argument(
        "--root", metavar="STATE", help="return the energy or gradient of this state: a number from 1, S1 or T1"
    )
    command.add_argument(
        "--property",
        action="append",
        metavar="NAME",
        help="such as transition_orbitals, or a TOML table with its options; repeat it for more",
    )
    command.add_argument("--charge", type=int, metavar="Q")
    command.add_argument("--multiplicity", type=int, metavar="M", help="2S + 1; by default the lowest possible")
    command.add_argument("--config", type=Path, metavar="FILE.toml", help="options")
    command.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="an option, such as goal=lowest"
    )
    command.add_argument(
        "-o", "--output", type=Path, metavar="RESULT.json", help="by default a piped standard output"
    )
    command.add_argument("--molden", type=Path, metavar="FILE", help="write the orbitals")
    command.add_argument(
        "--write",
        action="append",
        default=[],
        metavar="FORMAT=FILE",
        help="such as oldmos=OLDMOS; see `flagcore plugins`",
    )
    command.add_argument("--checkpoint", type=Path, metavar="FILE.h5", help="keep the run's progress there")
    command.add_argument(
        "--restart",
        nargs="?",
        const="",
        metavar="FILE.h5",
        help="go on from this checkpoint; without a name, from that of --checkpoint if it is there",
    )
    where = command.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, default=1, metavar="N", help="local processes for inputs or starts"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler for inputs or starts")
    command.add_argument("-q", "--quiet", action="store_true", help="no progress and no summary")
