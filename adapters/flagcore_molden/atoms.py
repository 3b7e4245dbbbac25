"""The centres of a Molden file: elements, ghosts, and the ways of declaring a core potential."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from qcelemental import NotAnElementError, periodictable

from flagcore import BOHR, Array, InputError, parse_number
from flagcore_molden.lines import Lines, at_least, index

_GHOST = re.compile(r"^(?:ghost[-_]?|(?:x|bq|gh)[-_(])|[-_](?:bq|ghost)$")
_NO_ELEMENT = ("", "x", "xx", "q", "bq", "gh", "du")
_USUAL_CORES = (0, 2, 10, 18, 28, 36, 46, 54, 60, 68, 78)


@dataclass(frozen=True)
class Atoms:
    """`charges` are the nuclei's less their cores, and 0 for a ghost. `units` may be the file's, in bohr.

    A centre of no element counts as a ghost of hydrogen. `mulliken` are the atoms' charges, if listed.
    """

    numbers: list[int]
    charges: list[int]
    positions: Array
    units: tuple[float, ...]
    mulliken: Array | None


def parse_atoms(sections: dict[str, Lines], unit: str) -> Atoms:
    lines = sections["atoms"]
    table = np.array([[parse_number(word, at) for word in at_least(at, words, 6)[2:6]] for at, words in lines])
    cored = {words[0].rstrip(":") for _, words in sections.get("core", [])}
    centres = [
        _centre(words[0], round(charge), at, str(atom + 1) in cored)
        for atom, ((at, words), charge) in enumerate(zip(lines, table[:, 0], strict=True))
    ]
    numbers, charges = [number for number, _ in centres], [charge for _, charge in centres]
    for place, atom, valence in _declared_cores(sections, numbers):
        if not 0 <= valence <= numbers[atom]:
            raise InputError(f"{place}: {periodictable.to_E(numbers[atom])} cannot have the charge {valence}")
        charges[atom] = valence if centres[atom][1] else 0
    named = re.search(r"(ang|å)|a\.?u|bohr", unit)
    units = (1.0, 1 / BOHR) if not named else (1 / BOHR,) if named[1] else (1.0,)
    return Atoms(numbers, charges, table[:, 1:], units, _mulliken(sections.get("charge", []), len(numbers)))


def _centre(label: str, charge: int, place: str, has_core: bool) -> tuple[int, int]:
    """The element goes by the label, since the number beside it is reduced by a core potential."""
    plain, ghost = _GHOST.subn("", label)
    letters = re.split(r"[^a-z]", plain)[0]
    if letters in _NO_ELEMENT and (ghost or not charge):
        return 1, 0
    number = _number_of(letters) if letters else _number_of(str(charge))
    if not number or not (has_core or number - charge in _USUAL_CORES):
        # A name such as CA or HO1 may only begin with its element.
        number = next((charge for size in (1, 2) if charge and _number_of(letters[:size]) == charge), number)
    if not number:
        raise InputError(f"{place}: unknown element {label[:30]!r}")
    return number, 0 if ghost else min(max(charge, 0), number)


def _number_of(symbol: str) -> int:
    try:
        return int(periodictable.to_Z(symbol))
    except NotAnElementError:
        return 0


def _declared_cores(sections: dict[str, Lines], numbers: list[int]) -> Iterator[tuple[str, int, int]]:
    """Atoms and their valence charges. [Pseudo] is Molden's, [Core] Molden2AIM's and [Nval] Multiwfn's."""
    for title, first in (("pseudo", 1), ("nval", 0), ("core", 0)):
        for place, words in sections.get(title, []):
            which, count = at_least(place, " ".join(words).replace(":", " ").split(), first + 2)[
                first : first + 2
            ]
            if not which.isalpha():
                atoms = [index(which, place, len(numbers)) - 1]
            elif element := _number_of(which):
                atoms = [atom for atom, number in enumerate(numbers) if number == element]
            else:
                raise InputError(f"{place}: unknown element {which[:30]!r}")
            value = round(parse_number(count, place))
            yield from ((place, atom, numbers[atom] - value if title == "core" else value) for atom in atoms)


def _mulliken(lines: Lines, atoms: int) -> Array | None:
    try:
        values = [parse_number(word, place) for place, words in lines for word in words]
    except InputError:  # the section is OpenMolcas's own, and others may use its title differently
        return None
    return np.array(values) if len(values) == atoms else None
