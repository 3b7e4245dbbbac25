"""What is measured of a hole and a particle. No figure depends on the molecule's place or orientation."""

from dataclasses import dataclass

import numpy as np

from flagcore import BOHR, Array, AtomicHost, States
from flagcore_spectra.transitions.densities import Change
from flagcore_spectra.transitions.framework import framework
from flagcore_spectra.transitions.valence import is_metal, valence_basis


@dataclass(frozen=True)
class Character:
    """`valence` is the share of a density within the atoms' valence orbitals, and `size` its rms radius in Å.

    The others are shares of that valence part, but for `bonding`: 1 for ethylene's π, and −1 for its π*.
    """

    valence: float
    size: float
    pi: float
    lone_pair: float
    sigma: float
    metal: float
    d: float
    f: float
    bonding: float


@dataclass(frozen=True)
class Evidence:
    """`distance` is between the centroids, in Å. `shared` sums the lesser of the two populations over atoms."""

    hole: Character
    particle: Character
    distance: float
    shared: float


class Gauge:
    """Measures densities in the active orbitals."""

    def __init__(self, states: States, atoms: AtomicHost, active: Array) -> None:
        molecule, overlap = states.job.molecule, states.integrals.overlap
        self._basis = basis = valence_basis(molecule, atoms, overlap)
        self._framework = framework(molecule, basis)
        self._projection = basis.orbitals.T @ overlap @ active
        self._metals = np.array([is_metal(symbol) for symbol in molecule.symbols])
        self._position = active.T @ states.operator("position") @ active
        self._square = active.T @ np.trace(states.operator("second_moment")) @ active

    @property
    def has_metal(self) -> bool:
        return bool(self._metals[self._basis.atoms].any())

    def evidence(self, change: Change) -> Evidence:
        (hole, start, losses), (particle, end, gains) = map(self._measure, (change.hole, change.particle))
        distance = float(np.linalg.norm(end - start) * BOHR)
        return Evidence(hole, particle, distance, float(np.minimum(losses, gains).sum()))

    def _measure(self, density: Array) -> tuple[Character, Array, Array]:
        """With the centroid and the population of each atom."""
        centroid = np.tensordot(self._position, density)
        size = np.sqrt(np.vdot(self._square, density) - centroid @ centroid) * BOHR
        inside = self._projection @ density @ self._projection.T
        valence = float(np.trace(inside))
        inside = inside / max(valence, 1e-6)
        parts, shells = self._framework, self._basis.shells
        populations = np.bincount(self._basis.atoms, inside.diagonal(), len(self._metals)).astype(float)
        character = Character(
            valence=valence,
            size=float(size),
            pi=float(np.vdot(parts.pi, inside)),
            lone_pair=float(np.vdot(parts.lone_pair, inside)),
            sigma=float(np.vdot(parts.sigma, inside)),
            metal=float(populations[self._metals].sum()),
            d=float(inside.diagonal()[shells == "d"].sum()),
            f=float(inside.diagonal()[shells == "f"].sum()),
            bonding=float(np.vdot(parts.bonding, inside)),
        )
        return character, centroid, populations
