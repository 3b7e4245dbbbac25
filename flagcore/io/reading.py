"""Any input file, through the reader that recognises it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flagcore.base.entry_points import load_failures
from flagcore.base.errors import InputError
from flagcore.host.stored_orbitals import orthonormal_reading
from flagcore.io.earlier_run import EarlierRun, ResultContents
from flagcore.io.qcschema_basis import basis_document
from flagcore.job.basis import GaussianBasis, StoredOrbitals
from flagcore.job.input_file import InputFile
from flagcore.job.molecule import Molecule
from flagcore.job.readers import LAST_RESORT
from flagcore.protocols.files import FileContents
from flagcore.protocols.registry import registry


@dataclass(frozen=True)
class Source:
    """A QCSchema input, and what came with it. `files` are those that `reader` read beside it.

    If the file was a result, that is the `earlier` run.
    """

    document: Mapping[str, Any]
    orbitals: StoredOrbitals | None = None
    gaps: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    frames: tuple[Sequence[float], ...] = ()
    files: tuple[Path, ...] = ()
    reader: str = "qcschema"
    earlier: EarlierRun | None = None


def read_source(path: str | Path | InputFile) -> Source:
    file = path if isinstance(path, InputFile) else InputFile.open(path)
    reader, contents = _contents(file, None)
    return replace(as_source(contents, file.name), files=tuple(file.companions), reader=reader)


def molecule_input(molecule: Molecule) -> dict[str, Any]:
    """A QCSchema input that has only this molecule."""
    fields = {
        "symbols": list(molecule.symbols),
        "geometry": molecule.geometry.ravel().tolist(),
        "real": [atom not in molecule.ghosts for atom in range(len(molecule.symbols))],
        "molecular_charge": molecule.charge,
        "molecular_multiplicity": molecule.multiplicity,
        "fix_com": True,
        "fix_orientation": True,
        **({"name": molecule.name} if molecule.name else {}),
    }
    return {"molecule": fields, "driver": "energy", "model": {}}


def as_source(contents: FileContents, name: str) -> Source:
    if contents.job is None:
        raise InputError(f'{name} holds no molecule; give it as the guess of a job, guess = {{file = "..."}}')
    source = Source(contents.job, None, contents.gaps, contents.notes, contents.frames)
    source = replace(source, earlier=contents.run if isinstance(contents, ResultContents) else None)
    model = contents.job.get("model")
    if isinstance(model, Mapping) and isinstance(model.get("basis"), GaussianBasis):
        model = {**model, "basis": basis_document(model["basis"], f"from {Path(name).name}")}
        source = replace(source, document={**contents.job, "model": model})
    if contents.readings is None:
        return source
    return replace(source, orbitals=_orbitals(contents, name))


def read_orbitals(path: str | Path, setting: tuple[Molecule, GaussianBasis] | None = None) -> StoredOrbitals:
    file = InputFile.open(path)
    return _orbitals(_contents(file, setting)[1], file.name)


def _orbitals(contents: FileContents, name: str) -> StoredOrbitals:
    if contents.readings is None:
        raise InputError(f"{name} holds no orbitals")
    return orthonormal_reading(registry().gaussian_adapter(), contents.readings, name, contents.likely_fault)


def _contents(file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> tuple[str, FileContents]:
    """The name of the reader that recognises the file, and what it reads."""
    plugins = registry()
    names = _in_order(plugins.names("reader"))
    # The file may be in the format of one of flagcore's own packages that did not load.
    own = {origin.source for origin in plugins.origins if origin.own}
    failures = load_failures({source: why for source, why in plugins.broken.items() if source in own})
    for name in names:
        try:
            reader = plugins.create("reader", name)
        except InputError:  # a broken reader stops no other
            continue
        if reader.recognises(file):
            try:
                return name, reader.read(file, setting)
            except InputError as error:
                if name == LAST_RESORT and failures:
                    raise InputError(f"{error}{failures}") from None
                raise
    raise InputError(f"{file.name} is in no format that a reader knows: {', '.join(names)}{failures}")


def _in_order(names: list[str]) -> list[str]:
    """That of their packages, but Molden's sure mark counts before a ZMAT's name or another package's claim."""
    places = {name: place for place, name in enumerate(names)}
    places |= {"molden": places.get("qcschema", 0), LAST_RESORT: len(names)}
    return sorted(names, key=lambda name: places[name])
