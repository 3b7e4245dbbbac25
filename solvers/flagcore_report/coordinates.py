"""The coordinate along which a list of results runs."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from flagcore import BOHR, Array, StoredResult, bond_ratios

_KINDS = {
    2: ("bond / Å", BOHR, 1.0),
    3: ("angle / °", 180 / np.pi, 1.0),
    4: ("torsion / °", 180 / np.pi, 0.5),
}
"""By the number of atoms: the name, its unit per bohr or radian, and the weight of a change in it.

Torsions count less, because they are soft and follow other coordinates freely.
"""
_STILL, _STRAIGHT = 1e-4, 0.02


def path_coordinate(records: Sequence[StoredResult]) -> tuple[str, Array]:
    """The label of the axis, and the place of each point on it."""
    named = [(record.data.get("scan") or {}).get("coordinate") or {} for record in records]
    if all(each and each["label"] == named[0]["label"] for each in named):
        return f"{named[0]['label']} / {named[0]['unit']}", np.array(
            [each["value"] for each in named], dtype=float
        )
    found = changing_coordinate(records[0].symbols, np.array([record.geometry for record in records]))
    return found or ("point", np.arange(1.0, len(records) + 1))


def changing_coordinate(symbols: tuple[str, ...], frames: Array) -> tuple[str, Array] | None:
    """The bond, angle or torsion that changes much and in one direction, if there is one.

    One that moves in equal steps is preferred: it was driven, and the others followed.
    """
    candidates = {atoms: _values(frames[:, atoms]) for atoms in _chains(symbols, frames)}
    changes = {a: _KINDS[len(a)][2] * np.ptp(v) for a, v in candidates.items() if np.isfinite(v).all()}
    largest, ranks = max(changes.values(), default=0.0), {}
    for atoms, change in changes.items():
        steps = np.diff(candidates[atoms])
        even = np.ptp(steps) < 1e-3 * abs(steps).max()
        if ((steps > 0).all() or (steps < 0).all()) and change > max(_STILL, largest * (0.2 if even else 0.5)):
            ranks[atoms] = (even, round(change, 4))
    if not ranks:
        return None
    atoms = max(ranks, key=ranks.__getitem__)
    kind, unit, _ = _KINDS[len(atoms)]
    return f"{'-'.join(f'{symbols[atom]}{atom + 1}' for atom in atoms)} {kind}", candidates[atoms] * unit


def _chains(symbols: tuple[str, ...], frames: Array) -> Iterator[tuple[int, ...]]:
    """Two, three and four atoms that are bonded in some frame. Fragments join where they come closest."""
    ratios = bond_ratios(symbols, frames[0])
    for frame in frames[1:]:
        ratios = np.minimum(ratios, bond_ratios(symbols, frame))
    links = (ratios < 1) | (minimum_spanning_tree(ratios).toarray() > 0)
    links = (links | links.T) & ~np.eye(len(symbols), dtype=bool)
    neighbours, bonds = [np.flatnonzero(row).tolist() for row in links], np.argwhere(np.triu(links)).tolist()
    yield from map(tuple, bonds)
    for centre, around in enumerate(neighbours):
        yield from ((first, centre, last) for first, last in combinations(around, 2))
    for b, c in bonds:
        yield from ((a, b, c, d) for a, d in product(neighbours[b], neighbours[c]) if len({a, b, c, d}) == 4)


def _values(positions: Array) -> Array:
    """In bohr or radians, from shape (n_frames, n_atoms, 3). A torsion about a straight angle is NaN."""
    bonds = np.diff(positions, axis=1)
    lengths = np.linalg.norm(bonds, axis=2)
    if bonds.shape[1] == 1:
        return np.asarray(lengths[:, 0])
    units = bonds / lengths[..., None]
    normals = np.cross(units[:, :-1], units[:, 1:])
    sines = np.linalg.norm(normals, axis=2)
    if bonds.shape[1] == 2:
        return np.asarray(np.arctan2(sines[:, 0], -np.vecdot(units[:, 0], units[:, 1])))
    if sines.min() < _STRAIGHT:
        return np.full(len(positions), np.nan)
    angles = np.unwrap(
        np.arctan2(np.vecdot(units[:, 0], normals[:, 1]), np.vecdot(normals[:, 0], normals[:, 1]))
    )
    # Round-off decides the sign of a trans angle.
    return np.asarray(angles + 2 * np.pi * (angles[0] < _STILL - np.pi))
