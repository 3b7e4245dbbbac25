"""What a result says beside the energy: its parts, orbitals, populations, states and derivatives."""

from dataclasses import replace
from typing import Any

import numpy as np

from flagcore.base.errors import CalculationError
from flagcore.base.linalg import Array
from flagcore.host.solvated import SolvatedIntegrals, in_vacuum
from flagcore.io.qcschema_basis import basis_document, schema_coefficients
from flagcore.job.basis import GaussianBasis
from flagcore.models.canonical import spin_density
from flagcore.properties.open_shells import with_open_shells
from flagcore.protocols.abilities import FunctionalDetail
from flagcore.protocols.model import Evaluation
from flagcore.protocols.probing import supports
from flagcore.protocols.states import RotatingSolver, StateModel, Wavefunction
from flagcore.results.character import characters, mulliken_populations, nuclear_charges
from flagcore.results.result import Result
from flagcore.results.spectrum import state_table
from flagcore.setup.hosts import IntegralSetup, Setup


def with_properties(result: Result, setup: Setup, end: Evaluation | None) -> Result:
    """All that is cheap. Without the last evaluation `end`, as in an interrupted run, there are no states."""
    orbitals, occupied, model = result.orbitals, slice(result.partition.occupied), setup.plan.reported.model
    factor = orbitals.coefficients[:, occupied] * np.sqrt(np.maximum(orbitals.occupations[occupied], 0.0))
    if isinstance(setup, IntegralSetup):
        result = replace(result, energy_parts=_energy_parts(result.energy, setup, factor, end))
    dipole = None
    if basis := setup.basis:
        molecule, positions = setup.job.molecule, setup.gaussians.positions(basis)
        dipole = (
            nuclear_charges(molecule, basis) @ molecule.geometry,
            basis.standard.T @ positions @ basis.standard,
        )
        result = _with_orbital_tables(result, setup, basis)
        result = replace(result, dipole_moment=dipole[0] - np.tensordot(dipole[1], factor @ factor.T))
    if basis and isinstance(setup, IntegralSetup):
        active = orbitals.coefficients[:, result.partition.slices[1]]
        spin = active @ spin_density(orbitals, result.partition, molecule.multiplicity) @ active.T
        electrons, spins = (
            mulliken_populations(basis, setup.overlap, each) for each in (factor @ factor.T, spin)
        )
        result = replace(
            result, atomic_charges=nuclear_charges(molecule, basis) - electrons, spin_populations=spins
        )
    if end and supports(model, StateModel):
        states = model.wavefunction(end, orbitals.coefficients)
        table = state_table(
            states,
            model.solver,
            orbitals.properties.get("state_irreps", ()),
            dipole and _in_active_space(dipole, states),
        )
        # Another solver's vector may be anything, such as a handle to its files.
        result = replace(
            result, states=table, wavefunction=states if supports(model.solver, RotatingSolver) else None
        )
    return result


def with_further_results(result: Result, setup: Setup, end: Evaluation) -> Result:
    """The derivatives and the correction. If either breaks down, the rest is still delivered."""
    model = setup.plan.reported.model
    if isinstance(setup, IntegralSetup) and setup.job.options.spin_coupling:
        result = with_open_shells(result, setup, end)
    if setup.derivatives and result.converged:
        try:
            result = setup.derivatives.add_to(result, setup.job, setup.plan, end)
        except CalculationError as error:
            return replace(result, fault=result.fault or str(error))
        if result.partition.size < len(result.orbitals.coefficients):
            note = "linearly dependent functions were dropped, and the nuclear gradient ignores how they move"
            result = replace(result, notes=(*result.notes, note))
    if (
        isinstance(setup, IntegralSetup)
        and setup.correction
        and supports(model, StateModel)
        and not result.failure
    ):
        result = setup.correction.add_to(result, result.wavefunction or model.wavefunction(end), model.solver)
    return result


def _energy_parts(
    energy: float, setup: IntegralSetup, factor: Array, end: Evaluation | None
) -> dict[str, float]:
    solvated, integrals = setup.context.integrals, in_vacuum(setup.context.integrals)
    parts = {
        "nuclear_repulsion": integrals.nuclear_repulsion,
        "one_electron": float(np.vdot(factor, integrals.core_hamiltonian @ factor)),
    }
    if end and supports(end.detail, FunctionalDetail) and end.detail.exchange_correlation is not None:
        parts["exchange_correlation"] = end.detail.exchange_correlation
    if isinstance(solvated, SolvatedIntegrals):
        potential = solvated.continuum.potential + solvated.reaction([(factor, factor)])[0] / 2
        parts["solvation"] = solvated.continuum.constant + float(np.vdot(factor, potential @ factor))
    return {**parts, "two_electron": energy - sum(parts.values())}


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


def _in_active_space(dipole: tuple[Array, Array], states: Wavefunction) -> tuple[Array, Array]:
    """The moment of the nuclei and inactive electrons, and the position matrices of the active orbitals."""
    inactive, active = (states.orbitals[:, block] for block in states.partition.slices[:2])
    return dipole[0] - 2 * np.tensordot(dipole[1], inactive @ inactive.T), active.T @ dipole[1] @ active
