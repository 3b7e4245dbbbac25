"""XYZ files, and molecules from Python, as QCSchema inputs."""

from dataclasses import dataclass
from typing import Any

from flagcore.job.basis import GaussianBasis
from flagcore.job.input_file import InputFile
from flagcore.job.molecule import Molecule
from flagcore.job.xyz import parse_xyz
from flagcore.protocols.files import FileContents


@dataclass(frozen=True)
class XyzReader:
    """Elements and coordinates in ångström. Several frames are a scan."""

    def recognises(self, file: InputFile) -> bool:
        return "\0" not in file.text

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        xyz = parse_xyz(file)
        fields: dict[str, Any] = {f"molecular_{key}": value for key, value in xyz.comment.state.items()}
        if xyz.ghosts:
            fields["real"] = [atom not in xyz.ghosts for atom in range(len(xyz.symbols))]
        name = file.path.stem if file.path else ""
        return FileContents(
            job=_bare_input(name, symbols=xyz.symbols, geometry=xyz.geometries[0], **fields),
            gaps=xyz.comment.gaps,
            notes=tuple(xyz.notes),
            frames=tuple(xyz.geometries) if len(xyz.geometries) > 1 else (),
        )


def molecule_input(molecule: Molecule) -> dict[str, Any]:
    """A QCSchema input that has only this molecule."""
    return _bare_input(
        molecule.name,
        symbols=list(molecule.symbols),
        geometry=molecule.geometry.ravel().tolist(),
        real=[atom not in molecule.ghosts for atom in range(len(molecule.symbols))],
        molecular_charge=molecule.charge,
        molecular_multiplicity=molecule.multiplicity,
    )


def _bare_input(name: str, **fields: Any) -> dict[str, Any]:
    molecule = {**fields, "fix_com": True, "fix_orientation": True} | ({"name": name} if name else {})
    return {"molecule": molecule, "driver": "energy", "model": {}}
