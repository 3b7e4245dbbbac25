"""Reading Molden files that follow the format's own conventions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from flagcore.errors import InputError
from flagcore.gaussians import gaussians
from flagcore.io.molden import LETTERS, molden_order
from flagcore.io.text_numbers import BOHR, parse_number
from flagcore.linalg import Array
from flagcore.protocols.host import GaussianBasis, Shell
from flagcore.protocols.model import Orbitals

_ORTHONORMAL = 1e-4
"""Files carry as few as six digits; a wrong convention is off by over 0.5."""

Lines = list[tuple[str, list[str]]]
"""For each line that is not blank: where it stands, and its words."""


@dataclass
class _Orbital:
    header: dict[str, str] = field(default_factory=dict)
    place: str = ""
    rows: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


def parse_molden(text: str, name: str) -> tuple[GaussianBasis, Orbitals]:
    """The file's basis, and its orbitals in that basis's standard functions, with occupations of both spins."""
    sections, titles = _sections(text, name)
    for required in ("atoms", "gto", "mo"):
        if not sections.get(required):
            raise InputError(
                f"{name} is not a Molden file with orbitals: it has no section [{required.upper()}]"
            )
    centres = np.array(
        [[parse_number(word, at) for word in _words(at, words, 6)[3:6]] for at, words in sections["atoms"]]
    )
    centres /= BOHR if "ang" in titles["atoms"] else 1.0
    shells = tuple(_shells(sections["gto"], len(centres)))
    cartesian = not any(title.startswith("5d") for title in sections)
    size = sum(shell.size(cartesian) for shell in shells)
    basis = GaussianBasis(shells, centres, cartesian, (0,) * len(centres), np.eye(size))
    overlap = gaussians().overlap(basis, basis)
    listed = list(_orbitals(sections["mo"], size))
    spins = [[o for o in listed if (o.header.get("spin") == "beta") == beta] for beta in (False, True)]
    sets = [_checked(orbitals, molden_order(basis), overlap, name) for orbitals in spins if orbitals]
    return basis, sets[0] if len(sets) == 1 else _natural(sets, overlap)


def _sections(text: str, name: str) -> tuple[dict[str, Lines], dict[str, str]]:
    sections: dict[str, Lines] = {}
    titles: dict[str, str] = {}
    current: Lines = []
    for number, line in enumerate(text.lower().split("\n"), 1):
        if header := re.match(r"\s*\[([^\]]*)\](.*)", line):
            current, titles[header[1].strip()] = sections.setdefault(header[1].strip(), []), header[2]
        elif words := line.replace("=", " = ").split():
            current.append((f"{name}, line {number}", words))
    return sections, titles


def _words(place: str, words: list[str], count: int) -> list[str]:
    if len(words) < count:
        raise InputError(f"{place}: expected {count} entries")
    return words


def _index(word: str, place: str, largest: int) -> int:
    if not (re.fullmatch(r"[0-9]{1,9}", word) and 1 <= int(word) <= largest):
        raise InputError(f"{place}: expected a number from 1 to {largest}, not {word[:30]!r}")
    return int(word)


def _shells(lines: Lines, atoms: int) -> Iterator[Shell]:
    atom, position = 0, 0
    while position < len(lines):
        (place, words), position = lines[position], position + 1
        if not words[0].isalpha():
            atom = _index(words[0], place, atoms) - 1
            continue
        if words[0] not in (*LETTERS, "sp"):
            raise InputError(f"{place}: unknown kind of shell {words[0][:30]!r}")
        count, width = _index(_words(place, words, 2)[1], place, len(lines) - position), 1 + len(words[0])
        rows = lines[position : position + count]
        table = np.array(
            [[parse_number(word, at) for word in _words(at, row, width)[:width]] for at, row in rows]
        )
        if table[:, 0].min() <= 0 or not table[:, 1:].any(axis=0).all():
            raise InputError(f"{place}: a shell needs positive exponents, and a coefficient that is not zero")
        position += count
        for column, letter in enumerate(words[0], 1):
            yield Shell(
                atom, LETTERS.index(letter), tuple(table[:, 0].tolist()), tuple(table[:, column].tolist())
            )


def _orbitals(lines: Lines, size: int) -> Iterator[_Orbital]:
    orbital = _Orbital()
    for place, words in lines:
        if "=" in words:
            if orbital.rows:
                yield orbital
                orbital = _Orbital()
            orbital.header[words[0]], orbital.place = words[-1], place
        else:
            orbital.rows.append(_index(words[0], place, size) - 1)
            orbital.values.append(parse_number(_words(place, words, 2)[1], place))
    yield orbital


def _checked(listed: list[_Orbital], order: list[int], overlap: Array, name: str) -> Orbitals:
    coefficients = np.zeros((len(order), len(listed)))
    for column, orbital in enumerate(listed):
        coefficients[[order[row] for row in orbital.rows], column] = orbital.values
    error = abs(coefficients.T @ overlap @ coefficients - np.eye(len(listed))).max()
    if not error < _ORTHONORMAL:
        raise InputError(
            f"the orbitals of {name} are not orthonormal in its own basis (off by {error:.1e}): "
            "it is cut short, or its writer normalises functions unlike the Molden format"
        )
    energies, occupations = (
        np.array(
            [parse_number(orbital.header.get(key, "missing"), f"{orbital.place} ({key})") for orbital in listed]
        )
        for key in ("ene", "occup")
    )
    return Orbitals(coefficients, energies, occupations)


def _natural(spins: list[Orbitals], overlap: Array) -> Orbitals:
    """The natural orbitals of separate alpha and beta sets."""
    factor = np.hstack([spin.coefficients * np.sqrt(np.maximum(spin.occupations, 0.0)) for spin in spins])
    occupations, axes = np.linalg.eigh(factor.T @ overlap @ factor)
    keep = np.flatnonzero(occupations > 1e-8)[::-1]
    return Orbitals(factor @ axes[:, keep] / np.sqrt(occupations[keep]), np.zeros(len(keep)), occupations[keep])
