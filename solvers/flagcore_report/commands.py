"""The flags of the commands. Any plugin's command loads this, so what does the work is imported late."""

from argparse import ArgumentParser
from pathlib import Path

from flagcore import CommandContext


class PlotCommand:
    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("results", nargs="+", metavar="RESULT")
        parser.add_argument(
            "-o",
            "--output",
            type=Path,
            metavar="FILE",
            help="a .png, .svg or .pdf; by default beside the result",
        )

    def run(self, context: CommandContext) -> None:
        from flagcore_report.drawing import write_drawing

        write_drawing(context, plotting=True)


class ReportCommand:
    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("results", nargs=1, metavar="RESULT")
        parser.add_argument(
            "-o", "--output", type=Path, metavar="FILE.html", help="by default beside the result"
        )

    def run(self, context: CommandContext) -> None:
        from flagcore_report.drawing import write_drawing

        write_drawing(context, plotting=False)


class CubeCommand:
    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("source", metavar="FILE", help="a result, or any file with orbitals")
        parser.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="by default that of FILE")
        parser.add_argument(
            "--orbitals", metavar="LIST", help="numbers from 1, such as 5,8-10; by default the active"
        )
        parser.add_argument(
            "--property", metavar="NAME", help="instead, the orbitals of this property of a result"
        )
        parser.add_argument("--density", action="store_true", help="also the electron density")
        parser.add_argument("--spacing", type=float, default=0.2, metavar="BOHR", help="of the grid")

    def run(self, context: CommandContext) -> None:
        from flagcore_report.cube_files import write_cubes

        write_cubes(context)
