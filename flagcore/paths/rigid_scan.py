"""The frames of a scan of one bond, angle or torsion, with all else held rigid."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, Self, overload

import numpy as np

from flagcore.base.errors import InputError, suggest
from flagcore.base.limits import MAX_FRAMES
from flagcore.base.linalg import Array, norm
from flagcore.base.text_numbers import BOHR, parse_number
from flagcore.job.molecule import Molecule, whole_number
from flagcore.models.symmetry.operations import rotation
from flagcore.results.units import bond_ratios

_KINDS = {2: "bond", 3: "angle", 4: "torsion"}
_STRAIGHT = 1e-4
"""The sine of an angle that spans no plane."""


class RigidScan(Sequence[Array]):
    """The geometries, in bohr, at which a bond, angle or torsion of `molecule` has these `values`, for `scan`.

    `atoms` are two, three or four numbers, counted from 1. `values` are in ångström or degrees. The fragment
    at the last atom moves as a whole, or that at the first if only it is free. Where a ring leaves neither
    free, the scan is refused. `label` and `unit` describe the coordinate.
    """

    def __init__(self, molecule: Molecule, atoms: Sequence[int], values: Iterable[float]) -> None:
        chain = _checked_atoms(atoms, len(molecule.symbols))
        self.label = "-".join(f"{molecule.symbols[a]}{a + 1}" for a in chain) + f" {_KINDS[len(chain)]}"
        self.unit = "Å" if len(chain) == 2 else "°"
        self.values = _checked_values(values, _KINDS[len(chain)])
        chain, moving = _free_end(molecule, chain, self.label)
        self._frames = [_frame(molecule.geometry, chain, moving, value) for value in self.values]

    @classmethod
    def from_text(cls, molecule: Molecule, text: str) -> Self:
        """Read the form "bond 1 2 0.9 2.0 12": the kind, its atoms, the two end values, and the points."""
        sizes = {kind: size for size, kind in _KINDS.items()} | {"dihedral": 4}
        kind, *words = text.lower().split() or [""]
        if kind not in sizes:
            raise InputError(f"a scan is of a bond, angle or torsion, not {kind[:30]!r}{suggest(kind, sizes)}")
        size = sizes[kind]
        if len(words) != size + 3 or not all(re.fullmatch("[0-9]{1,9}", w) for w in (*words[:size], words[-1])):
            raise InputError(
                f"a scan reads '{kind} {'ATOM ' * size}FIRST LAST POINTS', with whole numbers for the atoms "
                f"and the points, not {text[:80]!r}"
            )
        first, last = (parse_number(word, "the range of the scan") for word in words[size:-1])
        if not 2 <= (points := int(words[-1])) <= MAX_FRAMES:
            raise InputError(f"a scan has from 2 to {MAX_FRAMES} points, not {points}")
        values = [round(first + (last - first) * k / (points - 1), 12) for k in range(points)]
        return cls(molecule, [int(word) for word in words[:size]], values)

    def __len__(self) -> int:
        return len(self._frames)

    @overload
    def __getitem__(self, index: int) -> Array: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Array]: ...
    def __getitem__(self, index: int | slice) -> Array | Sequence[Array]:
        return self._frames[index]


def _checked_atoms(atoms: Sequence[int], count: int) -> list[int]:
    numbers = [whole_number(atom, "number of an atom") for atom in atoms]
    if len(numbers) not in _KINDS or len(set(numbers)) < len(numbers):
        raise InputError(f"a scan needs two, three or four different atoms, not {numbers}")
    for number in numbers:
        if not 1 <= number <= count:
            raise InputError(f"the scan names atom {number}, and the atoms are counted from 1 to {count}")
    return [number - 1 for number in numbers]


def _checked_values(values: Any, kind: str) -> tuple[float, ...]:
    try:
        numbers = tuple(float(value) for value in values)
    except (TypeError, ValueError):
        numbers = ()
    if not numbers or isinstance(values, str) or not np.isfinite(numbers).all():
        raise InputError("the values of a scan must be a list of finite numbers")
    if kind == "bond" and min(numbers) <= 0:
        raise InputError(f"a bond must be longer than 0 Å, not {min(numbers):g}")
    if kind == "angle" and not 0 < min(numbers) <= max(numbers) <= 180:
        raise InputError("an angle must be above 0 and at most 180 degrees")
    return numbers


def _free_end(molecule: Molecule, chain: list[int], label: str) -> tuple[list[int], list[int]]:
    """The chain of atoms, reversed if need be, and the atoms that move with its end."""
    from scipy.sparse.csgraph import connected_components

    bonded = bond_ratios(molecule.symbols, molecule.geometry) < 1
    held = (len(chain) + 1) // 2
    for atoms in (chain, chain[::-1]):
        cut, (a, b) = bonded.copy(), atoms[held - 1 : held + 1]
        cut[a, b] = cut[b, a] = False
        fragments = connected_components(cut, directed=False)[1]
        moving = np.isin(fragments, fragments[atoms[held:]])
        if not moving[atoms[:held]].any():
            return atoms, np.flatnonzero(moving).tolist()
    raise InputError(
        f"the {label} cannot be scanned rigidly: other bonds join its two sides, as in a ring, so no "
        "fragment is free to move. Give the frames of such a path in an XYZ file"
    )


def _frame(geometry: Array, chain: list[int], moving: list[int], value: float) -> Array:
    frame, pivot = geometry.copy(), geometry[chain[1]]
    if len(chain) == 2:
        bond = pivot - geometry[chain[0]]
        frame[moving] += (value / BOHR / norm(bond) - 1) * bond
    else:
        axis, present = (_angle if len(chain) == 3 else _torsion)(geometry, chain)
        frame[moving] = pivot + (geometry[moving] - pivot) @ rotation(axis, np.radians(value) - present).T
    return frame


def _angle(geometry: Array, chain: list[int]) -> tuple[Array, float]:
    """The axis about which it opens, and its size."""
    first, last = (_unit(geometry[chain[end]] - geometry[chain[1]]) for end in (0, 2))
    normal = np.cross(first, last)
    size = float(np.arctan2(norm(normal), first @ last))
    if norm(normal) < 1e-8:
        # A straight angle bends towards the atom furthest from its line, or else towards a coordinate axis.
        normals = np.cross(first, np.vstack([geometry - geometry[chain[1]], 1e-3 * np.eye(3)]))
        normal = normals[np.linalg.norm(normals, axis=1).argmax()]
    return _unit(normal), size


def _torsion(geometry: Array, chain: list[int]) -> tuple[Array, float]:
    """The axis, and the size with IUPAC's sign."""
    first, axis, last = (_unit(bond) for bond in np.diff(geometry[chain], axis=0))
    near, far = np.cross(first, axis), np.cross(axis, last)
    if min(norm(near), norm(far)) < _STRAIGHT:
        raise InputError("the torsion has no value, because three of its atoms lie on a line")
    return axis, float(np.arctan2(np.cross(near, far) @ axis, near @ far))


def _unit(vector: Array) -> Array:
    return vector / norm(vector)
