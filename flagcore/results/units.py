"""Distances against covalent radii: which atoms are bonded, and whether a geometry is in the wrong unit."""

import numpy as np

from flagcore.base.elements import covalent_radius
from flagcore.base.linalg import Array
from flagcore.job.molecule import FileMolecule, Molecule

_IN_BOHR = {None: "A Molecule's geometry is in bohr", "qcschema": "QCSchema is in bohr"}
_UNITS = {
    **_IN_BOHR,
    "xyz": "XYZ is in ångström, unless its comment says units=bohr",
    "zmat": "A ZMAT is in ångström, unless it says UNITS=BOHR",
    "molden": "A Molden file is in bohr, unless it says [Atoms] Angs",
    "pyscf": "PySCF takes ångström, unless its molecule has unit='bohr'",
}
"""By the reader's name."""
_BONDED = 1.25
"""Times the sum of the covalent radii."""


def covalent_radii(symbols: tuple[str, ...]) -> list[float]:
    """In bohr."""
    return [covalent_radius(symbol) for symbol in symbols]


def bond_ratios(symbols: tuple[str, ...], geometry: Array) -> Array:
    """The distances between atoms, in units of the longest that counts as a bond."""
    radii = np.array(covalent_radii(symbols))
    return np.asarray(
        np.linalg.norm(geometry[:, None] - geometry, axis=2) / np.add.outer(radii, radii) / _BONDED
    )


def unit_warnings(molecule: Molecule, geometry: Array | None = None) -> list[str]:
    """A wrong unit scales every bond by 1.89 or by 0.53. Multiple bonds between metals come down to 0.6.

    `geometry` is another of the same molecule and from the same source, such as a point of a scan.
    """
    real = [atom for atom in range(len(molecule.symbols)) if atom not in molecule.ghosts]
    if len(real) < 2:
        return []
    positions = (molecule.geometry if geometry is None else geometry)[real]
    radii = np.maximum(covalent_radii(molecule.symbols), 0.66)[real]  # hydrogen's own is too small for H2
    ratios = np.linalg.norm(positions[:, None] - positions, axis=2) / np.add.outer(radii, radii)
    nearest = np.sort(ratios, axis=1)[:, 1]
    short = nearest.max() < 0.59
    if not (short or (nearest.min() > 1.4 and np.median(nearest) < 2.4)):
        return []
    reader = molecule.reader if isinstance(molecule, FileMolecule) else None
    rule = _UNITS.get(reader, f"The geometry came from the reader '{reader}'")
    needlessly = " and converted" if reader in _IN_BOHR else ""
    doubt = "were ångström read as bohr?" if short else f"were bohr read as ångström{needlessly}?"
    factor = np.median(nearest)
    return [f"the bonds are {factor:.2f} times as long as usual. Unless that is meant, {doubt} {rule}"]
