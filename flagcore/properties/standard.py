"""What every result says beside the energy: its parts, orbitals, populations and states."""

from dataclasses import replace
from typing import Any

import numpy as np

from flagcore.base.linalg import Array
from flagcore.host.solvated import SolvatedIntegrals, in_vacuum
from flagcore.io.qcschema_basis import basis_document, schema_coefficients
from flagcore.job.basis import GaussianBasis
from flagcore.models.canonical import active_density, spin_density
from flagcore.properties.states import JobStates, basis_operator
from flagcore.protocols.abilities import FunctionalDetail
from flagcore.protocols.model import Evaluation
from flagcore.protocols.probing import supports
from flagcore.protocols.states import RotatingSolver
from flagcore.results.character import characters, mulliken_populations, nuclear_charges
from flagcore.results.result import Result
from flagcore.results.spectrum import state_table
from flagcore.setup.prepared import IntegralSetup, Setup


def with_standard_properties(result: Result, setup: Setup, states: JobStates | None) -> Result:
    """All that is cheap. An interrupted run has no `states`."""
    orbitals, partition, molecule = result.orbitals, result.partition, setup.job.molecule
    inactive, active = (orbitals.coefficients[:, block] for block in partition.slices[:2])
    density = 2 * inactive @ inactive.T + active @ active_density(orbitals, partition) @ active.T
    if isinstance(setup, IntegralSetup) and states:
        result = replace(result, energy_parts=_energy_parts(states.end, setup, density))
    if basis := setup.basis:
        positions = states.operator("position") if states else basis_operator(setup, "position")
        assert positions is not None
        charges, result = nuclear_charges(molecule, basis), _with_orbital_tables(result, setup, basis)
        result = replace(result, dipole_moment=charges @ molecule.geometry - np.tensordot(positions, density))
        if isinstance(setup, IntegralSetup):
            spin = active @ spin_density(orbitals, partition, molecule.multiplicity) @ active.T
            electrons, spins = (mulliken_populations(basis, setup.overlap, each) for each in (density, spin))
            result = replace(result, atomic_charges=charges - electrons, spin_populations=spins)
    if states and (roots := states.wavefunction):
        # Another solver's vector may be anything, such as a handle to its files.
        kept = roots if supports(roots.solver, RotatingSolver) else None
        result = replace(result, states=table_of(states, result), wavefunction=kept)
    return result


def table_of(states: JobStates, result: Result) -> tuple[dict[str, Any], ...]:
    dipoles = None
    if states.basis:
        molecule, positions = states.job.molecule, states.operator("position")
        inactive, active = (states.orbitals[:, block] for block in states.partition.slices[:2])
        nuclear = nuclear_charges(molecule, states.basis) @ molecule.geometry
        dipoles = nuclear - 2 * np.tensordot(positions, inactive @ inactive.T), active.T @ positions @ active
    return state_table(states, result.orbitals.properties.get("state_irreps", ()), dipoles)


def _energy_parts(end: Evaluation, setup: IntegralSetup, density: Array) -> dict[str, float]:
    solvated, integrals = setup.context.integrals, in_vacuum(setup.context.integrals)
    parts = {
        "nuclear_repulsion": integrals.nuclear_repulsion,
        "one_electron": float(np.vdot(density, integrals.core_hamiltonian)),
    }
    if supports(end.detail, FunctionalDetail) and end.detail.exchange_correlation is not None:
        parts["exchange_correlation"] = end.detail.exchange_correlation
    if isinstance(solvated, SolvatedIntegrals):
        potential = solvated.continuum.potential + solvated.continuum.response(density[None])[0] / 2
        parts["solvation"] = solvated.continuum.constant + float(np.vdot(density, potential))
    return {**parts, "two_electron": end.energy - sum(parts.values())}


def _with_orbital_tables(result: Result, setup: Setup, basis: GaussianBasis) -> Result:
    """A row for every orbital; and the active ones, or the frontier of a closed shell, with all that a picture
    needs.
    """
    orbitals, partition = result.orbitals, result.partition
    blocks = np.repeat(
        ["inactive", "active", "virtual"], [partition.internal, partition.active, partition.external]
    )
    rows: list[dict[str, Any]] = [
        {
            "number": index + 1,
            "block": str(blocks[index]),
            "energy": float(orbitals.energies[index]),
            "occupation": float(orbitals.occupations[index]),
            "irrep": orbitals.irreps[index] if orbitals.irreps else None,
            "character": character,
        }
        for index, character in enumerate(
            characters(setup.gaussians, setup.job.molecule.symbols, basis, orbitals.coefficients)
        )
    ]
    edge = 0 if partition.active else 1
    shown = range(partition.internal - edge, min(partition.occupied + edge, len(rows)))
    columns = schema_coefficients(basis, orbitals.coefficients[:, shown]).T.round(5)
    listed = [
        {**rows[index], "coefficients": column.tolist()} for index, column in zip(shown, columns, strict=True)
    ]
    return replace(
        result,
        orbital_table=tuple(rows),
        shown_orbitals={"basis": basis_document(basis, "the job's"), "orbitals": listed},
    )
