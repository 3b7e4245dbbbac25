"""The absorption spectrum of state 1, with a Gaussian band for each transition."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import constants

from flagcore import ELECTRON_VOLT, Array, StoredResult
from flagcore_report.figures import Panel
from flagcore_report.spectra import FORBIDDEN, mixed_states

_WIDTH = 0.3
"""The full width at half maximum, in eV."""
_NANOMETRE = 1e9 * constants.h * constants.c / constants.e
"""A wavelength in nm times its energy in eV."""
_AREA = 10 * constants.N_A * constants.e * constants.h / (4 * constants.epsilon_0 * constants.m_e * constants.c)
"""∫ ln(10) ε dE of a band with f = 1, in eV L mol⁻¹ cm⁻¹."""


@dataclass(frozen=True)
class Absorption:
    """The allowed transitions, in eV. `source` says whose energies and strengths these are."""

    energies: Array
    strengths: Array
    source: str

    @property
    def caption(self) -> str:
        return (
            f"Absorption from state 1, with {self.source}. Each band is a Gaussian in energy, with a full "
            f"width at half maximum of {_WIDTH} eV. Sticks mark the height of each band alone."
        )

    @property
    def panels(self) -> list[Panel]:
        return [partial(self._draw, unit) for unit in ("eV", "nm")]

    def _draw(self, unit: str, axes: Any) -> None:
        # A wavelength has no bound as the energy falls.
        lowest = max(self.energies.min() - 2 * _WIDTH, self.energies.min() / 2)
        around = (self.energies[:, None] + np.linspace(-2, 2, 81) * _WIDTH).ravel()
        grid = np.union1d(np.geomspace(lowest, around.max(), 400), around[around > lowest])
        deviation = _WIDTH / np.sqrt(8 * np.log(2))
        peaks = self.strengths * _AREA / (np.log(10) * deviation * np.sqrt(2 * np.pi))
        curve = np.exp(-0.5 * ((grid[:, None] - self.energies) / deviation) ** 2) @ peaks
        places, sticks = (each if unit == "eV" else _NANOMETRE / each for each in (grid, self.energies))
        axes.plot(places, curve, color="C0")
        axes.vlines(sticks, 0, peaks, color="0.55", linewidth=1)
        axes.locator_params(axis="x", nbins=6)
        axes.set(
            xlabel="photon energy / eV" if unit == "eV" else "wavelength / nm",
            ylabel="ε / L mol⁻¹ cm⁻¹",
            xlim=(places.min(), places.max()),
            ylim=(0, 1.08 * curve.max()),
        )


def absorption(record: StoredResult) -> Absorption | None:
    """None if the result has no allowed transition upwards from state 1."""
    correction, mixed = record.data.get("correction"), mixed_states(record)
    name, states = correction["name"].upper() if correction else "CASSCF", (mixed or record).states()
    strengths = [state.get("oscillator_strength") for state in states[1:]]
    if not strengths or None in strengths:
        return None
    energies, source = [state["energy"] for state in states], f"{name} energies and strengths"
    if correction and not mixed:
        energies, source = correction["state_energies"], f"{name} energies and CASSCF strengths"
    heights, values = (np.array(energies[1:]) - energies[0]) * ELECTRON_VOLT, np.array(strengths, dtype=float)
    allowed = (values > FORBIDDEN) & (heights > 0)
    if ((values > FORBIDDEN) & ~allowed).any():
        source += ", and without the states that then lie below it"
    return Absorption(heights[allowed], values[allowed], source) if allowed.any() else None
