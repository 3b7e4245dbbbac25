"""Molden files."""

from collections.abc import Iterator

import numpy as np

from flagcore.elements import atomic_number
from flagcore.errors import InputError
from flagcore.job import Molecule
from flagcore.protocols.host import GaussianBasis
from flagcore.protocols.model import Orbitals

LETTERS = "spdfg"
_CARTESIAN = {
    0: [""],
    1: ["x", "y", "z"],
    2: ["xx", "yy", "zz", "xy", "xz", "yz"],
    3: ["xxx", "yyy", "zzz", "xyy", "xxy", "xxz", "xzz", "yzz", "yyz", "xyz"],
    4: "xxxx yyyy zzzz xxxy xxxz xyyy yyyz xzzz yzzz xxyy xxzz yyzz xxyz xyyz xyzz".split(),  # noqa: SIM905
}


def check_molden(basis: GaussianBasis | None) -> GaussianBasis:
    if basis is None:
        raise InputError("a Molden file needs an adapter with a Gaussian basis (GaussianHost)")
    if max(shell.angular_momentum for shell in basis.shells) >= len(LETTERS):
        raise InputError("the Molden format has no functions beyond g, and this basis does")
    return basis


def molden_order(basis: GaussianBasis) -> list[int]:
    """For each row of a Molden file, its place in the standard order."""
    order: list[int] = []
    for shell in basis.shells:
        momentum = shell.angular_momentum
        if basis.cartesian:
            places = [sorted(_CARTESIAN[momentum]).index(powers) for powers in _CARTESIAN[momentum]]
        elif momentum == 1:
            places = [2, 0, 1]
        else:
            places = [momentum, *(momentum + sign * m for m in range(1, momentum + 1) for sign in (1, -1))]
        order += [len(order) + place for place in places]
    return order


def format_molden(molecule: Molecule, basis: GaussianBasis, orbitals: Orbitals) -> str:
    return "\n".join(_lines(molecule, check_molden(basis), orbitals)) + "\n"


def _lines(molecule: Molecule, basis: GaussianBasis, orbitals: Orbitals) -> Iterator[str]:
    yield from ("[Molden Format]", "written by flagcore", "[Atoms] (AU)")
    for atom, (symbol, position) in enumerate(zip(molecule.symbols, molecule.geometry, strict=True)):
        number = 0 if atom in molecule.ghosts else atomic_number(symbol)
        yield f"{symbol:2} {atom + 1:4} {number:3} " + " ".join(f"{x:22.15f}" for x in position)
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
    columns = (basis.standard @ orbitals.coefficients)[molden_order(basis)].T
    template = "\n".join(f"{row + 1:5} %23.15e" for row in range(columns.shape[1]))
    for column, energy, occupation in zip(columns, orbitals.energies, orbitals.occupations, strict=True):
        yield f" Sym= A\n Ene= {energy:.10f}\n Spin= Alpha\n Occup= {np.clip(occupation, 0, 2):.10f}"
        yield template % tuple(column.tolist())
