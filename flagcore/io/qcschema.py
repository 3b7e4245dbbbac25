"""From a QCSchema input, v1 or v2, to a job. qcelemental is imported late, because that takes a while."""

import contextlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.io.earlier_run import is_corrected
from flagcore.io.qcschema_basis import basis_document, parse_basis
from flagcore.io.qcschema_fragments import charges_and_spins, real_atoms, with_overrides
from flagcore.io.qcschema_reader import as_document, part
from flagcore.io.reading import Source
from flagcore.job.basis import Shell
from flagcore.job.job import SPIN_COUPLED_METHODS, Job, split_method
from flagcore.job.molecule import NO_ATOMS, FileMolecule, Molecule, check_size
from flagcore.job.options import merged
from flagcore.models.methods import Casscf, KohnSham
from flagcore.protocols.registry import registry
from flagcore.protocols.requirements import requires_of

NO_ATOMS_FIELDS: dict[str, Any] = {"symbols": [], "geometry": [], "name": NO_ATOMS.name}
_DECIMALS = 13
"""qcelemental rounds a geometry to 8 decimals unless told otherwise, which would move the molecule."""


@dataclass(frozen=True)
class Request:
    """A job, the validated QCSchema input that it came from, and remarks on reading it."""

    job: Job
    model: Any
    version: int
    notes: tuple[str, ...] = ()

    @property
    def specification(self) -> Any:
        return self.model.specification if self.version == 2 else self.model


def schema_version(document: Any) -> int:
    if not isinstance(document, Mapping):
        return 1
    return 2 if "specification" in document or document.get("schema_name") == "qcschema_atomic_input" else 1


def schema_models(number: int) -> Any:
    return import_module("qcelemental.models.v2" if number == 2 else "qcelemental.models.v1")


def overrides(**values: Any) -> dict[str, Any]:
    """Those that were given, as an argument of `read_request`."""
    return {key: value for key, value in values.items() if value is not None}


def read_request(
    source: Source | Mapping[str, Any],
    *,
    keywords: Sequence[Mapping[str, Any]] = (),
    model: Mapping[str, Any] | None = None,
    molecule: Mapping[str, Any] | None = None,
    fields: Mapping[str, Any] | None = None,
) -> Request:
    """Check a QCSchema input. The other arguments override its parts; later `keywords` win."""
    source = source if isinstance(source, Source) else Source(source)
    for gap, reason in source.gaps.items():
        # Either of charge and multiplicity settles a doubt about the charge.
        if not (
            molecule if gap == "charge" else gap in (model or {}) or f"molecular_{gap}" in (molecule or {})
        ):
            raise InputError(reason)
    document, number = source.document, schema_version(source.document)
    specification = {**(part(document, "specification") if number == 2 else document), **(fields or {})}
    own, notes = _own_keywords(specification, (model or {}).get("method"))
    chosen = specification["model"] = {**part(specification, "model"), **(model or {})}
    options = specification["keywords"] = merged(own, *keywords)
    explicit = isinstance(chosen.get("basis"), Mapping) or hasattr(chosen.get("basis"), "atom_map")
    symbols = part(document, "molecule").get("symbols")
    no_atoms = "adapter" in options and isinstance(symbols, list | tuple | np.ndarray) and not len(symbols)
    for key in ("method",) if explicit or no_atoms else ("method", "basis"):
        if not isinstance(chosen.get(key), str) or not chosen[key].strip():
            raise InputError(f"the job needs the name of a {key}: give model.{key}, or --{key}")
    if no_atoms and molecule:
        raise InputError("a job without atoms has no charge or multiplicity; its adapter gives the electrons")
    plain, validated = (
        (NO_ATOMS, _validate("Molecule", number, {**NO_ATOMS_FIELDS, "validated": True}))
        if no_atoms
        else _molecule(part(document, "molecule"), molecule or {}, number, source.reader)
    )
    basis = _explicit_basis(chosen, options, plain) if explicit else chosen.get("basis") or ""
    driver = specification.get("driver", "energy")
    given = {**merged(*keywords), **split_method(str((model or {}).get("method")))[1], **(model or {})}
    if source.earlier and is_corrected(split_method(chosen["method"])[0], options):
        wanted = driver == "gradient" and "driver" not in (fields or {})
        if ("couplings" not in given and options.pop("couplings", None)) or wanted:
            notes.append("the result's nuclear derivatives were set aside, as a correction has none")
        driver = specification["driver"] = "energy" if wanted else driver
    job = Job(
        plain,
        chosen["method"],
        basis,
        options,
        driver=getattr(driver, "value", driver),
        orbitals=source.orbitals,
    )
    if source.earlier:
        job, remarks = source.earlier.continued(job, given)
        # A file of charges stays a name, though the job has its rows.
        specification["keywords"] = {
            **job.keywords,
            **{k: v for k, v in options.items() if k == "point_charges"},
        }
        notes += remarks
    outer = {**document, "specification": specification} if number == 2 else specification
    checked = _validate("AtomicInput", number, {**outer, "molecule": validated})
    return Request(job, checked, number, (*source.notes, *notes))


