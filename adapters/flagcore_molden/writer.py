"""Writing Molden files."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from qcelemental import periodictable

from flagcore import GaussianBasis, Molecule, Orbitals, Shell

LETTERS = "spdfg"
_CARTESIAN = {
    0: [""],
    1: ["x", "y", "z"],
    2: ["xx", "yy", "zz", "xy", "xz", "yz"],
    3: ["xxx", "yyy", "zzz", "xyy", "xxy", "xxz", "xzz", "yzz", "yyz", "xyz"],
    4: "xxxx yyyy zzzz xxxy xxxz xyyy yyyz xzzz yzzz xxyy xxzz yyzz xxyz xyyz xyzz".split(),  # noqa: SIM905
}


@dataclass(frozen=True)
class MoldenWriter:
    suffix: ClassVar[str] = ".molden"
    takes_any_orbitals: ClassVar[bool] = True

    def lacks(self, basis: GaussianBasis) -> str | None:
        return "functions beyond g" if max(s.angular_momentum for s in basis.shells) >= len(LETTERS) else None

    def text(self, molecule: Molecule, basis: GaussianBasis, orbitals: Orbitals) -> str:
        return "\n".join(_lines(molecule, basis, orbitals)) + "\n"


def molden_places(shell: Shell, cartesian: bool) -> list[int]:
    """For each of the shell's rows in a Molden file, its place in the standard order."""
    momentum = shell.angular_momentum
    if cartesian:
        return [sorted(_CARTESIAN[momentum]).index(powers) for powers in _CARTESIAN[momentum]]
    if momentum == 1:
        return [2, 0, 1]
    return [momentum, *(momentum + sign * m for m in range(1, momentum + 1) for sign in (1, -1))]


def _lines(molecule: Molecule, basis: GaussianBasis, orbitals: Orbitals) -> Iterator[str]:
    title = f"written by flagcore for charge {molecule.charge} and multiplicity {molecule.multiplicity}"
    yield from ("[Molden Format]", title, "[Atoms] (AU)")
    for atom, (symbol, position) in enumerate(zip(molecule.symbols, molecule.geometry, strict=True)):
        # Most readers take this number for the nuclear charge, and skip [Core].
        charge = 0 if atom in molecule.ghosts else periodictable.to_Z(symbol) - basis.core_electrons[atom]
        yield f"{symbol:2} {atom + 1:4} {charge:3} " + " ".join(f"{x:22.15f}" for x in position)
    yield "[GTO]"
    for atom in range(len(molecule.symbols)):
        yield f"{atom + 1} 0"
        for shell in (shell for shell in basis.shells if shell.atom == atom):
            yield f" {LETTERS[shell.angular_momentum]} {len(shell.exponents):3} 1.00"
            yield from (
                f"{a:24.16e} {c:24.16e}" for a, c in zip(shell.exponents, shell.coefficients, strict=True)
            )
        yield ""
    if not basis.cartesian:
        yield from ("[5D]", "[7F]", "[9G]")
    if any(basis.core_electrons):
        yield "[Core]"
        yield from (f"{atom + 1} : {count}" for atom, count in enumerate(basis.core_electrons) if count)
    yield "[MO]"
    rows = GaussianBasis.of(
        basis.shells, basis.centres, basis.cartesian, places=lambda shell: molden_places(shell, basis.cartesian)
    ).standard
    columns = (basis.standard @ orbitals.coefficients).T @ rows
    template = "\n".join(f"{row + 1:5} %23.15e" for row in range(columns.shape[1]))
    irreps = orbitals.irreps or ("A",) * len(columns)
    # Only round-off is clipped: the orbitals of a spin or difference density have negative occupations.
    clipped = np.clip(orbitals.occupations, 0, 2)
    occupations = np.where(abs(clipped - orbitals.occupations) < 1e-5, clipped, orbitals.occupations)
    for column, irrep, energy, occupation in zip(columns, irreps, orbitals.energies, occupations, strict=True):
        yield f" Sym= {irrep}\n Ene= {energy:.10f}\n Spin= Alpha\n Occup= {occupation:.10f}"
        yield template % tuple(column.tolist())
