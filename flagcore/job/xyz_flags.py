"""Whole numbers between the element and the coordinates of an XYZ file, such as Gaussian's freeze flags."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.base.text_numbers import is_number, parse_number
from flagcore.job.xyz_labels import Label, nearest_neighbours

_WHOLE = re.compile(r"[-+−]?[0-9]{1,6}")
_USUAL_BONDS, _CLEARLY_WORSE, _OVERLAP = 0.3, 0.15, 1.2
"""In the logarithm of a bond's length over the sum of the covalent radii."""


def leading_integers(
    rows: Sequence[tuple[str, list[str]]], labels: Sequence[Label], per_bohr: float, from_gaussian: bool
) -> tuple[list[int], str]:
    """How many numbers of each row stand before its x, such as Gaussian's freeze flags; and a remark.

    "C 0 1.2 0.7 -0.1" is also an atom at x = 0 with a further column. The lengths of the bonds decide, or else
    the way the numbers are written.
    """
    numbers = [list(takewhile(is_number, words)) for _, words in rows]
    extra = [own for own in numbers if len(own) > 3]
    none = [0] * len(rows)
    # Six numbers are a position and a vector.
    if not extra or not all(_WHOLE.fullmatch(own[0]) and len(own) != 6 for own in extra):
        return none, ""
    two = all(len(own) > 4 and _WHOLE.fullmatch(own[1]) and _has_decimals(own[2:5]) for own in extra)
    skips = [(1 + two) * (len(own) > 3) for own in numbers]
    atoms = [atom for atom, label in enumerate(labels) if label.symbol and len(numbers[atom]) >= 3]
    plain, shifted = (
        np.array([[parse_number(word, "") for word in numbers[a][starts[a] :][:3]] for a in atoms]) / per_bohr
        for starts in (none, skips)
    )
    if np.array_equal(plain, shifted):
        return none, ""
    symbols = [str(labels[atom].symbol) for atom in atoms]
    by_bonds, by_form = _by_bonds(symbols, plain, shifted), _by_form(numbers, skips, from_gaussian)
    frozen = any(own[0][0] in "-−" for own in extra)
    place = rows[numbers.index(extra[0])][0]
    if (by_bonds is None and by_form is None) or (by_bonds is False and by_form and (frozen or from_gaussian)):
        raise InputError(
            f"{place}: {extra[0][0]!r} may be x, or a flag before it, as Gaussian has. Delete the column that "
            "is no coordinate, or name the columns in the comment line, as in 'element flag x y z'"
        )
    if by_form if by_bonds is None else by_bonds:
        return skips, "has whole numbers before the coordinates, such as freeze flags. They are ignored" + (
            ", and no atom is held in place" * frozen
        )
    return none, "has a whole number after each element, which is read as x and not as a flag"


def _has_decimals(words: Sequence[str]) -> bool:
    return not any(_WHOLE.fullmatch(word) for word in words)


def _by_bonds(symbols: Sequence[str], plain: Array, shifted: Array) -> bool | None:
    """Whether the `shifted` geometry is the molecule; None unless one of the two is clearly better."""
    if len(symbols) < 2:
        return None
    ratios = [nearest_neighbours(symbols, geometry)[0] for geometry in (plain, shifted)]
    if (overlap := [each.min() < np.exp(-_OVERLAP) for each in ratios])[0] != overlap[1]:
        return bool(overlap[0])
    strains = [abs(np.log(np.maximum(each, 1e-9))).max() for each in ratios]
    if min(strains) < _USUAL_BONDS and abs(strains[0] - strains[1]) > _CLEARLY_WORSE:
        return bool(strains[1] < strains[0])
    return None


def _by_form(numbers: Sequence[list[str]], skips: Sequence[int], from_gaussian: bool) -> bool | None:
    """Whether the whole numbers are flags. Who writes one coordinate as 0.000 does not write another as 0."""
    coordinates = [word for own, skip in zip(numbers, skips, strict=True) for word in own[skip : skip + 3]]
    flags = {parse_number(own[0], "") for own, skip in zip(numbers, skips, strict=True) if skip}
    if not _has_decimals(coordinates):
        return None if flags <= {0, -1} and (from_gaussian or -1 in flags) else False
    whole_with_decimals = any(parse_number(word, "") % 1 == 0 for word in coordinates)
    return True if from_gaussian or whole_with_decimals or flags == {0, -1} or flags == {-1} else None
