"""Progress and the summary, on standard error. rich is imported only when there is something to show."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Self

from flagcore.job.job import Job
from flagcore.optimise.log import Iteration, Milestone
from flagcore.protocols.sections import Table
from flagcore.results.summary import printable, remark_rows, summary_rows
from flagcore.results.tables import orbital_tables, population_tables, property_tables, spectrum_tables

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress, TaskID

_GAP = "  "


def error_console() -> "Console":
    from rich.console import Console

    return Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def complain(message: str) -> None:
    error_console().print(f"flagcore: {printable(message)}", style="red")


def say(text: str) -> None:
    error_console().print(printable(text))


class Display:
    """An observer that prints each line as it comes. On a terminal, milestones also move a bar.

    If it is `brief`, only milestones and notes are shown. If it is `quiet`, nothing is, and it has no
    `console`.
    """

    def __init__(self, quiet: bool, brief: bool = False) -> None:
        self.console, self._brief = None if quiet else error_console(), brief
        self._last: float | None = None
        self._bars: Progress | None = None
        self._tasks: dict[str, TaskID] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars:
            self._bars.stop()

    def __call__(self, event: Iteration | str) -> None:
        if isinstance(event, Milestone):
            self._milestone(event)
        elif isinstance(event, str):
            if not self._brief or event.startswith("note"):
                self.print(printable(event), style="yellow" if event.startswith("note") else "dim")
        elif not self._brief:
            self._row(event)

    def print(self, text: str, style: str | None = None) -> None:
        if self.console:
            self.console.print(text, style=style)

    def _milestone(self, event: Milestone) -> None:
        if event:
            self.print(printable(event))
        if self.console and self.console.is_terminal:
            self._bars = self._bars or _progress_bars(self.console)
            if event.work not in self._tasks:
                self._tasks[event.work] = self._bars.add_task(event.work)
                self._bars.start()
            self._bars.update(self._tasks[event.work], completed=event.done, total=event.total, refresh=True)

    def _row(self, event: Iteration) -> None:
        if self._last is None:
            self.print(f"{'iter':>5} {'energy / Eh':>20} {'change':>10} {'gradient':>9}  model", style="bold")
        change = "" if self._last is None else f"{event.energy - self._last:.2e}"
        self._last = event.energy
        self.print(
            f"{event.iteration:5} {event.energy:20.10f} {change:>10} {event.gradient_norm:9.2e}  {event.model}"
        )


def _progress_bars(console: "Console") -> "Progress":
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    return Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        refresh_per_second=2,
    )


def headline(job: Job) -> str:
    molecule, space = job.molecule, job.options.active_space
    method = job.method.upper() + (f"({space[0]},{space[1]})" if isinstance(space, tuple) else "")
    basis = "its own basis" if isinstance(job.basis, tuple) else job.basis
    spins = ", ".join(map(str, sorted(set(job.multiplicities))))
    if not molecule.symbols:
        return printable(
            f"{job.options.adapter['name']}: {method}, {-molecule.charge} electrons, multiplicity {spins}"
        )
    return printable(
        f"{molecule.name or 'molecule'}: {method}/{basis}, {len(molecule.symbols)} atoms, "
        f"charge {molecule.charge}, {'multiplicities' if ',' in spins else 'multiplicity'} {spins}"
    )


def print_summary(console: "Console | None", data: Mapping[str, Any], more: list[tuple[str, str]]) -> None:
    """The tables come first, so that the verdict is what stays on the screen."""
    if console is None:
        return
    from rich.table import Table as Layout

    for table in (
        *orbital_tables(data),
        *population_tables(data, 3),
        *spectrum_tables(data),
        *property_tables(data),
    ):
        heading, *lines = _lines(table, console.width) or ["(empty)"]
        console.print(f"\n{printable(table.title)}", style="bold")
        console.print(heading, style="dim")
        console.print("\n".join(lines))
    layout = Layout(box=None, show_header=False, pad_edge=False)
    layout.add_column(style="bold")
    for key, text in [*summary_rows(data), *more, *remark_rows(data)]:
        layout.add_row(key, printable(text), style="yellow" if key == "warning" else None)
    console.print()
    console.print(layout, soft_wrap=False)


def _lines(table: Table, width: int) -> list[str]:
    """One line a row. A ranked list is shortened to fit, but no number is ever cut."""
    columns = table.filled
    texts = [[printable(text) for text in (column.heading, *column.cells)] for column in columns]
    for column, cells in zip(columns, texts, strict=True):
        if column.ranked:
            room = width - sum(max(map(len, other)) + len(_GAP) for other in texts if other is not cells)
            cells[:] = [_shortened(cell, room) for cell in cells]
    formats = [
        f"{'<' if column.words else '>'}{max(map(len, cells))}"
        for column, cells in zip(columns, texts, strict=True)
    ]
    return [_GAP.join(map(format, row, formats)).rstrip() for row in zip_longest(*texts, fillvalue="")]


def _shortened(items: str, room: int) -> str:
    while len(items) > room and ", " in items:
        items = items.rpartition(", ")[0]
    return items
