"""The commands that show stored results: `plot`, `report` and `cube`."""

from flagcore import Command, Factories, hookimpl

__all__: list[str] = []


def plot() -> Command:
    """Draw convergence, a scan's curve or a search's minima."""
    from flagcore_report.commands import PlotCommand

    return PlotCommand()


def report() -> Command:
    """Write one HTML page, with pictures of the active orbitals."""
    from flagcore_report.commands import ReportCommand

    return ReportCommand()


def cube() -> Command:
    """Write orbitals and densities on a grid, as cube files."""
    from flagcore_report.commands import CubeCommand

    return CubeCommand()


@hookimpl
def flagcore_commands() -> Factories:
    return {"plot": plot, "report": report, "cube": cube}
