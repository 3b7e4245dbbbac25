"""Numbers as chemistry programs and people write them."""

import re
from math import isfinite

from flagcore.base.errors import InputError

BOHR = 0.52917721067
"""One bohr in ångström; CODATA 2014, as in qcelemental."""

_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eEdD][+-]?[0-9]+)?")


def is_number(word: str) -> bool:
    """Whether the word has the form that `parse_number` reads."""
    return bool(_NUMBER.fullmatch(word.replace("−", "-")))


def parse_number(word: str, place: str) -> float:
    """A finite number, also with a Fortran exponent or a decimal comma. `place` begins an error's message."""
    word = word.replace("−", "-")
    if _NUMBER.fullmatch(word) and isfinite(value := float(word.lower().replace("d", "e").replace(",", "."))):
        return value
    raise InputError(f"{place}: {word[:30]!r} is not a finite number")
