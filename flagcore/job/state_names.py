"""States by their names: S0, S1, T1, D0, Q1. A name counts by energy among the states of its spin."""

import re
from collections.abc import Sequence
from typing import Any

from flagcore.base.errors import InputError

_SPINS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")
_LETTERS = "SDTQQ"
_FIRST = (0, 0, 1, 1, 1)
"""By multiplicity. Q is a quartet or a quintet, whichever the number of electrons allows."""


def is_name(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"\s*[SDTQsdtq][0-9]{1,4}\s*", value))


def as_state(value: Any) -> int | str:
    """A number from 1, or a name in capitals."""
    if is_name(value):
        return f"{value.strip()[0].upper()}{int(value.strip()[1:])}"
    try:
        if not isinstance(value, bool) and (number := float(value)).is_integer() and number > 0:
            return int(number)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("give the number of a state, which is greater than 0, or a name such as S1 or T1")


def spin_and_rank(name: str, multiplicities: Sequence[int]) -> tuple[int, int]:
    """Its multiplicity and its place among the states of that, from 0; if an average over these has it."""
    spin = _LETTERS.index(name[0]) + 1 + (name[0] == "Q" and multiplicities[0] % 2)
    rank, held = int(name[1:]) - _FIRST[spin - 1], list(multiplicities).count(spin)
    if rank < 0:
        raise InputError(f"there is no state {name}: the lowest {spin_name(spin)} is {name[0]}1")
    if rank >= held:
        raise InputError(
            f"the state {name} lies beyond the average, which has {held or 'no'} {spin_name(spin)}"
            f"{'s' * (held != 1)}; it needs {{multiplicity = {spin}, roots = {rank + 1}}} in 'states'"
        )
    return spin, rank


def state_number(state: int | str, multiplicities: Sequence[int]) -> int:
    """Counted from 1, among states that have these multiplicities in the order of their energies."""
    if not isinstance(state, str):
        if state > (count := len(multiplicities)):
            held = f"{count} state{'s' * (count > 1)}"
            raise InputError(f"root {state} lies beyond the average, which has {held}; raise 'states'")
        return state
    spin, rank = spin_and_rank(state, multiplicities)
    return [number for number, own in enumerate(multiplicities, 1) if own == spin][rank]


def state_names(multiplicities: Sequence[int | None]) -> list[str]:
    """Of states in the order of their energies; "" for a spin that has no letter."""
    return [
        f"{_LETTERS[spin - 1]}{_FIRST[spin - 1] + list(multiplicities[:place]).count(spin)}"
        if spin and spin <= len(_LETTERS)
        else ""
        for place, spin in enumerate(multiplicities)
    ]


def spin_name(multiplicity: int | None) -> str:
    if multiplicity is None:
        return "state"
    return _SPINS[multiplicity - 1] if multiplicity <= len(_SPINS) else f"{multiplicity}-plet"
