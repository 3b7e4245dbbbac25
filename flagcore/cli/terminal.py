"""The iteration table and the summary, on standard error."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.table import Table

from flagcore.job import Job
from flagcore.optimise.progress import Iteration
from flagcore.result import Result


def error_console(quiet: bool = False) -> Console:
    return Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True, quiet=quiet)


def complain(message: str) -> None:
    error_console().print(f"flagcore: {message}", style="red")


class IterationTable:
    """An observer that prints each row as it comes."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._last: float | None = None

    def __call__(self, event: Iteration | str) -> None:
        if isinstance(event, str):
            self._console.print(event, style="dim")
            return
        if self._last is None:
            self._console.print(
                f"{'iter':>5} {'energy / Eh':>20} {'change':>10} {'gradient':>9}  model", style="bold"
            )
        change = "" if self._last is None else f"{event.energy - self._last:.2e}"
        self._last = event.energy
        self._console.print(
            f"{event.iteration:5} {event.energy:20.10f} {change:>10} {event.gradient_norm:9.2e}  {event.model}"
        )


def headline(job: Job) -> str:
    molecule, space = job.molecule, job.options.active_space
    method = job.method.upper() + (f"({space[0]},{space[1]})" if space else "")
    basis = "its own basis" if isinstance(job.basis, tuple) else job.basis
    return (
        f"{molecule.name or 'molecule'}: {method}/{basis}, {len(molecule.symbols)} atoms, "
        f"charge {molecule.charge}, multiplicity {molecule.multiplicity}"
    )


def print_summary(console: Console, result: Result, seconds: float) -> None:
    partition, properties = result.partition, result.orbitals.properties
    fitted = " (density-fitted)" if not result.evaluations["exact"] else ""
    rows = {
        "energy": f"{result.energy:.10f} Eh{fitted}",
        "converged": f"{'yes' if result.converged else 'NO'}, gradient norm {result.gradient_norm:.1e}",
        "minimum": _verdict(result),
        "orbitals": f"{partition.internal} internal, {partition.active} active, {partition.external} external",
    }
    if "natural_occupations" in properties:
        rows["occupations"] = " ".join(f"{abs(value):.4f}" for value in properties["natural_occupations"])
        rows["<S^2>"] = f"{abs(properties['spin_square']):.4f}"
    if len(energies := properties.get("state_energies", ())) > 1:
        rows["energy"] += f", the average of {len(energies)} states"
        for root, energy in enumerate(energies):
            irrep = properties["state_irreps"][root] if "state_irreps" in properties else ""
            rows[f"state {root + 1}"] = f"{energy:.10f} Eh {irrep}"
    if result.symmetry:
        rows |= _symmetry_rows(result.symmetry)
    if result.active_space_angles:
        rows["active space"] = f"turned by up to {max(result.active_space_angles):.0f} degrees from the guess"
    if result.dipole_moment is not None:
        rows["dipole"] = " ".join(f"{round(value, 5) + 0:.5f}" for value in result.dipole_moment) + " e bohr"
    if result.nuclear_gradient is not None:
        rows["largest force"] = f"{abs(result.nuclear_gradient).max():.2e} Eh/bohr"
    for rank, found in enumerate(result.minima, 1):
        rows[f"minimum {rank}"] = f"{found.energy:.8f} Eh ({found.model}), reached {found.hits} times"
    rows["work"] = f"{result.iterations} iterations in {seconds:.1f} s"
    rows["evaluations"] = f"{_counts(result.evaluations)}; for the guess {_counts(result.guess_evaluations)}"
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold")
    for row in [*rows.items(), *(("note", note) for note in result.notes)]:
        table.add_row(*row)
    console.print()
    console.print(table, soft_wrap=False)


def _symmetry_rows(symmetry: Mapping[str, Any]) -> dict[str, str]:
    axes = [
        f"{name} = ({', '.join(f'{round(x, 4) + 0:g}' for x in axis)})"
        for name, axis in zip("xyz", symmetry["axes"], strict=True)
    ]
    counts = [f"{name} {internal}+{active}" for name, (internal, active) in symmetry["occupations"].items()]
    return {
        "symmetry": symmetry["group"] + (f", state {symmetry['irrep']}" if symmetry["irrep"] else ""),
        "its axes": f"{', '.join(axes)} in the input's frame",
        "internal+active": ", ".join(counts),
    }


def _verdict(result: Result) -> str:
    if result.stable is None:
        return "not tested" if result.lowest_curvature is None else "undecided"
    curvature = "" if result.lowest_curvature is None else f", lowest curvature {result.lowest_curvature:.1e}"
    return (
        "yes" + ", within the symmetry" * bool(result.symmetry) if result.stable else "NO, a saddle"
    ) + curvature


def _counts(tally: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {label}" for label, count in tally.items() if count) or "none"
