"""The schedule of one DMRG solution, and the estimate of its errors. This runs in the worker process.

Two-site sweeps choose the states of each bond and show what is discarded. One-site sweeps take half the time
and never raise the energy, so they follow the orbitals from step to step.
"""

import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from flagcore import ActiveHamiltonian, Array
from flagcore_dmrg.mps import Mps
from flagcore_dmrg.release import release
from flagcore_dmrg.sites import localised, order, transformed
from flagcore_dmrg.task import MARGIN, Answer, Task, Vector

_FIRST_BOND = 50
_FIRST_NOISES = [1e-4, 1e-4, 1e-5, 1e-5] + [0.0] * 12
_MAX_SWEEPS = 20
_TYPICAL, _SLOWEST = 0.2, 0.9
"""What a sweep gains, as a share of what the one before it did."""
_POWER = 4.0
"""The truncation error falls roughly with this power of the bond dimension."""
_GRADIENT_PER_ROOT = 0.1
"""The error of the gradient over the square root of that of the energy. On acenes it is 0.04 to 0.2."""
_STALE = 30.0
"""A state that gains this many times its truncation error may need other states at its bonds."""
_NEARLY_THERE = 20.0
_UNSEEN = 2.5
"""The first sweep at a new bond dimension discards this many times less than the later ones."""
_TIGHTEST, _ROUND_OFF = 1e-8, 1e-12
_OTHER_ORBITALS = 0.15
"""If their Coulomb integrals have changed by this share, the sites are chosen again."""


def solve(task: Task, folder: Path) -> Answer:
    vector, energy, sweeps = task.start, task.start_energy, 0
    if vector is None or not _still_fits(task, vector):
        (vector, sweeps), energy = _first_state(task, folder), np.inf
    with closing(_opened(task, vector["sites"], folder)) as mps:
        mps.load(vector["files"])
        schedule = _Schedule(task, mps, vector.copy())
        energy, error, residual = schedule.converge(energy)
        one_rdms, two_rdms = _densities(mps, vector["sites"])
        schedule.vector["files"] = mps.files()
        return Answer(schedule.vector, two_rdms, one_rdms, energy, error, residual, sweeps + mps.sweeps)


