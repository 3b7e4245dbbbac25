"""XYZ files: frames of a count, a comment, and then an element and three coordinates on each line."""

import re
from collections.abc import Iterator
from os import PathLike, fspath

from flagcore.base.elements import atomic_number, element_symbol
from flagcore.base.errors import InputError
from flagcore.base.limits import MAX_ATOMS, MAX_FRAMES
from flagcore.base.text_numbers import BOHR, parse_number
from flagcore.job.input_file import InputFile
from flagcore.job.xyz_comment import Comment, parse_comment

Line = tuple[int, str]
_AN_ATOM = r"\s*[A-Za-z]{1,2}[0-9]*(\s+[-+]?[0-9.]+([eE][-+]?[0-9]+)?){3}\s*(;|$)"
_NEXT_ATOM = r";(?=[ \t]*[A-Za-z]{1,2}[0-9]*[ \t,]+[-+]?\.?[0-9])"


def text_or_file(source: str | PathLike[str]) -> InputFile:
    """A string of several lines, or one that begins with a whole atom, is the content. Any other is a path."""
    if isinstance(source, str) and ("\n" in source or re.match(_AN_ATOM, source)):
        # PySCF's users part atoms by semicolons, which here would part columns and hide all but the first.
        return InputFile("the XYZ text", re.sub(_NEXT_ATOM, "\n", source).encode(errors="replace"))
    return InputFile.open(fspath(source))


def parse_xyz(file: InputFile) -> tuple[list[str], list[list[float]], Comment]:
    """The elements, each frame's coordinates in bohr, and the first comment."""
    geometries, symbols, first = [], list[str](), Comment()
    for (number, text), rows in _frames(file.text, file.name):
        place = f"{file.name}, line {number}"
        comment = parse_comment(text, place)
        elements, geometry = _atoms(rows, comment, file.name)
        if not symbols:
            symbols, first = elements, comment
        elif elements != symbols:
            raise InputError(f"{place}: this frame has other atoms than the first, so it is no scan")
        elif comment.state.items() - first.state.items():
            raise InputError(f"{place}: this frame has another charge or multiplicity than the first")
        geometries.append([x / (1.0 if comment.in_bohr or first.in_bohr else BOHR) for x in geometry])
        if len(geometries) > MAX_FRAMES:
            raise InputError(f"{file.name} has more frames than the limit of {MAX_FRAMES}")
    return symbols, geometries, first


def _frames(text: str, name: str) -> Iterator[tuple[Line, list[Line]]]:
    """Each frame's comment, which may be empty, and its atoms."""
    count, opened, rows = None, 0, list[Line]()
    for number, match in enumerate(re.finditer(r"(.*)\n?", text), 1):
        if not (line := match[1].strip().strip(",;")):
            continue
        # A comment may be a number too, such as that of the frame.
        if re.fullmatch(r"[0-9]{1,9}", line) and (count is None or rows):
            if rows and count is None:
                raise InputError(
                    f"{name}, line {number}: a count of atoms belongs on the first line of a frame"
                )
            if rows:
                yield _frame(count, opened, rows, name)
            count, opened, rows = int(line), number, []
        else:
            rows.append((number, line))
        if max(count or 0, len(rows) - 1) > MAX_ATOMS:
            raise InputError(f"{name}, line {number}: more atoms than the limit of {MAX_ATOMS}")
    if count is None and not rows:
        raise InputError(f"{name} is empty")
    yield _frame(count, opened, rows, name)


def _frame(count: int | None, opened: int, rows: list[Line], name: str) -> tuple[Line, list[Line]]:
    comment: Line = (opened + 1, "")
    if rows:
        in_its_place = count is not None and rows[0][0] == opened + 1 and len(rows) == count + 1
        # Without a count, a first line that begins like an atom is a damaged one rather than a title.
        atom = r"(\d+\s+)?([a-z]{1,2}[_-]?\d*|\d+)[\s,;]+[-+−]?[.,]?\d"
        like_an_atom = re.match(atom, rows[0][1], re.IGNORECASE) and len(_words(rows[0][1])) > (
            3 if count else 2
        )
        if in_its_place or not like_an_atom:
            comment, rows = rows[0], rows[1:]
    if not rows or count not in (None, len(rows)):
        raise InputError(f"{name}, line {opened or 1}: it announces {count or 'no'} atoms but has {len(rows)}")
    if count is None:
        _refuse_hidden_frames(rows, name)
    return comment, rows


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


def _words(line: str) -> list[str]:
    words = re.sub(r",\s|;", " ", line).split()
    return words if len(words) > 1 else line.split(",")


def _atoms(rows: list[Line], comment: Comment, name: str) -> tuple[list[str], list[float]]:
    table = [(f"{name}, line {number}", _words(line)) for number, line in rows]
    species, first = comment.columns or (0, 1)
    if not comment.columns and all(
        len(words) > 4 and words[0].isdigit() and words[1][:1].isalpha() for _, words in table
    ):
        species, first = 1, 2  # the atoms are numbered
    for place, words in table:
        if len(words) < max(first + 3, species + 1):
            raise InputError(
                f"{place}: expected an element and three coordinates, not {' '.join(words)[:60]!r}"
            )
    numbers = [_atomic_number(words[species], place) for place, words in table]
    charged = (
        len(words) > first + 3 and re.fullmatch(rf"{z}([.,]0*)?", words[first])
        for z, (_, words) in zip(numbers, table, strict=True)
    )
    if not comment.columns and all(charged):
        first += 1  # the nuclear charges, as GAMESS lists them
    geometry = [parse_number(word, place) for place, words in table for word in words[first : first + 3]]
    return [element_symbol(number) for number in numbers], geometry


def _atomic_number(word: str, place: str) -> int:
    label = re.fullmatch(r"([A-Za-z]{1,2})(?:[_-]?[0-9]+[A-Za-z']?)?|([0-9]{1,3})(?:[.,]0*)?", word)
    try:
        if not label:
            raise InputError(f"unknown element {word[:30]!r}")
        return atomic_number(label[1] or label[2])
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
