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
        symbols, geometries, comment = parse_xyz(file)
        state = {f"molecular_{key}": value for key, value in comment.state.items()}
        return FileContents(
            job=_bare_input(
                file.path.stem if file.path else "", symbols=symbols, geometry=geometries[0], **state
            ),
            gaps=comment.gaps,
            notes=tuple(f"the comment line of {file.name} {remark}" for remark in comment.remarks),
            frames=tuple(geometries) if len(geometries) > 1 else (),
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
