"""A molecule: its atoms, geometry, charge and spin, with their checks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from flagcore.base.elements import atomic_number, element_symbol
from flagcore.base.errors import InputError
from flagcore.base.limits import MAX_ATOMS, MAX_COORDINATE
from flagcore.base.linalg import Array
from flagcore.job.input_file import text_or_file
from flagcore.job.readers import xyz_reader

_CLOSEST = 0.1
"""Nuclei nearer than this, in bohr, are a mistake in the input."""


@dataclass(frozen=True, eq=False)
class Molecule:
    """`geometry` is in bohr, shape (n_atoms, 3). `ghosts` are atoms, from 0, with only basis functions.

    The multiplicity defaults to the lowest that the number of electrons allows.
    """

    symbols: tuple[str, ...]
    geometry: Array
    charge: int
    multiplicity: int
    ghosts: tuple[int, ...]
    name: str

    def __init__(
        self,
        symbols: Sequence[str],
        geometry: Any,
        charge: float = 0,
        multiplicity: float | None = None,
        *,
        ghosts: Sequence[int] = (),
        name: str = "",
    ) -> None:
        check_size(len(symbols))
        numbers, ghosts = [atomic_number(symbol) for symbol in symbols], _ghosts(ghosts, len(symbols))
        electrons = sum(z for atom, z in enumerate(numbers) if atom not in ghosts) - whole_number(
            charge, "charge"
        )
        spin = electrons % 2 + 1 if multiplicity is None else whole_number(multiplicity, "multiplicity")
        if electrons < 1:
            cause = "ghost atoms alone leave" if ghosts and not charge else f"charge {charge:g} leaves"
            raise InputError(f"{cause} the molecule without electrons")
        if not 1 <= spin <= electrons + 1 or (electrons + spin) % 2 == 0:
            raise InputError(
                f"charge {charge:g} and multiplicity {spin} do not go together: "
                f"the molecule then has {electrons} electrons"
            )
        vars(self).update(
            symbols=tuple(element_symbol(z) for z in numbers),
            geometry=checked_geometry(geometry, len(numbers)),
            charge=int(charge),
            multiplicity=spin,
            ghosts=ghosts,
            name=name,
        )

    def at(self, geometry: Any) -> "Molecule":
        """The same molecule at another geometry, in bohr."""
        return Molecule(
            self.symbols, geometry, self.charge, self.multiplicity, ghosts=self.ghosts, name=self.name
        )

    @staticmethod
    def from_xyz(
        source: str | PathLike[str], charge: float | None = None, multiplicity: float | None = None
    ) -> "Molecule":
        """The molecule of XYZ text, or of the file at a path, in ångström.

        `charge` and `multiplicity` beat those of the comment line.
        """
        if not isinstance(source, str | PathLike):
            raise InputError(f"from_xyz takes XYZ text or a path, not a {type(source).__name__}")
        file = text_or_file(source)
        contents = xyz_reader().read(file, None)
        if contents.frames:
            raise InputError(f"{file.name} has {len(contents.frames)} frames, and a Molecule has one geometry")
        if multiplicity is None and contents.gaps:
            raise InputError(contents.gaps["multiplicity"])
        fields = contents.job["molecule"]
        molecule = FileMolecule(
            "xyz",
            fields["symbols"],
            fields["geometry"],
            fields.get("molecular_charge", 0) if charge is None else charge,
            fields.get("molecular_multiplicity") if multiplicity is None else multiplicity,
            ghosts=[atom for atom, real in enumerate(fields.get("real", ())) if not real],
            name=fields.get("name", ""),
        )
        vars(molecule).update(notes=contents.notes)
        return molecule


NO_ATOMS: Molecule = object.__new__(Molecule)
"""The molecule of a job on a lattice model or any other Hamiltonian that has no nuclei."""
vars(NO_ATOMS).update(symbols=(), geometry=np.zeros((0, 3)), charge=0, multiplicity=0, ghosts=(), name="model")


class FileMolecule(Molecule):
    """A molecule that knows the `reader` of the format it came from, for messages; and its `notes`."""

    reader: str
    notes: tuple[str, ...] = ()

    def __init__(self, reader: str, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        vars(self).update(reader=reader)


def check_size(atoms: int) -> None:
    if atoms > MAX_ATOMS:
        raise InputError(f"the molecule has {atoms} atoms, and the limit is {MAX_ATOMS}")


def _ghosts(ghosts: Iterable[int], atoms: int) -> tuple[int, ...]:
    if isinstance(ghosts, str | bytes) or not isinstance(ghosts, Iterable):
        raise InputError(f"ghosts must be a list of atoms' numbers, not {repr(ghosts)[:30]}")
    numbers = [whole_number(atom, "number of a ghost atom") for atom in ghosts]
    for atom in numbers:
        if not 0 <= atom < atoms:
            raise InputError(f"ghosts has {atom}, and the atoms are counted from 0 to {atoms - 1}")
    if len(set(numbers)) < len(numbers):
        raise InputError(f"ghosts has atom {Counter(numbers).most_common(1)[0][0]} twice")
    return tuple(numbers)


def whole_number(value: float, name: str) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.number)
        or value % 1 != 0
        or abs(value) > 1e6
    ):
        raise InputError(f"the {name} must be a whole number, not {repr(value)[:30]}")
    return int(value)


def checked_geometry(geometry: Any, atoms: int) -> Array:
    try:
        positions = np.array(geometry, dtype=float).reshape(atoms, 3)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the geometry must hold 3 numbers for each of the {atoms} atoms") from None
    if not np.isfinite(positions).all():
        raise InputError("the geometry holds a number that is not finite")
    if abs(positions).max(initial=0.0) > MAX_COORDINATE:
        raise InputError(f"the geometry has a coordinate beyond the limit of {MAX_COORDINATE:g} bohr")
    for atom in range(1, atoms):
        distances = np.linalg.norm(positions[:atom] - positions[atom], axis=1)
        if distances.min() < _CLOSEST:
            raise InputError(f"atoms {distances.argmin() + 1} and {atom + 1} overlap")
    positions.flags.writeable = False
    return positions
