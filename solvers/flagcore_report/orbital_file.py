"""The numbered orbitals of a result or of an orbital file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from qcelemental import periodictable

from flagcore import (
    Array,
    GaussianBasis,
    InputError,
    InputFile,
    StoredOrbitals,
    StoredResult,
    read_orbital_file,
)
from flagcore_report.damage import refusing_damage

_WHOLE = 1e-6
"""An occupation this near to 0 or 2 is not that of an active orbital."""


@dataclass(frozen=True)
class SpinSet:
    """Orbitals in columns, with their `numbers` from 1. `spin` is "alpha", "beta", or empty for both."""

    spin: str
    numbers: list[int]
    coefficients: Array
    occupations: Array | None


@dataclass(frozen=True, kw_only=True)
class OrbitalFile:
    """`active` numbers the active or else the frontier orbitals, and is empty if they cannot be told.

    A file that is not `whole` has no others. `companions` are the files that were read beside it.
    If it is a `result` with orbitals, its properties may have more.
    """

    symbols: tuple[str, ...]
    ghosts: tuple[int, ...]
    basis: GaussianBasis
    sets: list[SpinSet]
    active: list[int]
    whole: bool = True
    companions: tuple[Path, ...] = ()
    result: StoredResult | None = None


def numbered_orbitals(path: str) -> OrbitalFile:
    """All orbitals of the file; or, of a result without a wavefunction, those that it keeps for pictures."""
    file = InputFile.open(path)
    with refusing_damage():
        records = StoredResult.read(file, any_file=True)
        if len(records) > 1:
            raise InputError(f"{path} holds {len(records)} geometries; take the Molden file of one (--molden)")
        shown = _shown(records[0]) if records and records[0].data["shown_orbitals"] else None
    # Neither a failed run nor a list of one point is the input of a job, as a reader would need.
    if shown and (records[0].failure or file.text.lstrip().startswith("[")):
        return shown
    if found := read_orbital_file(file):
        whole = _whole(*found, tuple(file.companions))
        return replace(whole, active=shown.active, result=shown.result) if shown else whole
    if not shown:
        raise InputError(f"{path} holds no orbitals")
    return shown


def _shown(record: StoredResult) -> OrbitalFile:
    (basis, coefficients), rows = record.shown_orbitals(), record.data["shown_orbitals"]["orbitals"]
    if coefficients.shape != (len(basis.standard), len(rows)) or not np.isfinite(coefficients).all():
        raise ValueError("its orbitals do not fit their basis")
    if not all(map(periodictable.to_Z, record.symbols)):
        raise ValueError("an atom is of no element")
    numbers, occupations = (
        [int(row["number"]) for row in rows],
        np.array([float(row["occupation"]) for row in rows]),
    )
    sets = [SpinSet("", numbers, coefficients, occupations)]
    return OrbitalFile(
        symbols=record.symbols,
        ghosts=record.ghosts,
        basis=basis,
        sets=sets,
        active=numbers,
        whole=False,
        result=record,
    )


def _whole(stored: StoredOrbitals, ghosts: tuple[int, ...], companions: tuple[Path, ...]) -> OrbitalFile:
    spins, occupations = stored.coefficients, stored.occupations
    if spins[0].shape == spins[-1].shape and np.allclose(spins[0], spins[-1], rtol=0, atol=1e-10):
        spins, occupations = spins[:1], occupations and (np.sum(occupations, axis=0),)
    if not any(each.any() for each in occupations or ()):
        occupations = None
    sets = [
        SpinSet(name, list(range(1, orbitals.shape[1] + 1)), orbitals, occupations[k] if occupations else None)
        for k, (name, orbitals) in enumerate(zip(("alpha", "beta") if spins[1:] else ("",), spins, strict=True))
    ]
    return OrbitalFile(
        symbols=stored.symbols,
        ghosts=ghosts,
        basis=stored.basis,
        sets=sets,
        active=_active(occupations, stored.by_symmetry) if occupations else [],
        companions=companions,
    )


def _active(occupations: tuple[Array, ...], by_symmetry: bool) -> list[int]:
    total = np.zeros(max(map(len, occupations)))
    for each in occupations:
        total[: len(each)] += each
    if partly := np.flatnonzero((total > _WHOLE) & (total < 2 - _WHOLE)).tolist():
        return [index + 1 for index in partly]
    filled = int(np.sum(total > 1))
    if by_symmetry or (total[:filled] < 1).any():  # the order says nothing of the energies
        return []
    return list(range(filled, min(filled + 1, len(total)) + 1))
