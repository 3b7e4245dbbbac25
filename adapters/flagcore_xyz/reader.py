"""XYZ files as QCSchema inputs."""

from typing import Any

from flagcore import FileContents, InputFile
from flagcore_xyz.parser import parse_xyz


def read_xyz(file: InputFile, comment_notes: bool) -> FileContents:
    xyz = parse_xyz(file)
    molecule: dict[str, Any] = {"symbols": xyz.symbols, "geometry": xyz.geometries[0]}
    molecule |= {f"molecular_{key}": value for key, value in xyz.comment.state.items()}
    if xyz.ghosts:
        molecule["real"] = [atom not in xyz.ghosts for atom in range(len(xyz.symbols))]
    molecule |= {"fix_com": True, "fix_orientation": True}
    if file.path and file.path.stem:
        molecule["name"] = file.path.stem
    remarks = xyz.comment.remarks if comment_notes else ()
    return FileContents(
        job={"molecule": molecule, "driver": "energy", "model": {}},
        gaps=xyz.comment.gaps,
        notes=(*(f"the comment line of {file.name} {each}" for each in remarks), *xyz.notes),
        frames=tuple(xyz.geometries) if len(xyz.geometries) > 1 else (),
    )
