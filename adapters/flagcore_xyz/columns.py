"""Which columns of an XYZ frame are the element and the coordinates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qcelemental import periodictable

from flagcore import BOHR, InputError, is_number, parse_number
from flagcore_xyz.column_names import PER_BOHR, parse_header
from flagcore_xyz.comment import Comment
from flagcore_xyz.flags import leading_integers
from flagcore_xyz.labels import Label, parse_label

_ELEMENT_NAMES = r"(?:atom|element|symbol|species|name|label|type)s?|el|elem|atomic.?number"


class Row(NamedTuple):
    place: str
    words: list[str]


@dataclass(frozen=True)
class Layout:
    """For each row its label, the columns of its x, y and z, and its width. `species` is the labels' column."""

    labels: list[Label]
    species: int
    axes: list[list[int]]
    widths: list[int]
    per_bohr: float
    remarks: list[str]


def split_words(line: str) -> list[str]:
    # ORCA marks a ghost by a colon, which may stand apart.
    line = re.sub(r"^(\w+)\s+:(?=\s)", r"\1:", line)
    if line.startswith('"') or line.count('"') > 5:
        line = " ".join(quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^",;\s]+)', line))
    words = re.sub(r",\s|;", " ", line).split()
    return words if len(words) > 3 or line.count(",") < 3 else [word.strip() for word in line.split(",")]


def frame_layout(rows: list[Row], comment: Comment, header: str, first: Layout | None) -> Layout:
    """A later frame keeps the unit of the `first`, and its columns too if it looks alike and names none."""
    per_bohr = 1.0 if comment.in_bohr else first.per_bohr if first else BOHR
    widths, remarks = [len(row.words) for row in rows], []
    alike = first if first and first.widths == widths else None
    species, axes = alike.species if alike else _element_column(rows), None
    if comment.columns:
        species, axes = comment.columns[0], [comment.columns[1] + axis for axis in range(3)]
    elif named := _named_columns(header, rows):
        species, axes, unit = named
        if unit and PER_BOHR[unit] != per_bohr:
            per_bohr, remarks = PER_BOHR[unit], [f"has a header which says that the unit is {unit}"]
    labels = [_label(row, species) for row in rows]
    after = [Row(place, words[species + 1 :]) for place, words in rows]
    if axes:
        columns = [axes] * len(rows)
    elif charges := _nuclear_charges(after, labels):
        columns = [[species + 2 + axis for axis in range(3)]] * len(rows)
        labels = [own._replace(ghost=own.ghost or z <= 0) for own, z in zip(labels, charges, strict=True)]
    elif alike:
        columns = alike.axes
    else:
        skips, remark = leading_integers(after, labels, per_bohr, comment.is_bare)
        columns, remarks = [[species + 1 + skip + axis for axis in range(3)] for skip in skips], [remark]
    for row, own in zip(rows, columns, strict=True):
        _check_length(row, max(own))
    return Layout(labels, species, columns, widths, per_bohr, [*remarks, _dummy_remark(rows, labels, columns)])


def _named_columns(line: str, rows: list[Row]) -> tuple[int, list[int], str | None] | None:
    """Those of the element and of x, y and z, and their unit; if the line has a name for each column."""
    words = split_words(line[:1000].lstrip("# "))
    header = parse_header(words)
    if not header.axes or len(header.units) > 1 or any(len(row.words) != len(header.roles) for row in rows):
        return None
    others = [column for column in range(len(header.roles)) if column not in header.axes]
    if not all(is_number(rows[0].words[column]) for column in header.axes):
        return None
    texts = [column for column in others if not is_number(rows[0].words[column])]
    named = [c for c in others if re.fullmatch(_ELEMENT_NAMES, header.names[c])]
    best = [c for c in named if re.match("el|sym|spec", header.names[c])]
    species = best or [c for c in named if c in texts] or texts or named
    return (species[0], header.axes, next(iter(header.units), None)) if species else None


def _check_length(row: Row, column: int) -> None:
    if len(row.words) <= column:
        raise InputError(
            f"{row.place}: expected an element and three coordinates, not {' '.join(row.words)[:60]!r}"
        )


def _label(row: Row, column: int) -> Label:
    _check_length(row, max(column, 3))
    if label := parse_label(word := row.words[column]):
        return label
    advice = "; a ghost needs its element, as in @O" * (word.lower() in ("gh", "ghost"))
    advice += "; charges belong in the option point_charges" * (word.lower() == "q")
    raise InputError(f"{row.place}: unknown element {word[:30]!r}{advice}")


def _dummy_remark(rows: list[Row], labels: list[Label], columns: list[list[int]]) -> str:
    dummies = [atom for atom, label in enumerate(labels) if not label.symbol]
    for atom in dummies:
        (place, words), name = rows[atom], labels[atom].letters
        further = "".join(words[max(columns[atom]) + 1 :][:1])
        if name.lower().startswith("bq") and is_number(further) and parse_number(further, place):
            raise InputError(
                f"{place}: {name} with a fourth number is a charge, which belongs in point_charges"
            )
    names = ", ".join(dict.fromkeys(labels[atom].letters for atom in dummies))
    return names and (
        f"has dummy atoms ({names}). They are left out, with no basis functions, and the other atoms are "
        "numbered without them"
    )


def _element_column(rows: Sequence[Row]) -> int:
    """1 where the atoms are numbered, before a symbol or, as in Gaussian's output, an atomic number."""
    if not all(len(words) > 4 and words[0].isdigit() for _, words in rows):
        return 0
    if all(re.match("[@A-Za-z]", words[1]) for _, words in rows):
        return 1
    counting = all(words[0] == str(number) for number, (_, words) in enumerate(rows, 1))
    return int(counting and all(re.fullmatch("[1-9][0-9]{0,2}", words[1]) for _, words in rows))


def _nuclear_charges(rows: Sequence[Row], labels: Sequence[Label]) -> list[float] | None:
    """If they are the first numbers of the rows, as GAMESS lists them. A ghost has none, or a negative one."""
    if not all(len(words) > 3 and is_number(words[0]) for _, words in rows):
        return None
    charges = [parse_number(words[0], place) for place, words in rows]
    numbers = [periodictable.to_Z(label.symbol) if label.symbol else 0 for label in labels]
    pairs = list(zip(charges, numbers, strict=True))
    with_ghosts = any(own == z > 2 for own, z in pairs) and all(own in (z, -z, 0) for own, z in pairs)
    return charges if charges == numbers or with_ghosts else None
