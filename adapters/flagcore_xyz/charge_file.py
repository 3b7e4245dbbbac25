"""A file of point charges: which of its columns are the charge, x, y and z, and in which unit."""

import re
from collections.abc import Sequence

import numpy as np

from flagcore import Array, InputError, InputFile
from flagcore_xyz.charge_table import ChargeTable, split_cells
from flagcore_xyz.column_names import PER_BOHR, Header, named_unit, parse_header

_LARGEST_ION = 4
"""Charges beyond this are rare."""
_NAME_THEM = 'name the columns in a header, or as in point_charges = {file = "...", columns = "x y z q"}'


def read_charges(
    file: InputFile, asked_unit: str | None, names: Sequence[str] | None
) -> tuple[Array, list[str]]:
    """Rows of [charge, x, y, z] in bohr; and notes, of which the first says how the file was read."""
    table, notes = ChargeTable(file.text, file.name), list[str]()
    header, header_line = _header(table)
    counted = _check_count(table)
    if skipped := [line for line, _ in table.above[counted:] if line != header_line]:
        notes.append(f"{table.name}: line {', '.join(map(str, skipped))} holds no charge, and is skipped")
    if names is not None:
        columns = _named_columns(parse_header(names), table, "columns of point_charges")
    elif header:
        columns = _named_columns(header, table, f"the header in line {header_line} of {table.name}")
    else:
        columns = _unnamed_columns(table, notes)
    values = _numbers(table, columns)
    unit = _unit(asked_unit, table, header, counted, notes)
    values[:, 1:] /= PER_BOHR[unit]
    charge, *axes = (str(column + 1) for column in columns)
    how = (
        f"{table.name} is read with the charge in column {charge}, and x, y, z in {', '.join(axes)}, in {unit}"
    )
    return values, [how, *notes]


def _header(table: ChargeTable) -> tuple[Header | None, int]:
    """The last line above the rows that names their columns. A comment must name exactly those."""
    for line, text in reversed(table.above):
        header = parse_header(split_cells(text))
        names, size = {*header.roles}, len(header.roles)
        named = {*"xyz"} <= names or (header.roles.count("q") == 1 and size == 4)
        if (named and _aligned(header.roles, table)) or ({*"xyzq"} <= names and size < 7):
            return header, line
    for line, text in reversed(table.comments):
        header = parse_header(split_cells(text.rpartition(":")[2].strip("#! ")))
        if header.axes and _aligned(header.roles, table) and ("q" in header.roles or len(header.roles) == 4):
            return header, line
    return None, 0


def _aligned(roles: list[str], table: ChargeTable) -> list[str] | None:
    """A role for each column, if they fit. Labels may go without a name, and so may a data frame's index."""
    width, numeric, first = len(table.cells(0)), table.numeric_columns, table.values[:, 0]
    if len(roles) == width:
        return roles
    if len(roles) == len(numeric):
        return [roles[numeric.index(column)] if column in numeric else "" for column in range(numeric[-1] + 1)]
    indexed = len(roles) == width - 1 >= 4 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    return ["", *roles] if indexed else None


def _check_count(table: ChargeTable) -> bool:
    """Whether the first line counts the charges."""
    for line, text in table.above:
        if (cells := split_cells(text))[1:] or not cells[0].isdecimal():
            continue
        if cells[0].lstrip("0") != str(len(table)):
            raise InputError(
                f"{table.name}, line {line}: it announces {cells[0][:20]} charges, and has {len(table)}"
            )
        table.above.insert(0, table.above.pop(table.above.index((line, text))))
        return True
    return False


def _named_columns(header: Header, table: ChargeTable, owner: str) -> list[int]:
    roles = _aligned(header.roles, table) or header.roles
    if len(surplus := np.flatnonzero(np.isfinite(table.values[:, len(roles) :]).any(axis=1))):
        raise InputError(
            f"{table.place(surplus[0])}: it has more numbers than {owner} has names. Decimal commas need "
            "quotes, or semicolons between the columns"
        )
    others = [column for column in table.numeric_columns if not roles[column]]
    axes = header._replace(roles=roles).axes or (others if not {*"xyz"} & {*roles} else [])
    charge = [column for column, role in enumerate(roles) if role == "q"] or others
    if len(axes) != 3 or len(charge) != 1:
        raise InputError(f"{owner} must name one column each as q or charge, x, y and z")
    return [*charge, *axes]


