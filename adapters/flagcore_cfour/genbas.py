"""GENBAS, CFOUR's library of basis sets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import ClassVar

import numpy as np

from flagcore import GaussianBasis, InputError, InputFile, Molecule, Orbitals, Shell


def read_entry(file: InputFile, label: str) -> list[Shell] | None:
    """The shells under a label such as O:PVDZ, as those of atom 0; or None if there is none."""
    lines = file.text.split("\n")
    start = next((n for n, line in enumerate(lines) if "".join(line.split()).upper() == label), None)
    if start is None:
        return None
    # The line after the label is a comment, which may be blank, or in a double-spaced file come later.
    comment = next((n for n in range(start + 1, len(lines)) if lines[n].strip()), start)
    first = comment if lines[comment].strip().isdigit() and comment > start + 1 else comment + 1
    words = ((word, n) for n, line in enumerate(lines[first:], first + 1) for word in line.split())

    def take(count: int) -> list[float]:
        values = [file.number(*place) for place in islice(words, count)]
        if len(values) < count:
            raise InputError(f"{file.name} ends within the entry {label}")
        return values

    def counts(count: int, least: int, most: int) -> list[int]:
        values = take(count)
        if any(value % 1 or not least <= value <= most for value in values):
            raise InputError(f"{file.name}, line {start + 1}: the entry {label} has an impossible count")
        return [int(value) for value in values]

    kinds, shells = counts(1, 1, 20)[0], []
    for momentum, contractions, primitives in zip(
        counts(kinds, 0, 7), counts(kinds, 1, 999), counts(kinds, 1, 999), strict=True
    ):
        exponents = np.array(take(primitives))
        for column in np.reshape(take(primitives * contractions), (primitives, contractions)).T:
            if exponents.min() <= 0 or not column.any():
                raise InputError(
                    f"{file.name}, line {start + 1}: the entry {label} has an empty or impossible shell"
                )
            shells.append(
                Shell(0, momentum, tuple(exponents[column != 0].tolist()), tuple(column[column != 0].tolist()))
            )
    return shells


def entries(molecule: Molecule, basis: GaussianBasis) -> list[tuple[str, tuple[Shell, ...]]]:
    """For each atom, the label that the written files give its shells, and those."""
    sets = [
        tuple(replace(s, atom=0) for s in basis.shells if s.atom == atom) for atom in range(len(basis.centres))
    ]
    return [
        (f"{symbol.upper()}:FLAGCORE{sets.index(own) + 1}", own)
        for symbol, own in zip(molecule.symbols, sets, strict=True)
    ]


def beyond_files(basis: GaussianBasis) -> str | None:
    return "a core potential" if any(basis.core_electrons) else None


@dataclass(frozen=True)
class GenbasWriter:
    """The job's basis, under the labels that `zmat` refers to."""

    suffix: ClassVar[str] = ".GENBAS"

    def lacks(self, basis: GaussianBasis) -> str | None:
        return beyond_files(basis)

    def text(self, molecule: Molecule, basis: GaussianBasis, orbitals: Orbitals) -> str:
        return "".join(
            f"{line}\n"
            for label, shells in dict(entries(molecule, basis)).items()
            for line in _lines(label, shells)
        )


def _lines(label: str, shells: tuple[Shell, ...]) -> Iterator[str]:
    momenta = sorted({shell.angular_momentum for shell in shells})
    groups = [[shell for shell in shells if shell.angular_momentum == momentum] for momentum in momenta]
    exponents = [sorted({a for shell in group for a in shell.exponents}, reverse=True) for group in groups]
    yield from (label, "written by flagcore", "", f"{len(momenta):3}")
    for row in (momenta, map(len, groups), map(len, exponents)):
        yield "".join(f"{count:5}" for count in row)
    for group, primitives in zip(groups, exponents, strict=True):
        yield ""
        for start in range(0, len(primitives), 3):
            yield " ".join(f"{a:23.15E}" for a in primitives[start : start + 3])
        yield ""
        for a in primitives:
            row_values = [
                sum(c for b, c in zip(s.exponents, s.coefficients, strict=True) if a == b) for s in group
            ]
            for start in range(0, len(group), 3):
                yield " ".join(f"{c:23.15E}" for c in row_values[start : start + 3])
    yield ""
