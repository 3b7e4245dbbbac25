"""Reading Molden files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flagcore.basis import GaussianBasis, Shell, StoredOrbitals
from flagcore.elements import atomic_number, element_symbol
from flagcore.errors import InputError
from flagcore.io.files import InputFile
from flagcore.io.molden import LETTERS, molden_basis
from flagcore.io.molden_dialects import (
    charge_and_spin,
    dialects,
    is_determinant,
    spherical_if_so,
    with_both_spins,
)
from flagcore.io.text_numbers import BOHR, parse_number
from flagcore.job import Molecule
from flagcore.linalg import Array
from flagcore.protocols.files import FileContents
from flagcore.stored import orthonormal_reading

_OWN_TITLE = re.compile(r"by flagcore for charge\s+(-?[0-9]{1,6}) and multiplicity\s+([0-9]{1,6})", re.I)
_FAULT = "it is cut short, its geometry was changed, or its writer is none of PySCF, Psi4, CFOUR and flagcore"

Lines = list[tuple[str, list[str]]]
"""For each line that is not blank: where it stands, and its words."""


@dataclass
class _Orbital:
    header: dict[str, str] = field(default_factory=dict)
    place: str = ""
    rows: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class MoldenReader:
    """A Molden file as PySCF, Psi4, CFOUR or flagcore write it."""

    def recognises(self, file: InputFile) -> bool:
        return bool(re.search(r"^[ \t]*\[(molden format|gto)\]", file.text, re.IGNORECASE | re.MULTILINE))

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        stored, charges = _parse(file.text, file.name)
        stored = spherical_if_so(orthonormal_reading(dialects(stored), file.name, _FAULT))
        state: dict[str, Any] | None
        if own := _OWN_TITLE.search(file.text[:500]):
            state, notes = {"molecular_charge": int(own[1]), "molecular_multiplicity": int(own[2])}, []
        else:
            stored = with_both_spins(stored, sum(charges))
            state = charge_and_spin(stored, sum(charges))
            said = " and ".join(f"{key.split('_')[1]} {value}" for key, value in (state or {}).items())
            unsaid = "" if is_determinant(stored) else ", and do not tell the multiplicity"
            notes = [f"the occupations in {file.name} say {said}{unsaid}"] * bool(said)
        molecule = {
            "symbols": list(stored.symbols),
            "geometry": stored.basis.centres.ravel().tolist(),
            "real": [charge > 0 for charge in charges],
            "fix_com": True,
            "fix_orientation": True,
            **({"name": file.path.stem} if file.path else {}),
            **(state or {}),
        }
        model = {"basis": stored.basis, **({"method": "hf"} if is_determinant(stored) else {})}
        doubt = f"the occupations in {file.name} do not tell its charge; give --charge and --multiplicity"
        return FileContents(
            job={"molecule": molecule, "driver": "energy", "model": model},
            gaps={"charge": doubt} if state is None else {},
            readings=[stored],
            notes=tuple(notes),
        )


def _parse(text: str, name: str) -> tuple[StoredOrbitals, list[int]]:
    """The orbitals by the format's own conventions, and the nuclear charges."""
    sections, titles = _sections(text, name)
    for required in ("atoms", "gto", "mo"):
        if not sections.get(required):
            raise InputError(
                f"{name} is not a Molden file with orbitals: it has no section [{required.upper()}]"
            )
    table = np.array(
        [[parse_number(word, at) for word in _words(at, words, 6)[2:6]] for at, words in sections["atoms"]]
    )
    numbers = [_element(words, at) for at, words in sections["atoms"]]
    charges = [min(max(round(charge), 0), number) for charge, number in zip(table[:, 0], numbers, strict=True)]
    for at, words in sections.get("core", []):
        entries = _words(at, " ".join(words).replace(":", " ").split(), 2)
        atom = _index(entries[0], at, len(numbers)) - 1
        charges[atom] = numbers[atom] - round(parse_number(entries[1], at))
    cores = [number - charge if charge else 0 for number, charge in zip(numbers, charges, strict=True)]
    shells = tuple(_shells(sections["gto"], len(numbers)))
    if not shells:
        raise InputError(f"{name} has no basis functions in [GTO]")
    centres = table[:, 1:] / (BOHR if "ang" in titles["atoms"] else 1.0)
    basis = molden_basis(shells, centres, not any(title.startswith("5d") for title in sections), cores)
    listed = list(_orbitals(sections["mo"], len(basis.standard)))
    spins = [[o for o in listed if (o.header.get("spin") == "beta") == beta] for beta in (False, True)]
    coefficients, occupations = zip(
        *(_columns(spin, len(basis.standard)) for spin in spins if spin), strict=True
    )
    return StoredOrbitals(name, tuple(map(element_symbol, numbers)), basis, coefficients, occupations), charges


def _element(words: list[str], place: str) -> int:
    """By the label, since the number beside it is reduced by a core potential."""
    label = re.match(r"(?:ghost[-_]|x[-_])?([a-z]*)", words[0])
    try:
        return atomic_number(label[1] if label and label[1] else words[2])
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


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
    headers = [(place, words) for place, words in lines if re.fullmatch(r"[0-9]+( 0)?", " ".join(words))]
    # CFOUR's atom numbers can be wrong. Where every atom has a block, the blocks are taken in order.
    numbers = [words[0].lstrip("0") for _, words in headers]
    counted = len(headers) == atoms and set(numbers) != {str(atom + 1) for atom in range(atoms)}
    atom, position = -1, 0
    while position < len(lines):
        (place, words), position = lines[position], position + 1
        if not words[0].isalpha():
            number = atom + 2 if counted else _index(words[0], place, atoms)
            if not atom + 1 < number <= atoms:
                raise InputError(f"{place}: the atoms of [GTO] are not in the order of [Atoms]")
            atom = number - 1
            continue
        if atom < 0:
            raise InputError(f"{place}: expected the number of an atom")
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
            used = table[table[:, column] != 0]
            yield Shell(
                atom, LETTERS.index(letter), tuple(used[:, 0].tolist()), tuple(used[:, column].tolist())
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


def _columns(listed: list[_Orbital], size: int) -> tuple[Array, Array]:
    if len(listed) > size:
        raise InputError(f"{listed[size].place}: more orbitals than the {size} basis functions")
    coefficients = np.zeros((size, len(listed)))
    for column, orbital in enumerate(listed):
        coefficients[orbital.rows, column] = orbital.values
    occupations = [parse_number(o.header.get("occup", "missing"), f"{o.place} (Occup)") for o in listed]
    return coefficients, np.array(occupations)