class _Schedule:
    def __init__(self, task: Task, mps: Mps, vector: Vector) -> None:
        self._task, self._mps, self.vector = task, mps, vector

    def converge(self, energy: float) -> tuple[float, float, float]:
        """Sweep from a state of this `energy`. Return the last one, its error, and that of the gradient."""
        energies = [energy]
        if np.isfinite(energy) and not _must_grow(self._task, self.vector):
            energies += self._one_site(1)
        if len(energies) > 1 and energies[0] - energies[1] > _STALE * self.vector["truncation"] + _ROUND_OFF:
            self._two_site(self.vector["bond_dimension"], 1)
            energies = []
        while _must_grow(self._task, self.vector):
            # The next step's one-site sweep finishes the work, if this one may be as rough as the truncation.
            energies = self._grow()
            if self._task.tolerance < _gradient_error(self.vector["truncation"]):
                energies = []
        if len(energies) < 2 or energies[-2] - energies[-1] > self._settled:
            energies = self._one_site(_MAX_SWEEPS)
        truncation = self.vector["truncation"]
        if self._unconverged(energies) > max(
            2 * self._aim, _gradient_error(truncation)
        ):  # they converge slowly
            energies = self._one_site(_MAX_SWEEPS, share=1 - _SLOWEST)
        residual = max(_gradient_error(truncation), self._unconverged(energies), self._residual)
        self.vector["settled"] = residual == _gradient_error(truncation)
        return energies[-1], MARGIN * truncation + _left_to_gain(energies) + _ROUND_OFF, residual

    def _unconverged(self, energies: list[float]) -> float:
        """Energy that moves within the truncation error is the bonds' states settling, and is counted there."""
        return 2 * _gradient_error(max(_left_to_gain(energies) - self.vector["truncation"] - _ROUND_OFF, 0.0))

    @property
    def _aim(self) -> float:
        """Truncation is a smooth bias, so the sweeps converge well below it, for the orbitals to do so too."""
        return max(self._task.tolerance, 3 * self.vector["truncation"])

    @property
    def _residual(self) -> float:
        return max(self._aim / 2, _TIGHTEST)

    @property
    def _settled(self) -> float:
        return self.vector["truncation"] + (self._aim / _GRADIENT_PER_ROOT) ** 2 + _ROUND_OFF

    def _grow(self) -> list[float]:
        """Raise the bond dimension, and return the energies of the last two sweeps."""
        # Growing is the dearest step, so one that would end near the final size goes all the way.
        task, wanted = self._task, (self._task.tolerance / _GRADIENT_PER_ROOT) ** 2
        wanted = wanted if wanted > _NEARLY_THERE * task.least_error else task.least_error / 2
        while True:
            present = self.vector["bond_dimension"]
            factor = max((self.vector["truncation"] / wanted) ** (1 / _POWER), 1.3)
            if (bond := min(int(np.ceil(factor * present)), task.largest_bond)) <= 2.5 * present:
                return self._two_site(bond, 2)
            self._two_site(2 * present, 1)
            self.vector["truncation"] *= _UNSEEN

    def _one_site(self, most: int, share: float = 1.0) -> list[float]:
        bond = self.vector["bond_dimension"]
        sweeps = self._mps.sweep(1, bond, [0.0] * most, self._residual, share * self._settled)
        return [sweep.energy for sweep in sweeps]

    def _two_site(self, bond: int, count: int) -> list[float]:
        # Truncation disturbs the vector by the root of the discarded weight, so more precision would be lost.
        expected = self.vector["discarded_weight"] * (self.vector["bond_dimension"] / bond) ** _POWER
        residual = max(min(self._task.tolerance, 1e-4), 0.2 * np.sqrt(expected), _TIGHTEST)
        sweeps = self._mps.sweep(2, bond, [0.0] * count, residual)
        weight = sweeps[-1].discarded_weight
        self.vector.update(
            {"bond_dimension": bond, "discarded_weight": weight, "truncation": _truncation(self._task, weight)}
        )
        return [sweep.energy for sweep in sweeps]


def _left_to_gain(energies: list[float]) -> float:
    """The rest of a geometric series. With a single term, the ratio is a typical one."""
    gains = abs(np.diff(energies))
    ratio = np.clip(gains[-1] / max(gains[-2], _ROUND_OFF), _TYPICAL, _SLOWEST) if len(gains) > 1 else _TYPICAL
    return float(gains[-1] * ratio / (1 - ratio))


def _truncation(task: Task, discarded_weight: float) -> float:
    """Each bond loses about the largest weight, to states that lie about a hartree higher."""
    return len(task.hamiltonian.one_body) * discarded_weight


def _gradient_error(energy_error: float) -> float:
    return _GRADIENT_PER_ROOT * float(np.sqrt(energy_error))


def _must_grow(task: Task, vector: Vector) -> bool:
    enough = max((2 * task.tolerance / _GRADIENT_PER_ROOT) ** 2, task.least_error)
    return vector["truncation"] > enough and vector["bond_dimension"] < task.largest_bond


def _still_fits(task: Task, vector: Vector) -> bool:
    sites = vector["sites"]
    if len(sites) != len(task.hamiltonian.one_body) or vector["kind"] != _kind(task.hamiltonian, sites):
        return False
    if vector["bond_dimension"] > task.largest_bond:  # a restart with less memory
        return False
    if not _must_grow(task, vector):
        return True
    change = np.linalg.norm(_coulomb(task.hamiltonian, sites) - vector["coulomb"])
    return not change > _OTHER_ORBITALS * np.linalg.norm(vector["coulomb"])


