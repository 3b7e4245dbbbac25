"""The header of a table of positions: which column is x, y, z or the charge, and in which unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from flagcore import BOHR

PER_BOHR = {"bohr": 1.0, "angstrom": BOHR, "nm": BOHR / 10, "pm": BOHR * 100}
_UNITS = {
    "bohr": r"bohrs?|a\.?u\.?|a_?0",
    "angstrom": r"[aå]|[aå]ng(?:s|str(?:o|ö|oe)ms?)?\.?",
    "nm": r"nm",
    "pm": r"pm",
}
_ANY_UNIT = "|".join(_UNITS.values())
_POSITION = r"(?:pos(?:ition)?|coord(?:inate)?s?|r)"
_AXIS = re.compile(rf"(?:{_POSITION} ?)?([xyz])(?: ?{_POSITION})?(?: (?:in )?({_ANY_UNIT}))?")
_CHARGE = re.compile(r"(?:\w+ ?)?(?:charges?|ladung)(?: .*)?|(?:q|chg|chrg)(?: .*)?")


class Header(NamedTuple):
    """`roles` has "x", "y", "z", "q" or "" for each column, and `names` what it is called."""

    roles: list[str]
    units: set[str]
    names: list[str]

    @property
    def axes(self) -> list[int] | None:
        """The columns of x, y and z, if each has one."""
        return [self.roles.index(a) for a in "xyz"] if all(self.roles.count(a) == 1 for a in "xyz") else None


def parse_header(cells: Sequence[str]) -> Header:
    """A unit may stand apart from its column's name, as in "x (Å)", or once for all, as in "x y z in bohr"."""
    header = Header([], set(), [])
    for cell in cells:
        text = cell[:80].lower()
        name = " ".join(re.sub(r"[-_/()\[\]]", " ", text).split())
        unit = None
        if axis := _AXIS.fullmatch(name):
            header.roles.append(axis[1])
            unit = axis[2]
        elif header.roles and (
            text.startswith(("(", "[", "/")) or name == "in" or named_unit(name, spelt=True)
        ):
            unit = name.removeprefix("in ") if header.roles[-1] != "q" or not name.startswith("a.") else None
        else:
            header.roles.append("q" if _CHARGE.fullmatch(name) else "")
        header.names.extend([name][: len(header.roles) - len(header.names)])
        header.units.update(filter(None, [unit and named_unit(unit)]))
    return header


def named_unit(word: str, spelt: bool = False) -> str | None:
    """Unless it must be `spelt` out, a plain A is the ångström."""
    found = (unit for unit, names in _UNITS.items() if re.fullmatch(names, word))
    return None if spelt and word == "a" else next(found, None)
