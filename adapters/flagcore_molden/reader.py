"""Reading Molden files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from qcelemental import periodictable

from flagcore import (
    FileContents,
    GaussianAdapter,
    GaussianBasis,
    InputFile,
    Molecule,
    Options,
    StoredOrbitals,
    orthonormal_reading,
    plugin,
)
from flagcore_molden.dialects import dialects, spherical_if_so
from flagcore_molden.parser import MoldenFile, parse_molden
from flagcore_molden.state import State, is_determinant, nuclear_charges, read_state

_OWN_TITLE = re.compile(r"by flagcore for charge\s+(-?[0-9]{1,6}) and multiplicity\s+([0-9]{1,6})")
_FAULT = (
    "it is cut short, its geometry was changed, its writer dropped the functions beyond g, "
    "or it follows the conventions of no known program"
)


def read_molden(file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
    parsed = parse_molden(file.text, file.name)
    gaussians = plugin("adapter", Options.model_fields["adapter"].default)
    own = _OWN_TITLE.search(parsed.heading)
    stored, notes = _orbitals(gaussians, parsed, trusted=bool(own))
    stored, charges = _with_nuclei(
        stored, nuclear_charges(gaussians, stored, parsed.atoms.charges, parsed.atoms.mulliken)
    )
    if own:
        state = State(int(own[1]), int(own[2]))
    elif setting:  # a guess takes the job's charge and spin
        state = State()
    else:
        state = _state(gaussians, parsed, stored, charges)
        stored = _with_beta(stored, state, sum(charges))
        notes += _state_notes(stored, state)
    fields = {"molecular_charge": state.charge, "molecular_multiplicity": state.multiplicity}
    molecule: dict[str, Any] = {
        "symbols": list(stored.symbols),
        "geometry": stored.basis.centres.ravel().tolist(),
        "real": [charge > 0 for charge in charges],
        "fix_com": True,
        "fix_orientation": True,
        **({"name": file.path.stem} if file.path else {}),
        **{key: value for key, value in fields.items() if value is not None},
    }
    model = {"basis": stored.basis, **({"method": "hf"} if is_determinant(stored) else {})}
    doubt = (
        f"the occupations in {file.name} do not tell its charge ({state.doubt}); "
        "give --charge and --multiplicity"
    )
    return FileContents(
        job={"molecule": molecule, "driver": "energy", "model": model},
        gaps={"charge": doubt} if state.doubt else {},
        readings=[stored],
        notes=tuple(notes),
    )


def _orbitals(gaussians: GaussianAdapter, file: MoldenFile, trusted: bool) -> tuple[StoredOrbitals, list[str]]:
    """With their occupations, or else by rising energy."""
    mixed: list[StoredOrbitals] = []

    def readings() -> Iterator[StoredOrbitals]:
        for reading, mixes in dialects(gaussians, file):
            mixed.extend([reading] * mixes)
            yield reading

    found = orthonormal_reading(gaussians, readings(), file.name, _FAULT)
    stored, notes = found if trusted else spherical_if_so(gaussians, found), []
    if stored is not found:
        notes.append(f"{file.name} has Cartesian rows, but its orbitals, and so its basis, are spherical")
    elif any(reading is found for reading in mixed):
        notes.append(
            f"{file.name} mixes spherical and Cartesian shells, which a job cannot; its basis is taken as all "
            "Cartesian, which is larger and gives a lower energy"
        )
    if all(np.isnan(spin.occupations).all() for spin in file.spins):
        orders = [np.argsort(spin.energies, kind="stable") for spin in file.spins]
        sets = tuple(c[:, order] for c, order in zip(stored.coefficients, orders, strict=True))
        return replace(stored, coefficients=sets), notes
    return replace(stored, occupations=tuple(np.nan_to_num(spin.occupations) for spin in file.spins)), notes


def _with_nuclei(stored: StoredOrbitals, charges: list[int]) -> tuple[StoredOrbitals, list[int]]:
    """With the cores that these charges leave, and without dummies, which have no charge and no functions."""
    basis, used = stored.basis, {shell.atom for shell in stored.basis.shells}
    kept = [atom for atom, charge in enumerate(charges) if charge or atom in used]
    basis = replace(
        basis,
        shells=tuple(replace(shell, atom=kept.index(shell.atom)) for shell in basis.shells),
        centres=basis.centres[kept],
        core_electrons=tuple(charges[a] and periodictable.to_Z(stored.symbols[a]) - charges[a] for a in kept),
    )
    return replace(stored, symbols=tuple(stored.symbols[a] for a in kept), basis=basis), [
        charges[a] for a in kept
    ]


def _state(gaussians: GaussianAdapter, file: MoldenFile, stored: StoredOrbitals, charges: list[int]) -> State:
    of_cfour = file.heading.count("[molden format]") > 1
    state = read_state(gaussians, stored, charges, file.spins[0].energies, halves=of_cfour)
    if state.charge and any(np.isnan(spin.occupations).any() for spin in file.spins):
        return State(doubt="some orbitals have none")
    return state


def _with_beta(stored: StoredOrbitals, state: State, protons: int) -> StoredOrbitals:
    """A closed shell of which one spin is listed gets the other."""
    if stored.occupations and state.charge is not None:
        first, *others = stored.occupations
        if not others and 2 * round(first.sum()) == protons - state.charge:
            return replace(stored, occupations=(2 * first,))
    return stored


def _state_notes(stored: StoredOrbitals, state: State) -> Iterator[str]:
    if state.charge is not None:
        spin = (
            f" and multiplicity {state.multiplicity}"
            if state.multiplicity
            else ", and do not tell the multiplicity: without --multiplicity it is the lowest"
        )
        remark = f"; {state.remark}" if state.remark else ""
        yield f"the occupations in {stored.origin} say charge {state.charge}{spin}{remark}"
    elif not state.doubt:
        yield (
            f"the occupations in {stored.origin} are all zero; without --charge and --multiplicity "
            "the molecule is neutral, with the lowest spin"
        )
    first, last = stored.coefficients[0], stored.coefficients[-1]
    shared = min(first.shape[1], last.shape[1])
    if not np.allclose(abs(first[:, :shared]), abs(last[:, :shared]), rtol=0, atol=1e-6):
        yield f"the orbitals of {stored.origin} are unrestricted; flagcore's are the same for both spins"
