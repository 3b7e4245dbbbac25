"""What to calculate, as plain values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flagcore.elements import atomic_number, element_symbol
from flagcore.errors import InputError
from flagcore.linalg import Array
from flagcore.options import Options, merged, validated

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
        numbers = [atomic_number(symbol) for symbol in symbols]
        electrons = sum(z for atom, z in enumerate(numbers) if atom not in ghosts) - _whole(charge, "charge")
        spin = electrons % 2 + 1 if multiplicity is None else _whole(multiplicity, "multiplicity")
        if electrons < 1:
            raise InputError(f"charge {charge:g} leaves the molecule without electrons")
        if not 1 <= spin <= electrons + 1 or (electrons + spin) % 2 == 0:
            raise InputError(
                f"charge {charge:g} and multiplicity {spin} do not go together: "
                f"the molecule then has {electrons} electrons"
            )
        vars(self).update(
            symbols=tuple(element_symbol(z) for z in numbers),
            geometry=_checked_geometry(geometry, len(numbers)),
            charge=int(charge),
            multiplicity=spin,
            ghosts=tuple(ghosts),
            name=name,
        )


@dataclass(frozen=True, eq=False)
class Job:
    """`basis` is a name, or names by element. `keywords` are checked at once and kept as `options`."""

    molecule: Molecule
    method: str
    basis: str | Mapping[str, str]
    keywords: Mapping[str, Any] = field(default_factory=dict)
    options: Options = field(init=False)

    def __post_init__(self) -> None:
        vars(self).update(method=self.method.strip().lower(), options=validated(Options, merged(self.keywords)))


def _whole(value: float, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or value % 1 != 0:
        raise InputError(f"the {name} must be a whole number, not {value!r}")
    return int(value)


def _checked_geometry(geometry: Any, atoms: int) -> Array:
    try:
        positions = np.array(geometry, dtype=float).reshape(atoms, 3)
    except (TypeError, ValueError):
        raise InputError(f"the geometry must hold 3 numbers for each of the {atoms} atoms") from None
    if not np.isfinite(positions).all():
        raise InputError("the geometry holds a number that is not finite")
    for atom in range(1, atoms):
        distances = np.linalg.norm(positions[:atom] - positions[atom], axis=1)
        if distances.min() < _CLOSEST:
            raise InputError(f"atoms {distances.argmin() + 1} and {atom + 1} overlap")
    positions.flags.writeable = False
    return positions
