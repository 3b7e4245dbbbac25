"""Spin densities between states that are expanded in determinants."""

from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from flagcore.base.linalg import Array

Expansion = tuple[Array, tuple[int, int]]
"""Coefficients by alpha and beta string, and the numbers of those electrons."""


def spin_transition(size: int, bra: Expansion, ket: Expansion) -> Array:
    """As `States.spin_density`, in `size` orbitals."""
    higher = bra[1][0] - ket[1][0]
    if higher == -1:
        return spin_transition(size, ket, bra).T
    if higher == 1:
        return _hops(size, bra, 0, ket, 1)
    return np.zeros((size, size)) if higher else _hops(size, bra, 0, ket, 0) - _hops(size, bra, 1, ket, 1)


def _hops(size: int, bra: Expansion, to_spin: int, ket: Expansion, from_spin: int) -> Array:
    """⟨bra|a†_t a_u|ket⟩, with only two vectors of one electron fewer in memory."""
    hops = np.zeros((size, size))
    for t in range(size) if bra[1][to_spin] else ():
        left = _annihilated(size, bra, to_spin, t)
        hops[t] = [np.vdot(left, _annihilated(size, ket, from_spin, u)) for u in range(size)]
    return hops


def _annihilated(size: int, state: Expansion, spin: int, orbital: int) -> Array:
    coefficients, electrons = state
    before, after = _strings(size, electrons[spin]), _strings(size, electrons[spin] - 1)
    sources = np.searchsorted(before, after | 1 << orbital).clip(max=len(before) - 1)
    passed = np.bitwise_count(after >> orbital) + spin * electrons[0]
    signs = np.where(after >> orbital & 1, 0.0, (-1.0) ** passed)
    return np.take(coefficients, sources, spin) * (signs if spin else signs[:, None])


@cache
def _strings(size: int, count: int) -> NDArray[np.int64]:
    return np.sort([sum(1 << orbital for orbital in chosen) for chosen in combinations(range(size), count)])
