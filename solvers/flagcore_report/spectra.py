"""The stick spectrum and the level diagram of a run with several states."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import constants

from flagcore import ELECTRON_VOLT, Array, Level, StoredResult
from flagcore_report.figures import Panel, legend

FORBIDDEN = 1e-7
"""The axis of oscillator strengths reaches at least this high, so that round-off never looks like a band."""
_LINES = 24
"""So many labels fit above one another."""


def mixed_states(record: StoredResult) -> StoredResult | None:
    """The result with the states that a correction has mixed in place of the roots, if it has."""
    states = (record.data.get("correction") or {}).get("states")
    return replace(record, data={**record.data, "states": states, "correction": None}) if states else None


def spectrum_panels(record: StoredResult) -> list[Panel]:
    """Those that the result has the numbers for."""
    method = "CASSCF"
    if mixed := mixed_states(record):
        record, method = mixed, record.data["correction"]["name"].upper()
    levels = record.levels()
    if len(levels) == 1:
        return []
    energies = {method: [level.energy for level in levels]}
    if correction := record.data.get("correction"):
        energies[correction["name"].upper()] = [level.corrected_energy for level in levels]
    heights = {name: (np.array(values) - values[0]) * ELECTRON_VOLT for name, values in energies.items()}
    spins = [level.multiplicity for level in levels]
    known = all(level.strength is not None for level in levels[1:])
    # Only a spin with a second level has a spectrum.
    starts = [spins.index(spin) for spin in dict.fromkeys(spins) if known and spins.count(spin) > 1]
    return [
        *(partial(_sticks, levels, start, heights) for start in starts if _reached(levels, start)),
        partial(_diagram, levels, heights),
    ]


def _reached(levels: Sequence[Level], start: int) -> list[int]:
    """The places of the levels whose strengths are from the level at `start`."""
    return [k for k, level in enumerate(levels) if k != start and level.initial == levels[start].numbers[0]]


def _sticks(levels: Sequence[Level], start: int, heights: Mapping[str, Array], axes: Any) -> None:
    reached, first = _reached(levels, start), levels[start]
    strengths, entries = np.array([levels[k].strength for k in reached]), {}
    for index, (method, values) in enumerate(heights.items()):
        colour, places = "C0" if index == len(heights) - 1 else "0.65", values[reached] - values[start]
        axes.vlines(places, 0, strengths, color=colour, linewidth=1.8)
        name = f"{method} energies, CASSCF strengths" if index else method
        (entries[name],) = axes.plot(places, strengths, "o", color=colour, markersize=3.5, clip_on=False)
    top = max(strengths.max(), FORBIDDEN) * (1.4 if len(heights) > 1 else 1.1)
    mixed = any(level.multiplicity != first.multiplicity for level in levels)
    whence = f" from state {first.numbers[0]} ({StoredResult.spin_name(first.multiplicity)})" if mixed else ""
    axes.set_xlabel(f"{_whose(heights)}excitation energy{whence} / eV", parse_math=False)
    axes.set(ylabel="oscillator strength", ylim=(0, top))
    axes.yaxis.set_major_formatter("{x:g}")  # a common factor would stand on the upper scale
    factor = constants.e / (constants.h * constants.c) / 1e5
    axes.secondary_xaxis("top", (lambda ev: ev * factor, lambda cm: cm / factor)).set_xlabel("1000 cm⁻¹")
    legend(axes, entries)


def _diagram(levels: Sequence[Level], heights: Mapping[str, Array], axes: Any) -> None:
    """A column for each spin and method, and a dash for each state of a level."""
    spins = list(dict.fromkeys(level.multiplicity for level in levels))
    stride, crowded = len(heights) + 0.6, np.ptp(np.array(list(heights.values()))) / _LINES
    for place, spin in enumerate(spins):
        own = [index for index, level in enumerate(levels) if level.multiplicity == spin]
        left, labelled = place * stride, list[float]()
        for index in own:
            level, steps = levels[index], [values[index] for values in heights.values()]
            edges = np.linspace(-0.38, 0.42, len(level.numbers) + 1)
            for column, height in enumerate(steps):
                starts, ends = left + column + edges[:-1], left + column + edges[1:] - 0.04
                axes.hlines([height] * len(starts), starts, ends, color=f"C{place}", linewidth=1.6)
            if len(steps) > 1:
                axes.plot([left + 0.38, left + 0.62], steps, color="0.7", linewidth=0.6)
            if all(abs(steps[-1] - other) > crowded for other in labelled):
                labelled.append(steps[-1])
                name = f"{level.name} {level.irrep}" if len(level.numbers) == 1 else level.name
                axes.text(left + len(steps) - 0.57, steps[-1], name, fontsize=7, va="center", parse_math=False)
    names = {
        place * stride + column: StoredResult.spin_name(spin)
        + "s"
        + (f"\n{method}" if len(heights) > 1 else "")
        for place, spin in enumerate(spins)
        for column, method in enumerate(heights)
    }
    axes.set_xticks(list(names), list(names.values()), fontsize=8, parse_math=False)
    axes.set(xlim=(-0.55, len(spins) * stride - 0.5))
    axes.set_ylabel(f"{_whose(heights)}energy above state 1 / eV", parse_math=False)


def _whose(heights: Mapping[str, Array]) -> str:
    """The name of a correction that is shown alone, and so has no legend."""
    return "" if "CASSCF" in heights else f"{next(iter(heights))} "
