"""The π, lone-pair and σ parts of the valence basis, from the bonds around each atom alone.

Bonds to metals are left out, so that a ligand keeps its lone pairs.
"""

from dataclasses import dataclass

import numpy as np
from qcelemental import periodictable
from scipy.linalg import null_space

from flagcore import Array, Molecule, bond_ratios
from flagcore_spectra.transitions.valence import ValenceBasis, is_metal

_STRAIGHT, _FLAT, _TWISTED = 160.0, 340.0, 60.0
"""In degrees: the least angle of a linear atom, the least sum of angles of a planar one (sp³ has 328), and
the largest twist between two p orbitals of a π bond."""


@dataclass(frozen=True)
class Framework:
    """Operators in the valence basis: three projectors, and `bonding`, a Hückel matrix with β = 1."""

    pi: Array
    lone_pair: Array
    sigma: Array
    bonding: Array


def framework(molecule: Molecule, basis: ValenceBasis) -> Framework:
    members = np.array([not is_metal(s) and k in basis.atoms for k, s in enumerate(molecule.symbols)])
    bonded = (bond_ratios(molecule.symbols, molecule.geometry) < 1) & np.outer(members, members)
    np.fill_diagonal(bonded, False)
    places = {int(atom): np.flatnonzero(basis.atoms == atom) for atom in np.flatnonzero(members)}
    bonds = {atom: _units(molecule.geometry[bonded[atom]] - molecule.geometry[atom]) for atom in places}
    across = {atom: _across(bonds[atom]) for atom, own in places.items() if len(own) == 4}
    spans = molecule.geometry[members] - molecule.geometry[members][:1]
    linear = len(spans) > 1 and np.linalg.matrix_rank(spans, tol=0.05) == 1

    pi, lone_pair, sigma, bonding = np.zeros((4, *basis.overlap.shape))
    for atom, own in places.items():
        block = np.ix_(own, own)
        if atom not in across:
            (sigma if len(bonds[atom]) else lone_pair)[block] = np.eye(len(own))
            continue
        partners = [across[other] for other in np.flatnonzero(bonded[atom]).tolist() if other in across]
        directions = across[atom] if linear else _conjugated(across[atom], partners)
        hybrids = _sigma_hybrids(molecule.symbols[atom], bonds[atom], across[atom])
        pi[np.ix_(own[1:], own[1:])] = directions.T @ directions
        sigma[block] = hybrids.T @ hybrids
        lone_pair[block] = np.eye(4) - pi[block] - sigma[block]

    for first, second in np.argwhere(bonded).tolist():
        rows, columns = places[first], places[second]
        for part in (pi, sigma):
            block = np.ix_(rows, columns)
            overlap = part[np.ix_(rows, rows)] @ basis.overlap[block] @ part[np.ix_(columns, columns)]
            if (size := np.linalg.norm(overlap, 2)) > 1e-3:
                bonding[block] += overlap / size
    return Framework(pi, lone_pair, sigma, bonding)


def _units(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _across(bonds: Array) -> Array:
    """The directions, in rows, at right angles to all bonds of an atom: two if it is linear, one if planar."""
    angles = np.degrees(np.arccos(np.clip(bonds @ bonds.T, -1, 1)))[np.triu_indices(len(bonds), 1)]
    if len(bonds) == 1:
        return np.asarray(null_space(bonds).T)
    if len(bonds) == 2:
        return np.asarray(null_space(bonds[:1] - bonds[1:] if angles[0] > _STRAIGHT else bonds).T)
    if len(bonds) == 3 and angles.sum() > _FLAT:
        return np.asarray(null_space(bonds[1:] - bonds[0]).T)  # at equal angles to the three
    return np.empty((0, 3))


def _conjugated(across: Array, partners: list[Array]) -> Array:
    """Those of the directions along which a neighbour has a p orbital too."""
    cosines = across @ np.vstack([np.empty((0, 3)), *partners]).T
    squares, axes = np.linalg.eigh(cosines @ cosines.T)
    return np.asarray(axes[:, squares > np.cos(np.radians(_TWISTED)) ** 2].T @ across)


def _sigma_hybrids(symbol: str, bonds: Array, across: Array) -> Array:
    """Orthonormal rows over s, px, py and pz that span the sp, sp² or sp³ hybrids along the bonds."""
    if len(bonds) > 3:
        return np.eye(4)
    if len(bonds) == 1 and periodictable.to_group(symbol) > 15:
        # A terminal oxygen's or halogen's lone pairs are p orbitals. Its outward hybrid mixes with the bond.
        bonds = np.vstack([bonds, -bonds])
    along = bonds - bonds @ across.T @ across
    return np.asarray(np.linalg.qr(np.vstack([np.ones(len(bonds)), np.sqrt(len(bonds)) * along.T]))[0].T)
