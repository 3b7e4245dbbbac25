"""QCSchema v1 and v2, in and out. qcelemental is imported late, because that takes a while."""

import contextlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from flagcore.api import run
from flagcore.errors import CalculationError, InputError
from flagcore.job import Job, Molecule
from flagcore.optimise.progress import Observer
from flagcore.options import merged
from flagcore.result import Result

_DECIMALS = 13
"""qcelemental rounds a geometry to 8 decimals unless told otherwise, which would move the molecule."""


@dataclass(frozen=True)
class Request:
    """A job, and the validated QCSchema input that it came from."""

    job: Job
    model: Any
    version: int


def compute(job: Any, *, observers: Sequence[Observer] = (), **keywords: Any) -> Any:
    """Run a QCSchema input, given as a dict or a qcelemental model. `keywords` beat the input's own.

    Returns an AtomicResult of the input's version, or a FailedOperation if the goal was not reached.
    Bad input raises InputError.
    """
    document = as_document(job)
    request = read_request(document, keywords=[keywords])
    try:
        return result_model(request, run(request.job, observers=observers))
    except CalculationError as error:
        return failure_model(document, "convergence_error", str(error))


def as_document(job: Any) -> dict[str, Any]:
    if isinstance(job, Mapping):
        return dict(job)
    if hasattr(job, "model_dump") and hasattr(job, "molecule"):
        return dict(job.model_dump())
    raise InputError(
        f"a job is a QCSchema input, as a JSON object, a dict or a model, and not a {type(job).__name__}"
    )


def schema_version(document: Any) -> int:
    if not isinstance(document, Mapping):
        return 1
    return 2 if "specification" in document or document.get("schema_name") == "qcschema_atomic_input" else 1


def read_request(
    document: Mapping[str, Any],
    *,
    keywords: Sequence[Mapping[str, Any]] = (),
    model: Mapping[str, Any] | None = None,
    molecule: Mapping[str, Any] | None = None,
) -> Request:
    """Check a QCSchema input. The other arguments override its parts; later `keywords` win."""
    number = schema_version(document)
    specification = dict(_part(document, "specification") if number == 2 else document)
    specification["model"] = {**_part(specification, "model"), **(model or {})}
    specification["keywords"] = merged(_part(specification, "keywords", optional=True), *keywords)
    method, basis = (specification["model"].get(key) for key in ("method", "basis"))
    for key, value in (("method", method), ("basis", basis)):
        if not isinstance(value, str) or not value.strip():
            raise InputError(f"the job needs the name of a {key}: give model.{key}, or --{key}")
    plain, validated = _molecule(_part(document, "molecule"), molecule or {}, number)
    outer = {**document, "specification": specification} if number == 2 else specification
    job = Job(plain, method, basis, specification["keywords"])
    atomic_input = _validate("AtomicInput", number, {**outer, "molecule": validated})
    driver = (atomic_input.specification if number == 2 else atomic_input).driver.value
    if driver != "energy":
        raise InputError(f"the driver '{driver}' is not supported; use 'energy'")
    return Request(job, atomic_input, number)


def result_model(request: Request, result: Result) -> Any:
    extras = {"flagcore": result.as_dict()}
    if result.failure:
        return failure_model(as_document(request.model), "convergence_error", result.failure, extras)
    molecule = request.job.molecule
    electrons, unpaired = round(result.orbitals.occupations.sum()), molecule.multiplicity - 1
    properties = {
        "calcinfo_natom": len(molecule.symbols),
        "calcinfo_nbasis": len(result.orbitals.coefficients),
        "calcinfo_nmo": result.partition.size,
        "calcinfo_nalpha": (electrons + unpaired) // 2,
        "calcinfo_nbeta": (electrons - unpaired) // 2,
        "return_energy": result.energy,
    }
    if request.job.options.active_space is None:
        properties |= {"scf_total_energy": result.energy, "scf_iterations": result.iterations}
    fields = {
        "molecule": request.model.molecule,
        "properties": properties,
        "return_result": result.energy,
        "success": True,
        "provenance": {"creator": "flagcore", "version": version("flagcore"), "routine": "flagcore.compute"},
    }
    if request.version == 2:
        return _models(2).AtomicResult(input_data=request.model, extras=extras, **fields)
    echoed = {key: getattr(request.model, key) for key in ("id", "driver", "model", "keywords", "protocols")}
    return _models(1).AtomicResult(extras={**request.model.extras, **extras}, **echoed, **fields)


def failure_model(document: Any, kind: str, message: str, extras: Mapping[str, Any] | None = None) -> Any:
    return _models(schema_version(document)).FailedOperation(
        input_data=_plain(document),
        error={"error_type": kind, "error_message": message},
        extras=dict(extras or {}),
    )


def to_json(model: Any) -> str:
    return str(model.model_dump_json()) + "\n"


def _models(number: int) -> Any:
    from qcelemental.models import v1, v2

    return v2 if number == 2 else v1


def _part(document: Mapping[str, Any], key: str, optional: bool = False) -> dict[str, Any]:
    value = document.get(key)
    if hasattr(value, "model_dump"):
        value = value.model_dump()  # type: ignore[union-attr]
    if value is None and optional:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"the QCSchema input needs an object '{key}'")
    return dict(value)


def _molecule(given: dict[str, Any], overrides: Mapping[str, Any], number: int) -> tuple[Molecule, Any]:
    fields = {**given, **overrides}
    if overrides:
        for stale in ("fragment_charges", "fragment_multiplicities", "validated"):
            fields.pop(stale, None)
    symbols, real = fields.get("symbols"), fields.get("real")
    if not isinstance(symbols, list | tuple | np.ndarray) or not len(symbols) or "geometry" not in fields:
        raise InputError("the molecule needs a list of 'symbols' and a 'geometry'")
    ghosts = [atom for atom, flag in enumerate(real) if not flag] if isinstance(real, list | np.ndarray) else []

    def build(charge: Any, multiplicity: Any) -> Molecule:
        name = str(fields.get("name") or "")
        return Molecule(
            [str(s) for s in symbols], fields["geometry"], charge, multiplicity, ghosts=ghosts, name=name
        )

    # Our checks come first because their messages are shorter. Fragments may still imply the totals.
    if not fields.get("fragment_charges"):
        build(fields.get("molecular_charge") or 0, fields.get("molecular_multiplicity"))
    validated = _validate("Molecule", number, {**fields, "geometry_noise": _DECIMALS})
    return build(validated.molecular_charge, validated.molecular_multiplicity), validated


def _validate(name: str, number: int, fields: Mapping[str, Any]) -> Any:
    try:
        # qcelemental prints its reasoning when it rejects a molecule.
        with contextlib.redirect_stdout(io.StringIO()):
            return getattr(_models(number), name)(**fields)
    except Exception as error:  # it raises many kinds
        reason = str(getattr(error, "message", error))
        if hasattr(error, "errors"):
            fault = error.errors()[0]
            reason = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
        raise InputError(f"not a valid QCSchema v{number} {name}: {' '.join(reason.split())}") from None


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        value = value.model_dump()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