def _first_state(task: Task, folder: Path) -> tuple[Vector, int]:
    """The lower of two small states: on fully localised sites, and on those that keep occupations apart."""
    hamiltonian, size = task.hamiltonian, len(task.hamiltonian.one_body)
    irreps = _irreps(hamiltonian, np.eye(size))
    energy, vector, one_rdm, sweeps = _from_random(task, np.eye(size), irreps, folder)
    if vector["truncation"] <= task.least_error:
        return vector, sweeps
    natural, occupations = np.zeros((size, size)), np.zeros(size)
    for own in (np.flatnonzero(np.equal(irreps, irrep)) for irrep in set(irreps)):
        occupations[own], natural[np.ix_(own, own)] = np.linalg.eigh(one_rdm[np.ix_(own, own)])
    classes = [8 * round(occupation) + irrep for occupation, irrep in zip(occupations, irreps, strict=True)]
    other_energy, other, _, more = _from_random(task, natural, classes, folder)
    return other if other_energy < energy else vector, sweeps + more


def _from_random(
    task: Task, orbitals: Array, classes: list[int], folder: Path
) -> tuple[float, Vector, Array, int]:
    """The energy, state, γ and sweeps, on sites that are made by mixing the `orbitals` of each class."""
    hamiltonian = task.hamiltonian
    sites = localised(hamiltonian.two_body, orbitals, classes)
    sites = sites[:, order(transformed(hamiltonian.two_body, sites))]
    bond = min(max(_FIRST_BOND, 10 * len(hamiltonian.weights)), task.largest_bond)
    with closing(_opened(task, sites, folder)) as mps:
        mps.randomise(bond)
        energy, weight = mps.sweep(2, bond, _FIRST_NOISES, 1e-4, settled=2e-5)[-1]
        one_rdm = np.tensordot(hamiltonian.weights, _densities(mps, sites)[0], 1)
        vector = Vector(
            sites=sites,
            coulomb=_coulomb(hamiltonian, sites),
            kind=_kind(hamiltonian, sites),
            files=mps.files(),
            bond_dimension=bond,
            discarded_weight=weight,
            truncation=_truncation(task, weight),
            settled=False,
        )
        return energy, vector, one_rdm, mps.sweeps


def _opened(task: Task, sites: Array, folder: Path) -> Mps:
    """With the Hamiltonian on these sites, in an empty folder."""
    shutil.rmtree(folder / "state", ignore_errors=True)
    (folder / "state").mkdir()
    own = replace(
        task.hamiltonian,
        one_body=transformed(task.hamiltonian.one_body, sites),
        two_body=transformed(task.hamiltonian.two_body, sites),
        orbital_irreps=tuple(_irreps(task.hamiltonian, sites)),
    )
    return Mps(own, folder / "state", task.threads, task.memory)


def _densities(mps: Mps, sites: Array) -> tuple[list[Array], list[Array]]:
    ones, twos = ([transformed(rdm, sites.T) for rdm in rdms] for rdms in zip(*mps.densities(), strict=True))
    return ones, twos


def _irreps(hamiltonian: ActiveHamiltonian, sites: Array) -> list[int]:
    """Unless an irrep is asked for, the sites are free to be local."""
    if hamiltonian.irrep is None:
        return [0] * len(sites)
    return [hamiltonian.orbital_irreps[row] for row in abs(sites).argmax(axis=0)]


def _kind(hamiltonian: ActiveHamiltonian, sites: Array) -> str:
    counts = *hamiltonian.electrons, len(hamiltonian.weights), hamiltonian.irrep, *_irreps(hamiltonian, sites)
    return " ".join(map(str, [release(), *counts]))


def _coulomb(hamiltonian: ActiveHamiltonian, sites: Array) -> Array:
    return np.array(np.einsum("ttuu->tu", transformed(hamiltonian.two_body, sites)))
