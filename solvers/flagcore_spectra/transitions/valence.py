"""An orthonormal basis of the free atoms' valence orbitals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from qcelemental import periodictable

from flagcore import Array, AtomicHost, InputError, Molecule


@dataclass(frozen=True)
class ValenceBasis:
    """Löwdin's orthogonalised `orbitals` in columns, and the `overlap` that they had before.

    Each has its atom and its shell's letter. Within an atom the order is s, px, py, pz, and then d and f.
    """

    orbitals: Array
    overlap: Array
    atoms: NDArray[np.intp]
    shells: NDArray[np.str_]


def is_metal(symbol: str) -> bool:
    """Of the s, d or f block."""
    return symbol != "H" and (periodictable.to_group(symbol) or 3) <= 12


def valence_basis(molecule: Molecule, host: AtomicHost, overlap: Array) -> ValenceBasis:
    columns, atoms, shells = [], list[int](), list[str]()
    for symbol in dict.fromkeys(molecule.symbols):
        own = [k for k, each in enumerate(molecule.symbols) if each == symbol and k not in molecule.ghosts]
        for name in _valence_shells(symbol) if own else ():
            try:
                columns.append(host.atomic_orbitals([f"{symbol} {name}"]))
            except InputError:  # the shell is in a core potential, or the basis lacks it
                continue
            atoms += np.repeat(own, columns[-1].shape[1] // len(own)).tolist()
            shells += [name[1]] * columns[-1].shape[1]
    free = np.hstack([np.empty((len(overlap), 0)), *columns])
    free = free / np.sqrt(np.sum(free * (overlap @ free), axis=0))
    values, axes = np.linalg.eigh(metric := free.T @ overlap @ free)
    values, axes = values[values > 1e-8], axes[:, values > 1e-8]
    return ValenceBasis(
        free @ (axes / np.sqrt(values)) @ axes.T,
        metric,
        np.array(atoms, dtype=int),
        np.array(shells, dtype=str),
    )


def _valence_shells(symbol: str) -> Iterator[str]:
    period, group = periodictable.to_period(symbol), periodictable.to_group(symbol)
    yield f"{period}s"
    if period > 1 and not is_metal(symbol):
        yield from (f"{period}p{axis}" for axis in "xyz")
    elif period > 3 and group not in (1, 2):
        yield f"{period - 1}d"
        if group is None:
            yield f"{period - 2}f"
