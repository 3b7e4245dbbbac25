"""The option `spin_coupling`: one genealogical spin function, by its signs or by its centres."""

import re
from collections.abc import Mapping, Sequence
from itertools import accumulate
from string import digits
from typing import Any

from flagcore.base.errors import InputError
from flagcore.base.limits import MAX_OPEN_SHELLS
from flagcore.job.atom_tables import labelled_atoms

SpinCoupling = str | dict[str, int]
_FORMS = (
    'a sign for each open orbital, such as "+++--", or unpaired electrons by atom, such as {Fe1 = 5, Fe2 = -5}'
)


def as_spin_coupling(value: Any) -> SpinCoupling | None:
    if value is None:
        return None
    if isinstance(value, Mapping):
        if not value or not all(type(count) is int and count for count in value.values()):
            raise ValueError(f"give {_FORMS}")
        size, value = (
            sum(map(abs, value.values())),
            {str(atom).capitalize(): count for atom, count in value.items()},
        )
    elif isinstance(value, str) and re.fullmatch(r"[-+]+", value := re.sub(r"\s", "", value).replace("−", "-")):
        size = len(value)
        for place, twice_spin in enumerate(accumulate(1 if sign == "+" else -1 for sign in value), 1):
            if twice_spin < 0:
                raise ValueError(f"it is no spin function, since the spin would be negative after sign {place}")
    else:
        raise ValueError(f"give {_FORMS}")
    if size > MAX_OPEN_SHELLS:
        raise ValueError(f"the limit is {MAX_OPEN_SHELLS} open orbitals")
    coupling: SpinCoupling = value
    return coupling


def signs(coupling: SpinCoupling) -> str:
    """The centres of each direction are coupled to their highest spin, and the two against each other."""
    if isinstance(coupling, str):
        return coupling
    fewer, more = sorted(sum(abs(n) for n in coupling.values() if n * side > 0) for side in (1, -1))
    return "+" * more + "-" * fewer


def centres(coupling: SpinCoupling, symbols: Sequence[str]) -> list[int]:
    """For each open orbital in the order of `signs`, its atom from 0; none where only signs are given."""
    if isinstance(coupling, str):
        return []
    labels: dict[str, tuple[str, int]] = {}
    for label in coupling:
        parts = re.fullmatch(r"([A-Z][a-z]?)([0-9]{0,6})", label)
        if not (parts and parts[1] in symbols and (parts[2] or symbols.count(parts[1]) == 1)):
            raise InputError(
                f"spin_coupling names '{label[:20]}', which is not one atom; write such as Fe2 for the second"
            )
        if parts[2]:
            labels[label] = parts[1], int(parts[2])
    found = labelled_atoms(labels.values(), symbols)
    numbered = dict(zip(labels, found or (), strict=False))
    atoms = [
        numbered[label] if label in numbered else symbols.index(label.rstrip(digits)) for label in coupling
    ]
    if found is None or len(set(atoms)) < len(atoms):
        raise InputError(
            f"spin_coupling names {', '.join(coupling)}, which are not different atoms of the molecule"
        )
    side = 1 if sum(coupling.values()) >= 0 else -1
    ordered = sorted(zip(atoms, coupling.values(), strict=True), key=lambda pair: pair[1] * side < 0)
    return [atom for atom, count in ordered for _ in range(abs(count))]


def check_spin(coupling: SpinCoupling, multiplicity: int, electrons: int) -> None:
    pattern = signs(coupling)
    if (own := pattern.count("+") - pattern.count("-") + 1) != multiplicity:
        advice = (
            f"give multiplicity {own}"
            if (own - multiplicity) % 2 == 0
            else "no state of these electrons has it"
        )
        raise InputError(
            f"spin_coupling '{pattern}' ends at multiplicity {own}, and the molecule has "
            f"{multiplicity}; {advice}"
        )
    if len(pattern) > electrons:
        raise InputError(
            f"spin_coupling has {len(pattern)} open orbitals, and the molecule only {electrons} electrons"
        )
