"""Occupation strings as bits, in PySCF's order, and the tables that add electrons to them."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flagcore import Array

Indices = NDArray[np.intp]


class Sector(NamedTuple):
    """The determinants of one `irrep`."""

    orbital_irreps: tuple[int, ...]
    irrep: int


Product = Callable[[Array, Sector | None], Array]
"""c ↦ Hc over determinants. If c is known to lie in one sector, a kernel may skip the others."""


def strings(orbitals: int, count: int) -> Indices:
    """All strings of `count` electrons, ascending."""
    found = [np.zeros(1, np.intp), *[np.zeros(0, np.intp)] * count]
    for orbital in range(orbitals):
        # Shorter strings than these could no longer be filled up.
        for filled in range(count, max(0, count - orbitals + orbital), -1):
            found[filled] = np.concatenate([found[filled], found[filled - 1] | 1 << orbital])
    return found[count]


def occupations(bits: Indices, orbitals: int) -> Indices:
    """0 or 1 for each orbital, along a new last axis."""
    return bits[..., None] >> np.arange(orbitals) & 1


def occupied(bits: Indices, orbitals: int) -> Indices:
    """The orbitals of each string, ascending. The strings have the same number of them."""
    return np.nonzero(occupations(bits, orbitals))[1].reshape(len(bits), -1)


def addresses(ascending: Indices, bits: Indices) -> Indices:
    """Where each of `bits` is among the strings."""
    if ascending[-1] > bits.size:
        return np.searchsorted(ascending, bits)
    table = np.zeros(ascending[-1] + 1, np.intp)
    table[ascending] = np.arange(len(ascending))
    return table[bits]


class Creations(NamedTuple):
    """A row for each short string: the orbitals or pairs that it lacks, and the strings and signs they give.

    The pair p > q has the number p(p − 1)/2 + q.
    """

    added: Indices
    address: Indices
    sign: Indices


def creations(orbitals: int, count: int, rank: int) -> Creations:
    """The ways to make a string of `count` electrons by adding `rank`, which is 1 or 2."""
    empty = occupied(~(short := strings(orbitals, count - rank)), orbitals)
    places = np.array(list(combinations(range(empty.shape[1]), rank)))
    chosen = empty[:, places]
    added = chosen[..., 0] if rank == 1 else chosen[..., 1] * (chosen[..., 1] - 1) // 2 + chosen[..., 0]
    address = addresses(strings(orbitals, count), short[:, None] | (1 << chosen).sum(axis=2))
    # An orbital's number, less its place among the empty ones, counts the electrons below it.
    return Creations(added, address, 1 - 2 * ((chosen - places).sum(axis=2) & 1))
