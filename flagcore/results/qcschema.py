"""Results and failures as QCSchema models."""

from collections.abc import Mapping
from datetime import date, time
from importlib.metadata import version
from typing import Any

import numpy as np

from flagcore.io.qcschema import Request, schema_models, schema_version
from flagcore.io.qcschema_wavefunction import wavefunction_document
from flagcore.io.result_orbitals import KEY, packed_orbitals
from flagcore.job.job import Job
from flagcore.results.character import nuclear_charges
from flagcore.results.result import Result


def wants_wavefunction(request: Request) -> bool:
    return bool(request.specification.protocols.wavefunction != "none")


def result_model(request: Request, result: Result) -> Any:
    extras = {"flagcore": {**result.as_dict(), "notes": [*request.notes, *result.notes]}}
    extras["flagcore"][KEY] = result.basis and packed_orbitals(result.orbitals, result.partition, result.basis)
    if result.failure:
        return failure_model(request.model, "convergence_error", result.failure, extras)
    fields = {
        "molecule": request.model.molecule,
        "properties": _properties(request, result),
        "return_result": result.return_energy if result.nuclear_gradient is None else result.nuclear_gradient,
        "success": True,
        "provenance": {"creator": "flagcore", "version": version("flagcore"), "routine": "flagcore.compute"},
    }
    if wants_wavefunction(request) and result.basis:
        basis = request.specification.model.basis
        fields["wavefunction"] = wavefunction_document(
            result.orbitals,
            result.partition,
            _multiplicity(request.job, result),
            result.basis,
            getattr(basis, "name", basis),
        )
    elif wants_wavefunction(request):
        extras["flagcore"]["notes"].append(
            "there is no wavefunction, because the adapter has no Gaussian basis"
        )
    if request.version == 2:
        return schema_models(2).AtomicResult(input_data=request.model, extras=extras, **fields)
    echoed = {key: getattr(request.model, key) for key in ("id", "driver", "model", "keywords", "protocols")}
    echoed = {key: value for key, value in echoed.items() if value is not None}
    return schema_models(1).AtomicResult(extras={**request.model.extras, **extras}, **echoed, **fields)


def _multiplicity(job: Job, result: Result) -> int:
    """That of the root, or else of the lowest state. Beside `states`, the molecule's need be no state's."""
    spins = result.orbitals.properties.get("state_multiplicities")
    return int(spins[(result.options.get("root") or 1) - 1]) if spins else job.molecule.multiplicity


def _nuclear_repulsion(job: Job, result: Result) -> float | None:
    """Of the nuclei alone. The constant of a host also holds their energy with the surroundings."""
    if result.basis is None:
        return None if job.options.point_charges else result.energy_parts.get("nuclear_repulsion")
    charges, geometry = nuclear_charges(job.molecule, result.basis), job.molecule.geometry
    first, second = np.triu_indices(len(charges), 1)
    distances = np.linalg.norm(geometry[first] - geometry[second], axis=1)
    return float(np.sum(charges[first] * charges[second] / distances))


def _properties(request: Request, result: Result) -> dict[str, Any]:
    molecule, parts = request.job.molecule, result.energy_parts
    electrons, unpaired = round(result.orbitals.occupations.sum()), _multiplicity(request.job, result) - 1
    properties = {
        "calcinfo_natom": len(molecule.symbols),
        "calcinfo_nbasis": len(result.orbitals.coefficients),
        "calcinfo_nmo": result.partition.size,
        "calcinfo_nalpha": (electrons + unpaired) // 2,
        "calcinfo_nbeta": (electrons - unpaired) // 2,
        "nuclear_repulsion_energy": _nuclear_repulsion(request.job, result),
        "return_energy": result.return_energy,
        "return_gradient": result.nuclear_gradient,
    }
    # QCSchema has no fields for CASSCF, whose figures are in the extras.
    if result.options["active_space"] is None:
        properties |= {
            "scf_total_energy": result.energy,
            "scf_total_gradient": result.nuclear_gradient,
            "scf_iterations": result.iterations,
            "scf_one_electron_energy": parts.get("one_electron"),
            "scf_two_electron_energy": parts.get("two_electron"),
            "scf_xc_energy": parts.get("exchange_correlation"),
            "scf_dipole_moment": result.dipole_moment,
        }
    return {key: value for key, value in properties.items() if value is not None}


def failure_model(document: Any, kind: str, message: str, extras: Mapping[str, Any] | None = None) -> Any:
    document = _plain(document)
    return schema_models(schema_version(document)).FailedOperation(
        input_data=document,
        error={"error_type": kind, "error_message": message},
        extras=dict(extras or {}),
    )


def to_json(model: Any) -> str:
    """The JSON Schema of v1 allows no null in a field of its own. Those in extras and keywords stay."""
    return str(model.model_dump_json(exclude_none=isinstance(model, schema_models(1).ProtoModel))) + "\n"


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, date | time):  # TOML has these
        return str(value)
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
