"""The plots of any results: which panels they get, and those of convergence and of a search."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from flagcore import StoredResult
from flagcore_report.curves import curve_panels
from flagcore_report.figures import PANEL, Panel, legend, new_figure
from flagcore_report.spectra import spectrum_panels


def overview(files: Mapping[str, Sequence[StoredResult]]) -> Any:
    """One figure, two panels wide, of the single runs and of the paths. A run on its own shows its states."""
    runs = {label: records[0] for label, records in files.items() if len(records) == 1}
    paths = {label: records for label, records in files.items() if len(records) > 1}
    panels = (run_panels(runs) if runs else []) + (curve_panels(paths) if paths else [])
    if len(files) == len(runs) == 1:
        panels = spectrum_panels(next(iter(runs.values()))) + panels
    rows = (len(panels) + 1) // 2
    figure = new_figure(2 * PANEL[0], rows * PANEL[1])
    cells = figure.add_gridspec(rows, 2)
    for index, draw in enumerate(panels):
        row, column = divmod(index, 2)
        draw(figure.add_subplot(cells[row, column:] if draw is panels[-1] else cells[row, column]))
    return figure


def run_panels(runs: Mapping[str, StoredResult]) -> list[Panel]:
    """The convergence of the runs and of their geometries, and the minima of the searches among them."""
    panels: list[Panel] = [partial(_energies, runs), partial(_gradients, runs)]
    for record in runs.values():
        if optimization := record.data.get("optimization"):
            panels[:0] = (
                partial(_step_energies, optimization["history"]),
                partial(_step_forces, optimization["history"]),
            )
    searches = {label: record for label, record in runs.items() if record.data["minima"]}
    return [*panels, partial(_minima, searches)] if searches else panels


def _step_energies(steps: Sequence[Mapping[str, Any]], axes: Any) -> None:
    numbers = [step["step"] for step in steps]
    axes.plot(numbers, [step["state_energies"] or [step["energy"]] for step in steps], ".-")
    axes.plot(numbers, [step["energy"] for step in steps], "ko", fillstyle="none")
    axes.set(xlabel="step of the geometry (circled: the energy followed)", ylabel="energy / Eh")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.locator_params(axis="x", integer=True)


def _step_forces(steps: Sequence[Mapping[str, Any]], axes: Any) -> None:
    lines = {}
    for key, name in (("largest_force", "largest force / Eh/bohr"), ("gap", "gap / Eh")):
        if known := [(step["step"], step[key]) for step in steps if step[key]]:
            (lines[name],) = axes.semilogy(*zip(*known, strict=True), ".-")
    axes.set(xlabel="step of the geometry", ylabel=", ".join(lines))
    axes.locator_params(axis="x", integer=True)
    legend(axes, lines)


def _history(record: StoredResult, *keys: str) -> list[Any]:
    return [np.array([row[key] for row in record.data["history"]]) for key in keys]


def _energies(runs: Mapping[str, StoredResult], axes: Any) -> None:
    for record in runs.values():
        counts, energies, models = _history(record, "evaluations", "energy", "model")
        # The fitted model has a zero of its own, so each model's energies are counted from its lowest.
        fitted = models == "fitted"
        heights = energies - np.where(
            fitted, energies[fitted].min(initial=np.inf), energies[~fitted].min(initial=np.inf)
        )
        shown = (heights > 1e-12) | (heights.max() <= 1e-12)
        axes.semilogy(counts, np.where(shown, np.maximum(heights, 1e-12), np.nan), ".-")
        axes.update_datalim([(count, 1) for count in counts], updatey=False)  # as wide as the gradients
    axes.autoscale_view()
    axes.set(xlabel="evaluations", ylabel="energy above the model's lowest / Eh")
    legend(axes, dict(zip(runs, axes.get_lines(), strict=True)))


def _gradients(runs: Mapping[str, StoredResult], axes: Any) -> None:
    for record in runs.values():
        counts, norms, models = _history(record, "evaluations", "gradient_norm", "model")
        (line,) = axes.semilogy(counts, np.maximum(norms, 1e-14), ".-")
        exact = (models == "exact") & (models == "fitted").any()
        axes.plot(counts[exact], norms[exact], "o", color=line.get_color(), fillstyle="none", markersize=9)
    axes.set(xlabel="evaluations (circled: exact ones among fitted)", ylabel="gradient norm")


def _minima(searches: Mapping[str, StoredResult], axes: Any) -> None:
    for place, record in enumerate(searches.values()):
        minima = record.data["minima"]
        for rank, found in enumerate(minima):
            height, left = (
                1e3 * (found["energy"] - minima[0]["energy"]),
                place - 0.45 + 0.9 * rank / len(minima),
            )
            axes.hlines(height, left, left + 0.8 / len(minima), color=f"C{place}", linewidth=2.5)
            axes.annotate(
                f"{found['energy']:.6f}, {found['hits']}×",
                (left, height),
                (0, 4),
                textcoords="offset points",
                fontsize=8,
            )
    axes.set_xticks(range(len(searches)), list(searches), parse_math=False)
    axes.set(ylabel="minima above the lowest / mEh", xlim=(-0.5, len(searches) - 0.5))
    axes.margins(y=0.15)
