"""The sections of a Molden file, as they stand. What the numbers mean depends on who wrote them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from flagcore import LIMITS, Array, InputError, Shell, parse_number
from flagcore_molden.atoms import Atoms, parse_atoms
from flagcore_molden.lines import Lines, at_least, index, split_sections
from flagcore_molden.writer import LETTERS

_LETTERS = LETTERS + "h"
"""The format ends at g, but ORCA and Psi4 go on."""


@dataclass(frozen=True)
class OrbitalSet:
    """The orbitals of one spin, down to the last row that the file lists. What it leaves out is NaN."""

    coefficients: Array
    occupations: Array
    energies: Array


@dataclass(frozen=True)
class MoldenFile:
    """`shells` are in the order of the rows, with their `scales`. `spherical` are the l so tagged."""

    name: str
    heading: str
    atoms: Atoms
    shells: tuple[Shell, ...]
    scales: tuple[float, ...]
    spherical: frozenset[int]
    spins: tuple[OrbitalSet, ...]


@dataclass
class _Orbital:
    header: dict[str, tuple[str, str]] = field(default_factory=dict)
    rows: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


def parse_molden(text: str, name: str) -> MoldenFile:
    sections, titles = split_sections(text, name)
    for required in ("atoms", "gto", "mo"):
        if not sections.get(required):
            raise InputError(
                f"{name} is not a Molden file with orbitals: it has no section [{required.upper()}]"
            )
    atoms = parse_atoms(sections, titles["atoms"])
    scaled = list(_shells(sections["gto"], len(atoms.numbers)))
    if not scaled:
        raise InputError(f"{name} has no basis functions in [GTO]")
    shells, scales = zip(*scaled, strict=True)
    if (fewest := sum(shell.size(False) for shell in shells)) > LIMITS["functions"]:
        raise InputError(f"the basis has {fewest} functions, and the limit is {LIMITS['functions']}")
    size = sum(shell.size(True) for shell in shells)
    # Orbitals that were deleted from a calculation may be listed as zeros.
    listed = [o for o in _orbitals(sections["mo"], size) if any(o.values) or _entry(o, "occ") > 0]
    spins = [
        [o for o in listed if o.header.get("spi", ("", ""))[0].startswith("b") == b] for b in (False, True)
    ]
    if not listed:
        raise InputError(f"{name} has no coefficients in [MO]")
    if max(map(len, spins)) > size:
        raise InputError(f"{name} has more orbitals than its {size} basis functions")
    heading = re.split(r"\[gto\]", text[:20000].lower())[0]
    sets = tuple(_orbital_set(spin) for spin in spins if spin)
    return MoldenFile(name, heading, atoms, shells, scales, _spherical(set(sections)), sets)


def _spherical(titles: set[str]) -> frozenset[int]:
    """[5D] alone speaks for f too, and [9G] for h."""
    tags = "".join(title for title in titles if re.fullmatch(r"([0-9]+[dfgh])+", title))
    said = {2: "5d" in tags, 3: "7f" in tags or ("5d" in tags and "10f" not in tags), 4: "9g" in tags}
    said[5] = "11h" in tags or said[4]
    return frozenset(momentum for momentum, so in said.items() if so)


def _shells(lines: Lines, atoms: int) -> Iterator[tuple[Shell, float]]:
    headers = [words[0].lstrip("0") for _, words in lines if re.fullmatch(r"[0-9]+( 0)?", " ".join(words))]
    # CFOUR's atom numbers can be wrong. Where every atom has a block, the blocks are then taken in order.
    counted = len(headers) == atoms and set(headers) != {str(atom + 1) for atom in range(atoms)}
    seen, position = list[int](), 0
    while position < len(lines):
        (place, words), position = lines[position], position + 1
        if not words[0].isalpha():
            atom = len(seen) if counted else index(words[0], place, atoms) - 1
            if atom in seen or atom >= atoms:
                raise InputError(f"{place}: expected a shell, or an atom that [GTO] has not listed yet")
            seen.append(atom)
            continue
        if not seen:
            raise InputError(f"{place}: expected the number of an atom")
        if words[0] not in (*_LETTERS, "sp"):
            raise InputError(f"{place}: unknown kind of shell {words[0][:30]!r}")
        count, width = index(at_least(place, words, 2)[1], place, len(lines) - position), 1 + len(words[0])
        rows = lines[position : position + count]
        table = np.array([[_number(word, at) for word in at_least(at, row, width)[:width]] for at, row in rows])
        if table[:, 0].min() <= 0 or not table[:, 1:].any(axis=0).all():
            raise InputError(f"{place}: a shell needs positive exponents, and a coefficient that is not zero")
        position += count
        scale = abs(parse_number(words[2], place)) if len(words) > 2 else 1.0
        for column, letter in enumerate(words[0], 1):
            exponents, weights = table[table[:, column] != 0][:, [0, column]].T.tolist()
            yield Shell(seen[-1], _LETTERS.index(letter), tuple(exponents), tuple(weights)), scale or 1.0


def _orbitals(lines: Lines, size: int) -> Iterator[_Orbital]:
    orbital = _Orbital()
    for place, words in lines:
        if "=" in words:
            if orbital.rows or words[0][:3] in orbital.header:
                yield orbital
                orbital = _Orbital()
            orbital.header[words[0][:3]] = words[-1], place
            continue
        if len(words) == 1:  # a minus sign may take the place of the blank
            words = re.split(r"(?=-)", words[0], maxsplit=1)
        overflown = orbital.rows and not words[0].strip("*")  # Fortran's way with a number that is too wide
        orbital.rows.append(index(str(orbital.rows[-1] + 2) if overflown else words[0], place, size) - 1)
        orbital.values.append(_number(at_least(place, words, 2)[1], place))
    yield orbital


def _number(word: str, place: str) -> float:
    """Fortran drops the E of an exponent with three digits."""
    bare = word[-4:-3] in ("+", "-") and word[-5:-4].isdigit()
    return parse_number(f"{word[:-4]}e{word[-4:]}" if bare else word, place)


def _entry(orbital: _Orbital, key: str) -> float:
    return parse_number(*orbital.header[key]) if key in orbital.header else np.nan


def _energy(orbital: _Orbital) -> float:
    try:
        return _entry(orbital, "ene")
    except InputError:  # such as the asterisks of an overflow; nothing depends on it
        return np.nan


def _orbital_set(listed: list[_Orbital]) -> OrbitalSet:
    coefficients = np.zeros((max(max(o.rows, default=0) for o in listed) + 1, len(listed)))
    for column, orbital in enumerate(listed):
        coefficients[orbital.rows, column] = orbital.values
    return OrbitalSet(
        coefficients, np.array([_entry(o, "occ") for o in listed]), np.array([*map(_energy, listed)])
    )
