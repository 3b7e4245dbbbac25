"""Orbitals on a regular grid, for pictures and cube files."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np

from flagcore import Array, GaussianAdapter, GaussianBasis, plugin

_MARGINS = (3.0, 4.0, 5.0, 6.0, 8.0, 11.0, 15.0, 20.0, 30.0, 50.0)
_FAINT = 3e-3
"""Well below any value at which an orbital's surface is drawn."""
_BLOCK = 4_000_000
"""So many values of basis functions are held at a time."""


@dataclass(frozen=True)
class Grid:
    """Points in bohr, from `corner` along the rows of `axes`. The last index runs fastest."""

    corner: Array
    axes: Array
    spacing: float
    shape: tuple[int, ...]

    @classmethod
    def filling(cls, low: Array, high: Array, axes: Array, spacing: float) -> "Grid":
        """The grid that covers a box, whose corners are given along `axes`, and has the same centre."""
        steps = np.ceil((high - low) / spacing)
        return cls((low + high - steps * spacing) / 2 @ axes, axes, spacing, tuple(int(n) + 1 for n in steps))

    def values(self, basis: GaussianBasis, orbitals: Array) -> Iterator[Array]:
        """The orbitals at block after block of points, each of shape (n_points, n_orbitals)."""
        size, block, standard = prod(self.shape), 1 + _BLOCK // len(orbitals), basis.standard @ orbitals
        gaussians = _gaussians()
        for start in range(0, size, block):
            indices = np.transpose(np.unravel_index(np.arange(start, min(start + block, size)), self.shape))
            yield gaussians.values(basis, self.corner + self.spacing * indices @ self.axes) @ standard


def enclosing_box(basis: GaussianBasis, orbitals: Array, axes: Array) -> tuple[Array, Array]:
    """Two corners, along the rows of `axes`, of a box that is wide enough even for diffuse orbitals."""
    gaussians, atoms, standard = _gaussians(), basis.centres @ axes.T, basis.standard @ orbitals
    lattice = np.indices((13, 13, 13)).reshape(3, -1).T / 12
    faces = lattice[(lattice % 1 == 0).any(axis=1)]
    for margin in _MARGINS:
        low, high = atoms.min(axis=0) - margin, atoms.max(axis=0) + margin
        if abs(gaussians.values(basis, (low + faces * (high - low)) @ axes) @ standard).max() < _FAINT:
            break
    return low, high


def _gaussians() -> GaussianAdapter:
    adapter: GaussianAdapter = plugin("adapter", "pyscf")
    return adapter
