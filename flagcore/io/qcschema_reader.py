"""QCSchema as an input file: an input as it is, or the job and the orbitals in a result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flagcore.base.elements import atomic_number, element_symbol
from flagcore.base.errors import InputError
from flagcore.io.documents import parse_json
from flagcore.io.earlier_run import EarlierRun, ResultContents
from flagcore.io.qcschema_basis import parse_basis
from flagcore.io.qcschema_wavefunction import has_orbitals, wavefunction_readings
from flagcore.io.result_orbitals import nearest_point, own_figures, unpacked_orbitals
from flagcore.job.basis import GaussianBasis
from flagcore.job.input_file import InputFile
from flagcore.job.molecule import Molecule, checked_geometry
from flagcore.job.option_values import lower_keys
from flagcore.protocols.files import FileContents

_CARTESIAN_IN_PSI4 = re.compile(r"3-21\+*g.*|6-31\+*g.*|dzp?|tz2pf?")
_SPECIFICATION = ("driver", "model", "keywords", "protocols")


@dataclass(frozen=True)
class QcschemaReader:
    """A QCSchema input; or a result of any code, for its molecule, basis and orbitals."""

    def recognises(self, file: InputFile) -> bool:
        marked = file.name.lower().endswith(".json") or file.text.lstrip().startswith("{")
        return marked or bool(re.match(r'\s*\[\s*[-0-9{"\[\]]', file.text) and "[mo]" not in file.text.lower())

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        document = parse_json(file.text, file.name)
        if setting and isinstance(document, list):
            document = nearest_point(document, setting[0], file.name)
        if setting and own_figures(document) and not has_orbitals(document.get("wavefunction")):
            return FileContents(readings=[unpacked_orbitals(document, file.name)])
        return qcschema_contents(document, file.name)


def as_document(job: Any) -> dict[str, Any]:
    if isinstance(job, Mapping):
        return dict(job)
    if hasattr(job, "model_dump") and hasattr(job, "molecule"):
        return dict(job.model_dump())
    raise InputError(
        f"a job is a QCSchema input, as a JSON object, a dict or a model, and not a {type(job).__name__}"
    )


def part(document: Mapping[str, Any], key: str, optional: bool = False) -> dict[str, Any]:
    value = document.get(key)
    if hasattr(value, "model_dump"):
        value = value.model_dump()  # type: ignore[union-attr]
    if value is None and optional:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"the QCSchema input needs an object '{key}'")
    return dict(value)


def qcschema_contents(given: Any, name: str) -> FileContents:
    document = _in_lower_case(as_document(given))
    if document.get("success") is False:
        raise InputError(f"{name} is the record of a failed run; its job is under 'input_data'")
    if "return_result" not in document:
        return FileContents(job=document)
    second = "input_data" in document
    outer = part(part(document, "input_data"), "specification") if second else document
    specification = {key: outer[key] for key in _SPECIFICATION if outer.get(key)}
    model, keywords = part(specification, "model"), part(specification, "keywords", optional=True)
    # Orbitals belong to the result's molecule, which the program may have moved.
    molecule = {**part(document, "molecule"), "fix_com": True, "fix_orientation": True}
    creator = str(part(document, "provenance", optional=True).get("creator") or "the other code")
    run, notes, readings, basis = EarlierRun(document, name), [], None, None
    if has_orbitals(wavefunction := document.get("wavefunction")):
        assert wavefunction
        symbols = tuple(element_symbol(atomic_number(str(s))) for s in np.ravel(molecule.get("symbols", [])))
        centres = checked_geometry(molecule.get("geometry"), len(symbols))
        basis = parse_basis(part(wavefunction, "basis"), centres, descending=creator.lower() == "psi4")
        readings = wavefunction_readings(wavefunction, symbols, basis, name)
    if creator != "flagcore":
        if keywords:
            notes.append(f"the keywords of {creator} were set aside: {', '.join(map(str, keywords))}")
        model, keywords = _translated(model, keywords, creator.lower(), basis, notes)
        if specification.get("driver") not in ("energy", "gradient"):
            specification["driver"] = "energy"
    elif group := run.option("point_group"):  # a path has given the irreps their meaning
        keywords = {**keywords, "point_group": group}
    specification |= {"model": model, "keywords": keywords}
    if isinstance(protocols := specification.pop("protocols", None), Mapping) and protocols.get("wavefunction"):
        specification["protocols"] = {"wavefunction": protocols["wavefunction"]}
    return ResultContents(
        run=run,
        job={"molecule": molecule, **({"specification": specification} if second else specification)},
        readings=readings,
        likely_fault="the geometry was changed after the run, or the writer orders functions unlike QCSchema",
        notes=tuple(notes),
    )


def _in_lower_case(document: Mapping[str, Any]) -> dict[str, Any]:
    """The schema's own keys and words. What users name, such as extras, stays as it is."""
    lowered = lower_keys(document)
    for key, value in lowered.items():
        if key in ("molecule", "model", "specification", "protocols") and isinstance(value, Mapping):
            lowered[key] = _in_lower_case(value)
        elif key in ("driver", "schema_name", "wavefunction") and type(value) is str:
            lowered[key] = value.lower()
    return lowered


def _translated(
    model: dict[str, Any], keywords: dict[str, Any], creator: str, basis: GaussianBasis | None, notes: list[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Another code's model in our words. Of its keywords, only the kind of functions matters."""
    settings = {str(key).lower().removeprefix("cfour_"): str(value).lower() for key, value in keywords.items()}
    method = str(model.get("method") or "").lower().removeprefix("c4-")
    model = {"method": "hf" if method in ("scf", "uhf") else method, "basis": model.get("basis")}
    if method == "uhf" or settings.get("reference") in ("uhf", "uks"):
        notes.append("the file's reference is unrestricted; flagcore's orbitals are the same for both spins")
    # Only a name brings the core potential along.
    if basis and not (any(basis.core_electrons) and isinstance(model["basis"], str)):
        return {**model, "basis": basis}, {}
    name = model["basis"].lower() if isinstance(model["basis"], str) else ""
    if creator == "cfour" and name:
        model["basis"] = re.sub(r"^((?:[dt]-)?aug-)?(p(?:w?c)?v[dtq56]z)$", r"\1cc-\2", name)
    if basis:
        cartesian = basis.cartesian
    elif pure := settings.get("puream") or settings.get("spherical"):
        cartesian = pure in ("false", "off", "no", "0")
    else:
        cartesian = creator == "psi4" and bool(_CARTESIAN_IN_PSI4.fullmatch(name))
    if cartesian:
        notes.append("the basis functions are Cartesian, as in the file's calculation")
    return model, {"cartesian": True} if cartesian else {}
