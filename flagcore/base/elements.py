"""The periodic table."""

from flagcore.base.errors import InputError
from flagcore.base.text_numbers import BOHR

_PERIOD_ENDS = (2, 10, 18, 36, 54, 86, 118)
_SPELLINGS = {"Aluminium": "Al", "Caesium": "Cs", "Sulphur": "S"}


def atomic_number(symbol: str) -> int:
    import qcelemental

    try:
        number = int(qcelemental.periodictable.to_Z(symbol))
    except qcelemental.NotAnElementError:
        number = 0
    if not number:
        raise InputError(f"unknown element '{symbol}'")
    return number


def element_symbol(number: int) -> str:
    import qcelemental

    return str(qcelemental.periodictable.to_E(number))


def named_element(word: str) -> str | None:
    """The symbol for a symbol, a name or an atomic number, in any letter case; None for any other word."""
    if not (word.isascii() and len(word) < 20 and (word.isalpha() or word.isdecimal())):
        return None
    try:
        return element_symbol(atomic_number(_SPELLINGS.get(word.capitalize(), word)))
    except InputError:
        return None


def covalent_radius(symbol: str) -> float:
    """An element's covalent radius, in bohr."""
    from qcelemental import covalentradii

    known = covalentradii.cr
    return float(known[symbol].data if symbol in known else 1.7) / BOHR


def valence_shell(symbol: str) -> tuple[int, str]:
    """The shell that is being filled, such as (3, "d") for iron."""
    number = atomic_number(symbol)
    period = next(row for row, end in enumerate(_PERIOD_ENDS, 1) if number <= end)
    to_noble_gas = _PERIOD_ENDS[period - 1] - number
    if period == 1 or number - _PERIOD_ENDS[period - 2] <= 2:
        return period, "s"
    if to_noble_gas < 6:
        return period, "p"
    return (period - 1, "d") if to_noble_gas < 16 else (period - 2, "f")
