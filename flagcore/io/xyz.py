"""XYZ files: a count, a comment, and then an element and three coordinates in ångström on each line."""

import re
from typing import Any

from flagcore.elements import atomic_number, element_symbol
from flagcore.errors import InputError
from flagcore.io.text_numbers import BOHR, parse_number

_SETTING = re.compile(r"\b(charge|multiplicity|mult)\s*[=:]\s*([^\s,;]+)", re.IGNORECASE)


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
