"""The text of a file of point charges as a table: its rows, their cells, and what stands above them."""

import csv
import re
from array import array
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from math import isfinite, nan

import numpy as np

from flagcore import LIMITS, Array, InputError

_MOST_COLUMNS, _MOST_TITLES, _LONGEST_LINE = 50, 100, 10_000
_ROW = re.compile(r"""^[^\S\n]*+[^#!\s]""", re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"[-+−]?[0-9]+,[0-9]+([eEdD][-+]?[0-9]+)?")
_FAULT = r"(?:#(?:N/?[ADVB]|NV|[A-ZÀ-Ü¡¿/0]{3,12}[!?]))(?![^\s,;|\"'])"
_SPREADSHEET_FAULT = re.compile(_FAULT)
_ONLY_FAULTS = re.compile(rf"(?:{_FAULT}|#{{3,}}+)(?:[\s,;|\"']++(?:{_FAULT}|#{{3,}}+|[-+−]?[0-9.][-+\w.]*+))+")
_MISSING = re.compile(r"|[-–—?]+|n/?a|nan|-?inf|null|none|#.*", re.IGNORECASE)


def number(cell: str) -> float:
    """NaN for a cell that is not a finite number."""
    try:
        value = float(cell)
    except ValueError:
        try:
            value = float(cell.lower().replace("d", "e").replace("−", "-").replace(",", "."))
        except ValueError:
            return nan
    return value if isfinite(value) else nan


class ChargeTable:
    """`above` has the lines before the first row, with their numbers; and `comments` those of the comments."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        if next(islice(_ROW.finditer(text), LIMITS["point_charges"] + _MOST_TITLES, None), None):
            raise InputError(f"{name} has more charges than the limit of {LIMITS['point_charges']:,}")
        self.above: list[tuple[int, str]] = []
        self.comments: list[tuple[int, str]] = []
        self._rows: list[str] = []
        self._lines = array("l")
        for line, match in enumerate(re.finditer(r"(.*)\n?", text), 1):
            self._take(line, match[1].strip())
        if not self._rows:
            raise InputError(f"{name} holds no charges: no line has a charge with x, y and z")

    def _take(self, line: int, text: str) -> None:
        content, *comment = re.split("[#!]", text, maxsplit=1)
        if comment and self._is_a_damaged_row(text[len(content) :], content):
            raise InputError(
                f"{self.name}, line {line}: {text[len(content) :][:12]!r} is a spreadsheet's error, not a "
                "number. Mend the row or delete it"
            )
        if len(content) > _LONGEST_LINE:
            raise InputError(f"{self.name}, line {line}: it is too long for one charge")
        if not content.strip(" \t,;|\"'"):
            if comment and not self._rows:
                self.comments = [*self.comments[-_MOST_TITLES:], (line, comment[0][:_LONGEST_LINE])]
        elif not self._rows and len(self.above) < _MOST_TITLES and self._is_a_title(content):
            self.above.append((line, content.strip()))
        else:
            self._rows.append(content.strip())
            self._lines.append(line)

    @staticmethod
    def _is_a_damaged_row(comment: str, before: str) -> bool:
        """A spreadsheet's errors begin as a comment does, and so does a number too wide for its cell."""
        if before.strip(" \t,;|\"'"):
            return bool(_SPREADSHEET_FAULT.match(comment)) and len(split_cells(before)) < 4
        row = comment[:_LONGEST_LINE].rstrip(" \t,;|\"'")
        if _SPREADSHEET_FAULT.match(row):
            return bool(
                _ONLY_FAULTS.match(row) or _SPREADSHEET_FAULT.fullmatch(row) or re.search("[,;\t]", row)
            )
        cells = split_cells(row)
        return bool(_ONLY_FAULTS.fullmatch(row)) and len(cells) == 4 and any(isfinite(number(c)) for c in cells)

    @staticmethod
    def _is_a_title(text: str) -> bool:
        """Anything that could be a damaged row is taken for one, and so is refused rather than dropped."""
        cells = split_cells(text)
        numbers = sum(isfinite(number(cell)) for cell in cells)
        words = sum(not (_MISSING.fullmatch(cell) or re.match(r"[-+−]?\.?[0-9]", cell)) for cell in cells)
        if len(cells) == 1 and cells[0].isdecimal():
            return True
        return words > numbers and (numbers < 3 or words > 2 * numbers)

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, row: int) -> str:
        return f"{self.name}, line {self._lines[row]}"

    def cells(self, row: int) -> list[str]:
        return split_cells(self._rows[row])

    @cached_property
    def values(self) -> Array:
        """NaN where a row has no number."""
        flat, widths, commas, points = array("d"), array("l"), None, None
        for row, cells in enumerate(self._all_cells()):
            flat.extend(map(number, cells))
            widths.append(len(cells))
            if commas is None and any("," in cell and _DECIMAL_COMMA.fullmatch(cell) for cell in cells):
                commas = row
            if points is None and any("." in cell and isfinite(number(cell)) for cell in cells):
                points = row
        if commas is not None and points is not None:
            raise InputError(
                f"{self.place(commas)} has a comma within a number, and line {self._lines[points]} a decimal "
                "point; write all numbers with one decimal mark, and none between thousands"
            )
        table = np.full((len(widths), max(*widths, 4)), nan)
        table[np.arange(table.shape[1]) < np.array(widths)[:, None]] = flat
        return table

    @cached_property
    def numeric_columns(self) -> list[int]:
        return [int(column) for column in np.flatnonzero(np.isfinite(self.values).any(axis=0))]

    def _all_cells(self) -> Iterator[list[str]]:
        for row in range(len(self)):
            if len(cells := self.cells(row)) > _MOST_COLUMNS:
                raise InputError(f"{self.place(row)}: it has more columns than the limit of {_MOST_COLUMNS}")
            yield cells

    @property
    def may_split_decimals(self) -> bool:
        """Whether commas part cells that are all whole, as decimal commas without quotes would leave them."""
        return all(re.fullmatch(r"[^.;\t\"]*[0-9],[0-9][^.;\t\"]*", row) for row in self._rows) and not any(
            "," in cell for cell in self.cells(0)
        )


def split_cells(line: str) -> list[str]:
    """By the first mark that gives four cells. Empty ones keep their place, except at the end."""
    for mark in (";", "|", "\t", " ", ","):
        if mark not in line:
            continue
        if '"' in line:
            cells = next(csv.reader([line.replace("\0", " ")], delimiter=mark, skipinitialspace=True))
        else:
            cells = line.split(None if mark == " " else mark)
        cells = [cell.strip().strip(",;'").strip() for cell in cells]
        if mark in "\t ":  # these also align
            cells = [cell for cell in cells if cell]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) >= 4 and not (mark == " " and _parted_by_commas(line, cells)):
            return cells
    return re.findall(r"[^\s,;|\"']+", line)


def _parted_by_commas(line: str, words: list[str]) -> bool:
    """Whether the blanks lie within cells or beside their commas."""
    return line.count(",") >= 3 and (
        bool(re.search(r"(^|,)\s*,", line.rstrip(", ")))
        or any("," in word and not _DECIMAL_COMMA.fullmatch(word) for word in words)
    )
