"""The sections of a ZMAT: its atoms, its keywords, and the basis that they name."""

import re
from dataclasses import dataclass, replace

from flagcore import Array, GaussianBasis, InputError, InputFile
from flagcore_cfour.genbas import read_entry
from flagcore_cfour.geometry import Row, cartesian, internal

KEYWORD_SECTION = re.compile(r"^[ \t]*\*(?:CFOUR|ACES2|CRAPS)\s*\(", re.IGNORECASE | re.MULTILINE)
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
    start = KEYWORD_SECTION.search(text)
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


def occupation_counts(zmat: Zmat, name: str) -> list[list[int]]:
    """Occupied orbitals by irrep, for one spin or both; none without OCCUPATION."""
    text = zmat.settings.get("OCC")
    if text is not None and not re.fullmatch(r"[0-9]{1,4}([-/][0-9]{1,4})*", text):
        raise InputError(f"{name}: OCCUPATION must read like 4-1/4-0, not {text[:30]!r}")
    return [[int(count) for count in spin.split("-")] for spin in text.split("/")] if text else []
