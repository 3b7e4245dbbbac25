"""What the first word of an atom's line stands for: an element, a force field's name, a ghost or a dummy."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flagcore import Array, InputError, covalent_radius, named_element

_GHOST = re.compile(
    r"@(.+)|(?:gh|ghost|bq)\((.+)\)|(?:gh|ghost|bq|x)[-_:.]([a-z].*)|(?:ghost|bq)([a-z].*)"
    r"|(.+)(?::|[-_](?:bq|gh|ghost)|\((?:bq|gh|ghost)\))",
    re.IGNORECASE,
)
_DUMMY = re.compile(r"(?:x|xx|du|da|dum|dummy|bq|m|mw|ep|epw|lp)(?:[_-]?[0-9]+)?|-1", re.IGNORECASE)
_NUMBER = re.compile(r"([0-9]{1,3})(?:[.,]0*)?")
_NAME = re.compile(
    r"[0-9]{0,3}([A-Za-z]{1,13})(?:[0-9][0-9A-Za-z]{0,8})?['\"*]{0,2}"  # 1HB, C12A, H5''
    r"(?:[-+]|[-_.][-\w.+*]{1,30}|[-+][0-9]|\([^()]{0,60}\))?"  # Cl-, C_12, C.ar, C-CT-0.1, Fe(III)
)
_ORGANIC = "HCNOSP"
_ALSO_NAMES = {
    *("CA", "CD", "CE", "CF", "CM", "CN", "CO", "CR", "CS", "HE", "HF", "HG", "HO", "HS"),
    *("NA", "NB", "ND", "NE", "NH", "NO", "NP", "OG", "OS", "PA", "PB", "SG"),
}
"""Symbols that proteins and force fields also use for an atom of their first letter."""
_NEVER_BONDED = {"HE", "NE", "CN", "HS", "NH", "NO", "OG", "SG"}
_TOO_SHORT, _BONDED = 0.63, 1.25
"""Times the sum of the covalent radii."""


class Label(NamedTuple):
    """`symbol` is None for a dummy. It is `guessed` if it is only the first of the `letters`."""

    symbol: str | None
    letters: str = ""
    ghost: bool = False
    guessed: bool = False


@lru_cache(maxsize=4096)
def parse_label(word: str) -> Label | None:
    """None for a word that names no atom."""
    if _DUMMY.fullmatch(word):
        return Label(None, word)
    if ghost := _GHOST.fullmatch(word[:100]):
        real = parse_label(next(filter(None, ghost.groups())))
        return real._replace(ghost=True) if real and real.symbol else None
    if number := _NUMBER.fullmatch(word):
        return Label(symbol) if (symbol := named_element(number[1])) else None
    if not (name := _NAME.fullmatch(word)):
        return None
    letters, first = name[1], name[1][0].upper()
    if symbol := named_element(letters):
        return Label(symbol, letters)
    return Label(first, letters, guessed=True) if first in _ORGANIC and len(letters) < 4 else None


def nearest_neighbours(symbols: Sequence[str], geometry: Array) -> tuple[Array, Array]:
    """For each atom the least distance to another, in sums of covalent radii; and which atom that is."""
    radii = np.array([covalent_radius(symbol) for symbol in symbols])
    with np.errstate(over="ignore", invalid="ignore"):
        ratios = np.array([np.linalg.norm(geometry - each, axis=1) for each in geometry])
    ratios /= np.add.outer(radii, radii)
    np.fill_diagonal(ratios, np.inf)
    return ratios.min(axis=1), ratios.argmin(axis=1)


def settled_elements(labels: Sequence[Label], geometry: Array, places: Sequence[str]) -> tuple[list[str], str]:
    """The elements, where CA may be calcium or a carbon; and a remark on the names that are no symbols.

    A name is taken for its first letter only if the distance to its nearest neighbour allows nothing else.
    """
    symbols = [str(label.symbol) for label in labels]
    named = any(label.guessed for label in labels)
    doubtful = [atom for atom, label in enumerate(labels) if _in_doubt(label, named)]
    if not doubtful:
        return symbols, ""
    light = [labels[atom].letters[0].upper() if atom in doubtful else own for atom, own in enumerate(symbols)]
    ratios, neighbours = nearest_neighbours(light, geometry)
    for atom in doubtful:
        label, other = labels[atom], light[int(neighbours[atom])]
        heavy = named_element(label.letters[:2]) if label.letters[1:] else None
        distance = ratios[atom] * (covalent_radius(light[atom]) + covalent_radius(other))
        fits = bool(heavy) and distance > _TOO_SHORT * (covalent_radius(str(heavy)) + covalent_radius(other))
        bonded = ratios[atom] < _BONDED
        if not named:
            unclear = bonded and not fits and other in _ORGANIC and ratios[atom] > _TOO_SHORT
        elif label.guessed:  # SOD is sodium, CLA chlorine, and OM a site without a nucleus
            unclear = ratios[atom] < 0.5 or (len(label.letters) > 2 and (fits or not bonded))
        else:
            is_light = bonded and (not fits or label.letters.upper() in _NEVER_BONDED)
            symbols[atom] = light[atom] if is_light else symbols[atom]
            unclear = bonded and is_light == label.letters.istitle()
        if unclear:
            choices = " or ".join(filter(None, [light[atom], heavy]))
            raise InputError(
                f"{places[atom]}: the element of '{label.letters}' is unclear from its name and its bonds. "
                f"Write its symbol, such as {choices}; its atomic number; or X for a site without an atom"
            )
    readings = dict.fromkeys(f"{labels[atom].letters} as {symbols[atom]}" for atom in doubtful)
    return symbols, f"has names for atoms, and they are read so: {', '.join(readings)}" if named else ""


def _in_doubt(label: Label, named: bool) -> bool:
    """Where no atom has a force field's name, Ca is calcium, and HE helium even with a bond."""
    letters = label.letters.upper()
    if named:
        return label.guessed or letters in _ALSO_NAMES
    return letters in _ALSO_NAMES - {"HE", "NE"} and not label.letters.istitle()
