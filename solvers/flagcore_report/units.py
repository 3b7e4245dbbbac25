"""One hartree in the units of spectra."""

from scipy.constants import value

ELECTRON_VOLT = value("Hartree energy in eV")
WAVENUMBER = value("hartree-inverse meter relationship") / 100
"""In cm⁻¹."""
