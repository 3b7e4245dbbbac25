"""Whether a geometry looks as if it were in the wrong unit."""

import numpy as np

from flagcore.io.text_numbers import BOHR
from flagcore.job import Molecule


def covalent_radii(symbols: tuple[str, ...]) -> list[float]:
    """In bohr."""
    from qcelemental import covalentradii

    known = covalentradii.cr
    return [float(known[symbol].data if symbol in known else 1.7) / BOHR for symbol in symbols]


def unit_warnings(molecule: Molecule) -> list[str]:
    """A wrong unit scales every bond by 1.89 or by 0.53. Multiple bonds between metals come down to 0.6."""
    if len(molecule.symbols) < 2:
        return []
    radii = np.maximum(covalent_radii(molecule.symbols), 0.66)  # hydrogen's own is too small for H2
    ratios = np.linalg.norm(molecule.geometry[:, None] - molecule.geometry, axis=2) / np.add.outer(radii, radii)
    nearest = np.sort(ratios, axis=1)[:, 1]
    if nearest.max() < 0.59:
        doubt = "were ångström read as bohr? QCSchema is in bohr"
    elif nearest.min() > 1.4 and np.median(nearest) < 2.4:
        doubt = "were bohr read as ångström? XYZ is in ångström"
    else:
        return []
    return [f"the bonds are {np.median(nearest):.2f} times as long as usual. Unless that is meant, {doubt}"]
