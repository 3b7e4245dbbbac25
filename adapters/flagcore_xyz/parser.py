"""XYZ files: frames of a count, a comment, and then an element and three coordinates on each line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flagcore import LIMITS, InputError, InputFile, is_number, parse_number
from flagcore_xyz.column_names import parse_header
from flagcore_xyz.columns import Layout, Row, frame_layout, split_words
from flagcore_xyz.comment import Comment, bare_state, parse_comment
from flagcore_xyz.labels import parse_label, settled_elements

Line = tuple[int, str]


@dataclass(frozen=True)
class Xyz:
    """`geometries` has each frame's coordinates in bohr. `comment` is the first frame's.

    The `notes` leave out its remarks.
    """

    symbols: list[str]
    ghosts: list[int]
    geometries: list[list[float]]
    comment: Comment
    notes: list[str]


def parse_xyz(file: InputFile) -> Xyz:
    xyz, first = None, None
    for (number, text), header, lines in _frames(file.text, file.name):
        place = f"{file.name}, line {number}"
        comment, rows = (
            parse_comment(text, place),
            [Row(f"{file.name}, line {n}", split_words(t)) for n, t in lines],
        )
        layout = frame_layout(rows, comment, header or text, first)
        atoms = [atom for atom, label in enumerate(layout.labels) if label.symbol]
        geometry = [
            parse_number(rows[a].words[c], rows[a].place) / layout.per_bohr
            for a in atoms
            for c in layout.axes[a]
        ]
        if xyz is None or first is None:
            if not atoms:
                raise InputError(f"{file.name} has only dummy atoms")
            labels, places = [layout.labels[a] for a in atoms], [rows[a].place for a in atoms]
            symbols, remark = settled_elements(labels, np.reshape(geometry, (-1, 3)), places)
            ghosts = [atom for atom, label in enumerate(labels) if label.ghost]
            remarks = [remark, _ghost_remark(ghosts)]
            notes = [f"{file.name} {each}" for each in remarks if each]
            xyz, first = Xyz(symbols, ghosts, [], comment, notes), layout
        elif _kinds(layout) != _kinds(first):
            raise InputError(f"{place}: this frame has other atoms than the first, so it is no scan")
        elif comment.state.items() - xyz.comment.state.items():
            raise InputError(f"{place}: this frame has another charge or multiplicity than the first")
        said = (f"{file.name} {each}" for each in layout.remarks if each)
        xyz.notes.extend([note for note in said if note not in xyz.notes])
        xyz.geometries.append(geometry)
        if len(xyz.geometries) > LIMITS["frames"]:
            raise InputError(f"{file.name} has more frames than the limit of {LIMITS['frames']}")
    assert xyz
    return xyz


def _kinds(layout: Layout) -> list[tuple[str | None, bool]]:
    return [(label.symbol, label.ghost) for label in layout.labels]


def _ghost_remark(ghosts: list[int]) -> str:
    numbers = ", ".join(str(atom + 1) for atom in ghosts)
    return numbers and f"has ghosts, with basis functions but no nucleus or electrons: atom {numbers}"


def _frames(text: str, name: str) -> Iterator[tuple[Line, str, list[Line]]]:
    """Each frame's comment and the names of its columns, which may both be empty; and its atoms."""
    count, opened, rows = None, 0, list[Line]()
    for number, match in enumerate(re.finditer(r"(.*)\n?", text), 1):
        if not (line := match[1].strip().strip(",;\t ")):
            continue
        # A comment may be a number too, such as that of the frame.
        if re.fullmatch(r'[0-9]{1,9}|"[0-9]{1,9}"', line) and (count is None or rows):
            if rows and count is None:
                raise InputError(
                    f"{name}, line {number}: a count of atoms belongs on the first line of a frame"
                )
            if rows:
                yield _frame(count, opened, rows, name)
            count, opened, rows = int(line.strip('"')), number, []
        else:
            rows.append((number, line))
        if max(count or 0, len(rows) - 2) > LIMITS["atoms"]:
            raise InputError(f"{name}, line {number}: more atoms than the limit of {LIMITS['atoms']}")
    if count is None and not rows:
        raise InputError(f"{name} is empty")
    yield _frame(count, opened, rows, name)


def _frame(count: int | None, opened: int, rows: list[Line], name: str) -> tuple[Line, str, list[Line]]:
    comment: Line = (opened + 1, "")
    header = ""
    if len(rows) > 2 and count in (None, len(rows) - 2) and parse_header(split_words(rows[1][1])).axes:
        header, rows = rows[1][1], [rows[0], *rows[2:]]
    if rows:
        in_its_place = count is not None and rows[0][0] == opened + 1 and len(rows) == count + 1
        if in_its_place or bare_state(rows[0][1]) or not _is_like_an_atom(rows[0][1], count, len(rows)):
            comment, rows = rows[0], rows[1:]
    if not rows or count not in (None, len(rows)):
        raise InputError(f"{name}, line {opened or 1}: it announces {count or 'no'} atoms but has {len(rows)}")
    if count is None:
        _refuse_hidden_frames(rows, name)
    return comment, header, rows


def _is_like_an_atom(line: str, count: int | None, rows: int) -> bool:
    """Without a count, a first line that begins like an atom is a damaged one rather than a title."""
    words = split_words(line)
    if len(words) < (4 if count else 3):
        return False
    if re.match(r"(\d+\s+)?([a-z]{1,2}[_-]?\d*|\d+)[\s,;]+[-+−]?[.,]?\d", line, re.IGNORECASE):
        return True
    label, *rest = words[1:] if words[0].isdigit() and len(words) > 4 else words
    numbers = [word for word in rest[:3] if is_number(word)]
    signs = bool(parse_label(label)) + any("." in word for word in numbers)
    return count in (None, rows) and len(numbers) + signs > 3


def _refuse_hidden_frames(rows: list[Line], name: str) -> None:
    """Blank lines may part fragments or frames, and without counts nothing tells which."""
    blocks: list[list[str]] = []
    for index, (number, line) in enumerate(rows):
        if not index or number > rows[index - 1][0] + 1:
            blocks.append([])
        blocks[-1].append(line.split()[0].lower())
    if len(blocks) > 1 and len(blocks[0]) > 1 and all(block == blocks[0] for block in blocks):
        raise InputError(
            f"{name}, line {rows[len(blocks[0])][0]}: the atoms repeat after a blank line. For a scan, "
            "begin each frame with its count; for one molecule, remove the blank line"
        )
