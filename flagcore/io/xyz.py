"""XYZ files: a count, a comment, and then an element and three coordinates in ångström on each line."""

import re
from dataclasses import dataclass
from typing import Any

from flagcore.basis import GaussianBasis
from flagcore.elements import atomic_number, element_symbol
from flagcore.errors import InputError
from flagcore.io.files import InputFile
from flagcore.io.text_numbers import BOHR, parse_number
from flagcore.job import Molecule
from flagcore.protocols.files import FileContents

_SETTING = re.compile(r"\b(charge|multiplicity|mult)\s*[=:]\s*([^\s,;]+)", re.IGNORECASE)


@dataclass(frozen=True)
class XyzReader:
    """Elements and coordinates in ångström."""

    def recognises(self, file: InputFile) -> bool:
        return "\0" not in file.text

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        molecule = parse_xyz(file.text, file.name)
        if file.path:
            molecule["name"] = file.path.stem
        said = [
            f"{key} {molecule[f'molecular_{key}']:g}"
            for key in ("charge", "multiplicity")
            if f"molecular_{key}" in molecule
        ]
        notes = (f"the comment line of {file.name} says {' and '.join(said)}",) if said else ()
        return FileContents(job={"molecule": molecule, "driver": "energy", "model": {}}, notes=notes)


def parse_xyz(text: str, name: str) -> dict[str, Any]:
    """The fields of a QCSchema molecule. The comment may say `charge=Q` and `multiplicity=M`."""
    lines = list(enumerate(text.replace("−", "-").split("\n"), 1))
    while lines and not lines[0][1].strip():
        del lines[0]
    if not lines:
        raise InputError(f"{name} is empty")
    first = lines[0][1].strip()
    count = int(first) if re.fullmatch(r"[0-9]{1,9}", first) else None
    comment = lines[1][1].strip() if count is not None and len(lines) > 1 else ""
    rows = [(number, line) for number, line in (lines if count is None else lines[2:]) if line.strip()]
    if count is not None and len(rows) > count and rows[count][1].strip().isdigit():
        raise InputError(f"{name}, line {rows[count][0]}: a second frame begins; give one geometry a file")
    atoms = [_atom(line, f"{name}, line {number}") for number, line in rows]
    if not atoms or count not in (None, len(atoms)):
        raise InputError(f"{name} announces {count} atoms but has {len(atoms)} after its comment line")
    fields: dict[str, Any] = {
        "symbols": [symbol for symbol, _ in atoms],
        "geometry": [coordinate / BOHR for _, position in atoms for coordinate in position],
        "fix_com": True,
        "fix_orientation": True,
    }
    for key, value in _SETTING.findall(comment):
        field = "molecular_charge" if key.lower() == "charge" else "molecular_multiplicity"
        fields[field] = parse_number(value.strip("\"'"), f"{name}, comment line")
    return fields


def _atom(line: str, place: str) -> tuple[str, list[float]]:
    words = line.split()
    label = re.fullmatch(r"([A-Za-z]{1,2})[_-]?[0-9]*|([0-9]{1,3})", words[0])
    if len(words) < 4 or not label:
        raise InputError(f"{place}: expected an element and three coordinates, not {line.strip()[:60]!r}")
    try:
        symbol = element_symbol(atomic_number(label[1] or label[2]))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return symbol, [parse_number(word, place) for word in words[1:4]]