def _unnamed_columns(table: ChargeTable, notes: list[str]) -> list[int]:
    """The first four columns of numbers, but for one that counts the rows."""
    values = table.values
    if values.shape[1] == 4:
        numeric = [0, 1, 2, 3]
    else:
        numeric = table.numeric_columns
        # A row with a cell more or less than the others would have its numbers in other columns.
        _numbers(table, numeric if len(numeric) >= 4 else [0, 1, 2, 3])
    if len(numeric) > 4:
        if table.may_split_decimals:
            raise InputError(
                f"{table.place(0)}: its commas may be decimal commas, which need quotes, or semicolons between "
                f"the columns. If they are not, {_NAME_THEM}"
            )
        first = values[:, numeric[0]]
        if (first % 1 == 0).all() and first[0] >= 0 and (np.diff(first) > 0).all():
            if len(first) > 2 or first[-1] > 2 * _LARGEST_ION or first[0] == 0:
                numeric = numeric[1:]
            elif first[0] == 1:
                raise InputError(
                    f"{table.name}: its first numbers may be charges or count the rows; {_NAME_THEM}"
                )
    if len(numeric) > 5:
        raise InputError(f"{table.name} has {len(numeric)} columns of numbers; {_NAME_THEM}")
    charges = _numbers(table, numeric[:4])[:, 0]
    for last in numeric[3:]:
        evidence = _evidence_against(charges, values[:, last])
        doubt = f"{table.name}: column {last + 1} looks more like charges than column {numeric[0] + 1}"
        if evidence > 1:
            raise InputError(f"{doubt}, and the order without a header is charge, x, y, z; {_NAME_THEM}")
        if last != numeric[3]:
            doubt = f"{table.name}: the numbers in column {last + 1} are ignored"
        elif not evidence:
            if not table.cells(0)[0][:1].isalpha():
                continue
            doubt = f"{table.name}: after a label, the charge often comes last"
        notes.append(f"{doubt}. If the order is not charge, x, y, z, {_NAME_THEM}")
    return numeric[:4]


def _evidence_against(first: Array, last: Array) -> int:
    """That the charges are in the `first` column rather than the `last`: 0 for none, 1 for some, 2 for much.

    Charges are small, are seldom zero, repeat, and add up to a whole number.
    """
    if not last.any() or abs(last).max() > _LARGEST_ION:
        return 0
    first_whole, last_whole = (abs(column.sum() - column.sum().round()) < 2e-3 for column in (first, last))
    first_kinds, last_kinds = (len(np.unique(abs(column))) for column in (first, last))
    signs = [
        abs(first).max() > _LARGEST_ION,
        last.all() and not first.all(),
        last_whole and not first_whole and first_kinds > 1,
        last.all() and last_kinds < first_kinds,
    ]
    like_charges = len(last) > 2 and last.all() and last_whole and last.min() < 0 < last.max()
    if like_charges and sum(signs) > 1:
        return 2
    return int(any(signs) or (abs(last).max() < abs(first).max() and (len(first) == 1 or np.ptp(first) > 0)))


def _numbers(table: ChargeTable, columns: list[int]) -> Array:
    values = np.full((len(table), len(columns)), np.nan)
    for place, column in enumerate(columns):
        values[:, place] = table.values[:, column] if column < table.values.shape[1] else np.nan
    if len(missing := np.argwhere(np.isnan(values))):
        row, column = missing[0][0], columns[missing[0][1]]
        cells = table.cells(row)
        fault = f"{cells[column][:30]!r} is not a finite number" if "".join(cells[column:][:1]) else "no number"
        others = ", where other rows have one" * bool(np.isfinite(values[:, missing[0][1]]).any())
        raise InputError(
            f"{table.place(row)}, column {column + 1}: {fault}{others}; a row is a charge with x, y and z"
        )
    return values


def _unit(asked: str | None, table: ChargeTable, header: Header | None, counted: bool, notes: list[str]) -> str:
    said = set(header.units) if header else set()
    for _, text in table.above[-1:]:  # a row of units under the names
        if header and header.axes and len(cells := split_cells(text)) == len(header.roles):
            said |= {own for axis in header.axes if (own := named_unit(cells[axis].strip("()[]").lower()))}
    if asked:
        if said - {asked}:
            notes.append(f"{table.name}: its header says {', '.join(sorted(said))}, and the option unit wins")
        return asked
    say_which = 'say which it is, as in point_charges = {file = "...", unit = "angstrom"}'
    if len(said) > 1:
        raise InputError(f"the header of {table.name} has the units {' and '.join(sorted(said))}; {say_which}")
    if said:
        return said.pop()
    if counted:
        raise InputError(
            f"{table.name} begins with a count, as ORCA's files do, which are in ångström; {say_which}"
        )
    for line, text in (*table.above, *table.comments):
        if unit := re.search(r"[aå]ngstr\w*|\bå\b|\bang\b|\bnm\b", text.lower()):
            notes.append(
                f"{table.name}, line {line}: the word '{unit[0]}' is not read as the unit; {say_which}"
            )
            break
    return "bohr"
