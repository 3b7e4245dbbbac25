"""ZMAT, CFOUR's input file."""

import re
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from flagcore import Array, FileContents, GaussianBasis, InputError, InputFile, Molecule, Orbitals
from flagcore_cfour.genbas import beyond_files, entries, read_entry
from flagcore_cfour.geometry import Row, cartesian, internal

_KEYWORDS = re.compile(r"^[ \t]*\*(?:CFOUR|ACES2|CRAPS)\s*\(", re.IGNORECASE | re.MULTILINE)
_UNDERSTOOD = ("BASIS", "CALC", "CHARGE", "COORD", "MULT", "OCC", "REF", "SPHER", "UNIT")
"""CFOUR takes a keyword by its first letters."""


@dataclass(frozen=True)
class Zmat:
    """`basis` is a name where GENBAS does not have it, and None with the `gap` where there is none."""

    symbols: tuple[str, ...]
    real: list[bool]
    centres: Array
    settings: dict[str, str]
    others: list[str]
    basis: GaussianBasis | str | None
    gap: str


def parse_zmat(file: InputFile) -> Zmat:
    from qcelemental import constants

    text = re.sub(r"#.*", "", file.text).upper()
    start = _KEYWORDS.search(text)
    if start is None:
        raise InputError(f"{file.name} has no *CFOUR( section")
    body, rest = _keyword_text(text[start.end() :])
    settings, others = {}, []
    for key, value in re.findall(r"([A-Z_0-9]+)\s*=\s*([^\s,(]*(?:\([^)]*\)[^\s,(]*)*)", body):
        if short := next((short for short in _UNDERSTOOD if key.startswith(short)), None):
            settings[short] = value
        else:
            others.append(key)
    rows, variables = _geometry_lines(file, text[: start.start()])
    plain = settings.get("COORD", "").startswith(("CART", "1")) or len(rows[0][1]) == 4
    centres = cartesian(file, rows) if plain else internal(file, rows, variables)
    unit = settings.get("UNIT", "ANGSTROM")
    if not unit.startswith(("BOHR", "1", "ANG", "0")):
        raise InputError(f"{file.name}: UNITS must be ANGSTROM or BOHR, not {unit}")
    centres /= 1.0 if unit.startswith(("BOHR", "1")) else constants.bohr2angstroms
    kept = [atom for atom, (_, words) in enumerate(rows) if words[0] != "X"]
    symbols, name = [rows[atom][1][0] for atom in kept], settings.get("BASIS", "SPECIAL")
    if name in ("SPECIAL", "0"):
        labels = [
            re.sub(r"\s", "", label)
            for label in re.findall(r"^[ \t]*([A-Z]{1,2}[ \t]*:[ \t]*\S+)", rest, re.MULTILINE)
        ]
    else:
        labels = [f"{symbol}:{name}" for symbol in symbols]
    real = [symbol != "GH" for symbol in symbols]
    if not all(real):
        if len(labels) < len(symbols) or any(label.startswith("GH:") for label in labels):
            raise InputError(f"{file.name}: a ghost atom needs BASIS=SPECIAL, with an element's label")
        symbols = [
            symbol if symbol != "GH" else label.split(":")[0]
            for symbol, label in zip(symbols, labels, strict=False)
        ]
    spherical = settings.get("SPHER", "ON") not in ("OFF", "0")
    basis: GaussianBasis | str | None
    basis, gap = _basis(file, labels[: len(symbols)], centres[kept], spherical)
    if basis is None and name not in ("SPECIAL", "0"):
        basis = re.sub(r"^((?:[dt]-)?aug-)?(p(?:w?c)?v[dtq56]z)$", r"\1cc-\2", name.lower())
    return Zmat(tuple(s.capitalize() for s in symbols), real, centres[kept], settings, others, basis, gap)


def _keyword_text(text: str) -> tuple[str, str]:
    """Up to the closing bracket, or without one up to a blank line; and what follows."""
    depth = 1
    for bracket in re.finditer(r"[()]", text):
        depth += 1 if bracket[0] == "(" else -1
        if not depth:
            return text[: bracket.start()], text[bracket.end() :]
    body, *rest = re.split(r"\n[ \t]*\n", text, maxsplit=1)
    return body, "".join(rest)


