"""Whole numbers between the element and the coordinates of an XYZ file, such as Gaussian's freeze flags."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from flagcore import Array, InputError, is_number, parse_number
from flagcore_xyz.labels import Label, nearest_neighbours

_WHOLE = re.compile(r"[-+−]?[0-9]{1,6}")
_MARGIN, _CLEARLY, _USUAL_BONDS, _OVERLAP = 0.02, 0.15, 0.3, 1.2
"""In the logarithm of a bond's length over the sum of the covalent radii."""


def leading_integers(
    rows: Sequence[tuple[str, list[str]]], labels: Sequence[Label], per_bohr: float, from_gaussian: bool
) -> tuple[list[int], str]:
    """How many numbers of each row stand before its x, such as Gaussian's freeze flags; and a remark.

    "C 0 1.2 0.7 -0.1" is also an atom at x = 0 with a further column. The lengths of the bonds and the way
    the numbers are written decide, and must not contradict each other.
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
    frozen = any(own[0][0] in "-−" for own in extra)
    by_form = _by_form(numbers, skips, from_gaussian)
    flagged = _verdict(_strains(symbols, plain, shifted), by_form, sure=frozen or from_gaussian)
    if flagged is None:
        place = rows[numbers.index(extra[0])][0]
        raise InputError(
            f"{place}: {extra[0][0]!r} may be x, or a flag before it, as Gaussian has. Delete the column that "
            "is no coordinate, or name the columns in the comment line, as in 'element flag x y z'"
        )
    if flagged:
        return skips, "has whole numbers before the coordinates, such as freeze flags. They are ignored" + (
            ", and no atom is held in place" * frozen
        )
    return none, "has a whole number after each element, which is read as x and not as a flag"


def _has_decimals(words: Sequence[str]) -> bool:
    return not any(_WHOLE.fullmatch(word) for word in words)


def _strains(symbols: Sequence[str], *geometries: Array) -> list[float]:
    """How far each geometry's worst bond is from its usual length; infinite where atoms overlap."""
    if len(symbols) < 2:
        return [0.0] * len(geometries)
    logarithms = [np.log(np.maximum(nearest_neighbours(symbols, each)[0], 1e-9)) for each in geometries]
    return [abs(each).max() if each.min() > -_OVERLAP else np.inf for each in logarithms]


def _verdict(strains: Sequence[float], by_form: bool | None, sure: bool) -> bool | None:
    """Whether there are flags, from the `strains` without and with them; None where that stays in doubt."""
    plain, shifted = map(float, strains)
    if np.inf in strains:
        return shifted < plain
    gain, usual = plain - shifted, min(strains) < _USUAL_BONDS
    if usual and gain < -_CLEARLY:
        return None if by_form and sure else False
    if by_form is None:
        return True if usual and gain > _CLEARLY else None
    if by_form:
        return True if sure or gain > -_MARGIN else None
    return False if gain < _CLEARLY or not usual else None


def _by_form(numbers: Sequence[list[str]], skips: Sequence[int], from_gaussian: bool) -> bool | None:
    """Whether the whole numbers are flags. Who writes one coordinate as 0.000 does not write another as 0."""
    coordinates = [word for own, skip in zip(numbers, skips, strict=True) for word in own[skip : skip + 3]]
    flags = {parse_number(own[0], "") for own, skip in zip(numbers, skips, strict=True) if skip}
    if not _has_decimals(coordinates):
        return None if flags <= {0, -1} and (from_gaussian or -1 in flags) else False
    decimals = [{len(word.partition(".")[2]) for word in coordinates[axis::3]} for axis in range(3)]
    if len(numbers) > 1 and list(map(len, decimals)) == [1] * 3 and decimals[0] == decimals[1] != decimals[2]:
        return False  # the last column has a format of its own
    whole_with_decimals = any(parse_number(word, "") % 1 == 0 for word in coordinates)
    return True if from_gaussian or whole_with_decimals or flags == {0, -1} or flags == {-1} else None
