"""Numbers as chemistry programs and people write them."""

import re
from math import isfinite

from flagcore.base.errors import InputError

BOHR = 0.52917721067
"""In ångström; CODATA 2014, as in qcelemental."""

_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eEdD][+-]?[0-9]+)?")


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word.replace("−", "-")))


def parse_number(word: str, place: str) -> float:
    """Also reads Fortran exponents and a decimal comma. `place` begins the message of an error."""
    word = word.replace("−", "-")
    if _NUMBER.fullmatch(word) and isfinite(value := float(word.lower().replace("d", "e").replace(",", "."))):
        return value
    raise InputError(f"{place}: {word[:30]!r} is not a finite number")