def _geometry_lines(file: InputFile, text: str) -> tuple[list[Row], dict[str, float]]:
    lines = [
        (number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("%")
    ]
    rows = [(number, line) for number, line in lines[1:] if line.strip()]
    # Blank lines may have pushed the title down.
    if (
        rows
        and not lines[0][1].strip()
        and not re.fullmatch(r"\s*[A-Z]{1,2}((\s+[-+−.0-9]\S*){3})?\s*", rows[0][1])
    ):
        del rows[0]
    variables = {}
    for number, line in rows:
        name, equals, value = line.partition("=")
        if equals:
            variables[name.strip().rstrip("*")] = file.number(value.strip(), number)
    atoms = [(number, line.split()) for number, line in rows if "=" not in line]
    if not any(words[0] != "X" for _, words in atoms):
        raise InputError(f"{file.name} has no atoms between its title and *CFOUR(")
    return atoms, variables


def _basis(
    file: InputFile, labels: list[str], centres: Array, spherical: bool
) -> tuple[GaussianBasis | None, str]:
    if len(labels) < len(centres):
        return None, f"{file.name} has BASIS=SPECIAL, but labels for only {len(labels)} of {len(centres)} atoms"
    library = file.beside(f"{file.path.stem if file.path else ''}.GENBAS", "GENBAS")
    if library is None:
        return None, f"there is no GENBAS beside {file.name}"
    found = {label: read_entry(library, label) for label in dict.fromkeys(labels)}
    if absent := [label for label, entry in found.items() if entry is None]:
        return None, f"{library.name} has no entry {absent[0]}"
    shells = [replace(shell, atom=atom) for atom, label in enumerate(labels) for shell in found[label] or ()]
    return GaussianBasis.of(shells, centres, not spherical), ""


@dataclass(frozen=True)
class ZmatReader:
    """A CFOUR input, in Cartesian or internal coordinates, with the GENBAS beside it."""

    def recognises(self, file: InputFile) -> bool:
        return bool(_KEYWORDS.search(file.text)) or file.name.upper().endswith("ZMAT")

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        zmat = parse_zmat(file)
        settings, notes = zmat.settings, []
        molecule: dict[str, Any] = {
            "symbols": list(zmat.symbols),
            "geometry": zmat.centres.ravel().tolist(),
            "real": zmat.real,
            "fix_com": True,
            "fix_orientation": True,
        }
        for key, field in (("CHARGE", "molecular_charge"), ("MULT", "molecular_multiplicity")):
            if key in settings:
                if not re.fullmatch(r"[+-]?[0-9]{1,4}", settings[key].replace("−", "-")):
                    raise InputError(f"{file.name}: {key} must be a whole number, not {settings[key][:30]!r}")
                molecule[field] = int(settings[key].replace("−", "-"))
        if "MULT" not in settings and len(spins := occupation_counts(zmat, file.name)) == 2:
            molecule["molecular_multiplicity"] = sum(spins[0]) - sum(spins[1]) + 1
        if ignored := zmat.others + ["OCCUPATION"] * ("OCC" in settings):
            notes.append(f"the keywords of CFOUR were set aside: {', '.join(ignored)}")
        if settings.get("REF") in ("UHF", "1"):
            notes.append(
                "the file's reference is unrestricted; flagcore's orbitals are the same for both spins"
            )
        if isinstance(zmat.basis, str):
            notes.append(f"{zmat.gap}, so the basis is the adapter's {zmat.basis}")
        method = settings.get("CALC", "SCF").lower()
        model = {"method": "hf" if method in ("scf", "0") else method, "basis": zmat.basis}
        keywords = {"cartesian": True} if settings.get("SPHER") in ("OFF", "0") else {}
        return FileContents(
            job={"molecule": molecule, "driver": "energy", "model": model, "keywords": keywords},
            gaps={} if zmat.basis else {"basis": f"{zmat.gap}; put that right, or give --basis"},
            notes=tuple(notes),
        )


def occupation_counts(zmat: Zmat, name: str) -> list[list[int]]:
    """Occupied orbitals by irrep, for one spin or both; none without OCCUPATION."""
    text = zmat.settings.get("OCC")
    if text is not None and not re.fullmatch(r"[0-9]{1,4}([-/][0-9]{1,4})*", text):
        raise InputError(f"{name}: OCCUPATION must read like 4-1/4-0, not {text[:30]!r}")
    return [[int(count) for count in spin.split("-")] for spin in text.split("/")] if text else []


@dataclass(frozen=True)
class ZmatWriter:
    """A CFOUR input without symmetry, for the frame and the basis of `oldmos` and `genbas`."""

    suffix: ClassVar[str] = ".ZMAT"

    def lacks(self, basis: GaussianBasis) -> str | None:
        return beyond_files(basis)

    def text(self, molecule: Molecule, basis: GaussianBasis, orbitals: Orbitals) -> str:
        electrons, unpaired = round(orbitals.occupations.sum()), molecule.multiplicity - 1
        alpha, beta = (electrons + unpaired) // 2, (electrons - unpaired) // 2
        atoms = [
            " ".join(["GH" if atom in molecule.ghosts else symbol.upper(), *(f"{x:.12f}" for x in position)])
            for atom, (symbol, position) in enumerate(
                zip(molecule.symbols, np.asarray(molecule.geometry), strict=True)
            )
        ]
        keywords = [
            f"*CFOUR(CALC=SCF,REFERENCE={'ROHF' if unpaired else 'RHF'},SYMMETRY=OFF",
            f"CHARGE={molecule.charge},MULTIPLICITY={molecule.multiplicity}",
            f"OCCUPATION={alpha}/{beta}" if unpaired else f"OCCUPATION={alpha}",
            "COORDINATES=CARTESIAN,UNITS=BOHR",
            f"BASIS=SPECIAL,SPHERICAL={'OFF' if basis.cartesian else 'ON'})",
        ]
        labels = [label for label, _ in entries(molecule, basis)]
        return "\n".join(["written by flagcore", *atoms, "", *keywords, "", *labels, "", ""])
