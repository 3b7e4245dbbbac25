"""Orbitals as shaded surfaces around balls and sticks, by casting a ray for each pixel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter, map_coordinates

from flagcore import Array, GaussianBasis, StoredResult, bond_ratios
from flagcore_report.figures import png
from flagcore_report.grid import Grid, enclosing_box

_ENCLOSED = 0.8
"""The share of an orbital's density inside its surface."""
_GRID_POINTS, _PIXELS = 400_000, 560
_SLANT = 0.75
_OPACITY, _STICK = 0.72, 0.1
_LIGHT = np.array([-0.35, 0.45, -0.82])
_LOBES = np.array([[0.15, 0.45, 0.95], [1.0, 0.58, 0.1]])
_ATOMS = {
    "H": (1.0, 1.0, 1.0),
    "C": (0.4, 0.4, 0.4),
    "N": (0.15, 0.2, 0.85),
    "O": (0.9, 0.1, 0.1),
    "F": (0.5, 0.9, 0.3),
    "S": (0.95, 0.85, 0.1),
    "Cl": (0.1, 0.7, 0.2),
}
_OTHER_ATOM, _BOND = (0.8, 0.45, 0.8), (0.6, 0.6, 0.6)


@dataclass(frozen=True)
class _Layer:
    """The colour of each pixel, and the depth of what it shows: infinite where there is nothing."""

    colours: Array
    depths: Array

    @classmethod
    def blank(cls, across: Array, up: Array) -> "_Layer":
        return cls(np.ones((len(across), len(up), 3)), np.full((len(across), len(up)), np.inf))


def orbital_pictures(record: StoredResult, basis: GaussianBasis, orbitals: Array) -> Iterator[bytes]:
    """A PNG for each column, all of one size and scale. Positions within are in steps of the grid."""
    view = _view(record.geometry)
    low, high = enclosing_box(basis, orbitals, view)
    grid = Grid.filling(low, high, view, float(np.prod(high - low) / _GRID_POINTS) ** (1 / 3))
    fields = np.concatenate(list(grid.values(basis, orbitals))).T.reshape(-1, *grid.shape)
    fields = np.array([field / _surface_value(field) for field in fields], dtype=np.float32)
    atoms = (record.geometry - grid.corner) @ view.T / grid.spacing
    seen = np.vstack([np.argwhere((abs(fields) > 0.8).any(axis=0)), atoms])
    first = np.maximum(seen.min(axis=0) - 3, 0).astype(int)
    last = np.minimum(seen.max(axis=0) + 3, np.array(grid.shape) - 1).astype(int)
    across, up = (np.arange(0, size, (last - first)[:2].max() / _PIXELS) for size in (last - first)[:2])
    molecule = _molecule(record, atoms - first, grid.spacing, across, up)
    for field in fields[:, *map(slice, first, last + 1)]:
        surface = _surface(field, across, up)
        opacity = np.where(np.isfinite(molecule.depths), _OPACITY * (surface.depths < molecule.depths), 1.0)
        colours = molecule.colours + opacity[..., None] * (surface.colours - molecule.colours)
        # Half a pixel takes the steps out of the edges.
        yield png(gaussian_filter(colours, (0.55, 0.55, 0)).clip(0, 1).transpose(1, 0, 2))


def _view(geometry: Array) -> Array:
    """Right, up and depth, in rows. A plane is seen at a slant, so that both lobes of a π orbital show."""
    offsets = geometry - geometry.mean(axis=0)
    long, wide, _ = np.linalg.eigh(-offsets.T @ offsets)[1].T
    thin = np.cross(wide, long)  # the other sign would show the mirror image
    up, depth = np.cos(_SLANT) * wide + np.sin(_SLANT) * thin, np.cos(_SLANT) * thin - np.sin(_SLANT) * wide
    return np.array([np.cos(0.2) * long + np.sin(0.2) * depth, up, np.cos(0.2) * depth - np.sin(0.2) * long])


def _surface_value(field: Array) -> float:
    ordered = np.sort(abs(field).ravel())[::-1]
    # An orbital that is zero everywhere has no surface at any value.
    return float(ordered[np.searchsorted(np.cumsum(ordered**2), _ENCLOSED * np.sum(ordered**2))]) or 1.0


def _surface(field: Array, across: Array, up: Array) -> _Layer:
    """Where the field first reaches ±1 along the last axis. Splines fill in between the points of the grid."""
    deep = np.arange(0, field.shape[2] - 0.9, 0.5)
    x, y, z = (
        CubicSpline(np.arange(size), np.eye(size))(places).astype(np.float32)
        for size, places in zip(field.shape, (across, up, deep), strict=True)
    )
    layer, signs = _Layer.blank(across, up), np.zeros((len(across), len(up)))
    for column, sheet in enumerate(np.tensordot(x, field @ z.T, 1)):
        rays = y @ sheet
        inside = abs(rays) >= 1
        hit = np.flatnonzero(inside.any(axis=1))
        step = np.maximum(inside[hit].argmax(axis=1), 1)
        before, after = rays[hit, step - 1], rays[hit, step]
        signs[column, hit] = np.sign(after)
        layer.depths[column, hit] = deep[step] - 0.5 * np.clip(
            (after - np.sign(after)) / (after - before), 0, 1
        )
    columns, rows = hits = np.nonzero(signs)
    points = np.array([across[columns], up[rows], layer.depths[hits]])
    slopes = np.transpose(
        [map_coordinates(each, points, order=2, mode="nearest") for each in np.array(np.gradient(field))]
    )
    layer.colours[hits] = _lit(_LOBES[(signs[hits] < 0).astype(int)], -signs[hits][:, None] * slopes)
    return layer


def _molecule(record: StoredResult, atoms: Array, spacing: float, across: Array, up: Array) -> _Layer:
    layer = _Layer.blank(across, up)
    for symbol, centre in zip(record.symbols, atoms, strict=True):
        radius = (0.24 if symbol == "H" else 0.36) / spacing
        _add_ball(layer, across, up, centre, radius, _ATOMS.get(symbol, _OTHER_ATOM))
    for pair in np.argwhere(np.triu(bond_ratios(record.symbols, record.geometry) < 1, 1)):
        start, end = atoms[pair]
        # A stick is a row of balls, one for each pixel of its length.
        for centre in np.linspace(start, end, 2 + int(np.linalg.norm(end - start) / across[1])):
            _add_ball(layer, across, up, centre, _STICK / spacing, _BOND)
    return layer


def _add_ball(
    layer: _Layer, across: Array, up: Array, centre: Array, radius: float, colour: Sequence[float]
) -> None:
    box = tuple(
        slice(*np.searchsorted(places, [middle - radius, middle + radius]))
        for places, middle in ((across, centre[0]), (up, centre[1]))
    )
    x, y = np.meshgrid(across[box[0]] - centre[0], up[box[1]] - centre[1], indexing="ij")
    z = -np.sqrt(np.maximum(radius**2 - x**2 - y**2, 0))
    front = (z < 0) & (centre[2] + z < layer.depths[box])
    layer.depths[box][front] = centre[2] + z[front]
    layer.colours[box][front] = _lit(np.array(colour), np.transpose([x[front], y[front], z[front]]))


def _lit(colours: Array, normals: Array) -> Array:
    """Matt light and a highlight. Rims are darker, which sets a lobe off from one behind it."""
    normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30)
    light, facing = np.clip(normals @ _LIGHT, 0, 1)[:, None], abs(normals[:, 2:])
    return np.asarray(np.clip(colours * (0.35 + 0.45 * light + 0.25 * facing**0.5) + 0.35 * light**40, 0, 1))
