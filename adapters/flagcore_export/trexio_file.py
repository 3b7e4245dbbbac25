"""A result as a TREXIO file, written by the TREXIO library."""

import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import trexio
from qcelemental import periodictable

from flagcore import GaussianBasis, InputError, Molecule, Result
from flagcore_export.state import ChosenState
from flagcore_export.trexio_basis import basis_fields, mo_coefficients
from flagcore_export.trexio_description import description
from flagcore_export.trexio_state import (
    Sparse,
    active_elements,
    determinant_chunks,
    effective_one_body,
    embedded,
    two_particle_elements,
)


def trexio_bytes(result: Result) -> bytes:
    if not (result.molecule and result.basis):
        raise InputError("the format 'trexio' needs an adapter with a Gaussian basis (GaussianHost)")
    with tempfile.TemporaryDirectory(prefix="flagcore-") as folder:  # the library writes only to a path
        path = Path(folder, "result.h5")
        try:
            with trexio.File(str(path), "w", trexio.TREXIO_HDF5) as file:
                _write(file, ChosenState(result), result.molecule, result.basis)
        except trexio.Error as error:
            raise InputError(f"the TREXIO library could not write in {path.parents[1]}: {error}") from error
        return path.read_bytes()


def _write(file: Any, state: ChosenState, molecule: Molecule, basis: GaussianBasis) -> None:
    result, densities, coefficients = state.result, state.densities(), state.determinants()
    partition, size = result.partition, len(result.orbitals.occupations)
    fields: dict[str, Any] = {
        "metadata_code_num": 1,
        "metadata_code": [f"flagcore {version('flagcore')}"],
        "metadata_description": description(state, densities is not None, coefficients is not None),
        **_nucleus_fields(molecule, basis),
        **basis_fields(basis),
        **_orbital_fields(state, basis),
        **_state_fields(state),
    }
    sparse: dict[str, Sparse] = {}
    if states := result.wavefunction:
        fields["mo_1e_int_core_hamiltonian"] = effective_one_body(states, size, fields["nucleus_repulsion"])
        sparse["mo_2e_int_eri"] = active_elements(states.hamiltonian.two_body, partition)
    if densities:
        one, spin, two = densities
        fields["rdm_1e"] = embedded(one, partition, size, 2.0)
        if round(spin.trace()) == state.multiplicity - 1:  # an average over all determinants has no spin
            fields["rdm_1e_up"] = embedded((one + spin) / 2, partition, size, 1.0)
            fields["rdm_1e_dn"] = embedded((one - spin) / 2, partition, size, 1.0)
        if two is not None:
            sparse["rdm_2e"] = two_particle_elements(one, two, partition)
    for name, value in fields.items():
        getattr(trexio, f"write_{name}")(file, value)
    for name, (indices, values) in sparse.items():
        if len(values):  # one electron has no Γ, and the library takes no empty list
            getattr(trexio, f"write_{name}")(file, 0, len(values), indices, values)
    if coefficients is not None:
        written = 0
        for bits, values in determinant_chunks(coefficients, state.electrons, partition, size):
            trexio.write_determinant_list(file, written, len(values), bits)
            trexio.write_determinant_coefficient(file, written, len(values), values)
            written += len(values)


def _nucleus_fields(molecule: Molecule, basis: GaussianBasis) -> dict[str, Any]:
    """A ghost is a centre X without charge, lest a reader take the charge from its label."""
    real = [atom not in molecule.ghosts for atom in range(len(molecule.symbols))]
    charges = np.subtract(list(map(periodictable.to_Z, molecule.symbols)), basis.core_electrons) * real
    first, second = np.nonzero(np.tril(np.outer(charges, charges), -1))
    distances = np.linalg.norm(molecule.geometry[first] - molecule.geometry[second], axis=1)
    return {
        "nucleus_num": len(charges),
        "nucleus_charge": charges.astype(float),
        "nucleus_coord": np.array(molecule.geometry),
        "nucleus_label": np.where(real, molecule.symbols, "X").tolist(),
        "nucleus_repulsion": float(np.sum(charges[first] * charges[second] / distances)),
        **({"ecp_z_core": list(basis.core_electrons)} if any(basis.core_electrons) else {}),
    }


def _orbital_fields(state: ChosenState, basis: GaussianBasis) -> dict[str, Any]:
    result = state.result
    orbitals, partition, size = result.orbitals, result.partition, len(result.orbitals.occupations)
    counts = partition.internal, partition.active, size - partition.occupied
    fields = {
        "mo_type": "CASSCF" if state.has_ci else "SCF",
        "mo_num": size,
        "mo_coefficient": mo_coefficients(basis, orbitals.coefficients),
        "mo_class": np.repeat(["Inactive", "Active", "Virtual"], counts).tolist(),
        "mo_occupation": orbitals.occupations.tolist(),
        "mo_energy": orbitals.energies.tolist(),
        "mo_spin": [0] * size,
    }
    if result.symmetry:
        fields |= {"nucleus_point_group": result.symmetry["group"], "mo_symmetry": list(orbitals.irreps)}
    return fields


def _state_fields(state: ChosenState) -> dict[str, Any]:
    alpha, beta = (state.result.partition.internal + count for count in state.electrons)
    return {
        "electron_num": alpha + beta,
        "electron_up_num": alpha,
        "electron_dn_num": beta,
        "state_num": len(state.result.state_energies),
        "state_id": state.root,
        "state_energy": state.energy,
        "state_current_label": f"multiplicity {state.multiplicity}" + f", {state.irrep}" * bool(state.irrep),
    }