def _own_keywords(specification: Mapping[str, Any], override: object) -> tuple[dict[str, Any], list[str]]:
    """Those of the input that still hold if its method has an `override`, and a note on the others."""
    own = merged(part(specification, "keywords", optional=True))
    if override is None:
        return own, []
    method, space = split_method(str(override))
    before, space_before = split_method(str(part(specification, "model").get("method")))
    own = space_before | own
    dropped = (_excluded_by(method) - _excluded_by(before)) & set(own)
    what = "active space" if "active_space" in dropped else ", ".join(sorted(dropped))
    gone = dropped | ({"method_options"} if method != before else set())
    kept = {key: value for key, value in own.items() if key not in gone}
    return kept | space, [f"the input's {what} was set aside with its method"] * bool(dropped)


def _excluded_by(method: str) -> set[str]:
    """A name that is neither a method's nor a correction's is taken for a functional's."""
    plugins = registry()
    offered = [plugin.factory for plugin in plugins.offering("method", method)]
    excluded = set(
        requires_of(
            offered[0] if offered else Casscf if method in plugins.names("correction") else KohnSham
        ).excludes
    )
    excluded |= {"keep_active_space"} if "active_space" in excluded else set()
    return excluded if method in SPIN_COUPLED_METHODS else {*excluded, "spin_coupling"}


def moved_request(request: Request, geometry: Sequence[float]) -> Request:
    """The same request at another geometry."""
    document = as_document(request.model)
    molecule = {**part(document, "molecule"), "geometry": list(geometry), "validated": False}
    return replace(read_request({**document, "molecule": molecule}), notes=request.notes)


def _explicit_basis(model: dict[str, Any], options: dict[str, Any], molecule: Molecule) -> tuple[Shell, ...]:
    """Also completes `options`, and puts the basis of `model` into the form that qcelemental accepts."""
    document = part(model, "basis")
    basis = parse_basis(document, molecule.geometry)
    potentials = any(centre.get("ecp_potentials") for centre in document["center_data"].values())
    if (any(basis.core_electrons) or potentials) and not options.get("ecp"):
        raise InputError("the basis is made for a core potential; name that in 'ecp'")
    if basis.cartesian:
        options.setdefault("cartesian", True)
    model["basis"] = basis_document(basis, str(document.get("name") or "custom"))
    return basis.shells


def _molecule(
    given: dict[str, Any], overrides: Mapping[str, Any], number: int, reader: str
) -> tuple[Molecule, Any]:
    fields = with_overrides(given, overrides)
    symbols = fields.get("symbols")
    if not isinstance(symbols, list | tuple | np.ndarray) or not len(symbols) or "geometry" not in fields:
        raise InputError("the molecule needs a list of 'symbols' and a 'geometry'")
    check_size(len(symbols))
    real = real_atoms(fields.get("real"), len(symbols))
    state = charges_and_spins(fields, real)
    # Our checks come first because their messages are shorter.
    molecule = FileMolecule(
        reader,
        [str(symbol) for symbol in symbols],
        fields["geometry"],
        state["molecular_charge"],
        state["molecular_multiplicity"],
        ghosts=[atom for atom, flag in enumerate(real) if not flag],
        name=str(fields.get("name") or ""),
    )
    if fields.get("real") is not None:
        fields["real"] = real
    if fields.get("fragments") is None:
        state = {key: value for key, value in state.items() if key in fields or key.startswith("molecular")}
    return molecule, _validate("Molecule", number, {**fields, **state, "geometry_noise": _DECIMALS})


def _validate(name: str, number: int, fields: Mapping[str, Any]) -> Any:
    try:
        # qcelemental prints its reasoning when it rejects a molecule.
        with contextlib.redirect_stdout(io.StringIO()):
            return getattr(schema_models(number), name)(**fields)
    except Exception as error:  # it raises many kinds
        reason = str(getattr(error, "message", error))
        if hasattr(error, "errors"):
            fault = error.errors()[0]
            reason = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"
        raise InputError(f"not a valid QCSchema v{number} {name}: {' '.join(reason.split())}") from None
