"""The active-space solver, which sizes each task to the job's resources and hands it to the worker."""

from dataclasses import dataclass, field, replace
from math import isqrt
from typing import ClassVar, Self

import numpy as np

from flagcore import ActiveHamiltonian, ActiveState, Array, CalculationError, InputError, csf_count
from flagcore_dmrg.task import MARGIN, Task, Vector
from flagcore_dmrg.worker import Worker

_DEFAULT_BOND, _USELESS_BOND = 1000, 20
_MEMORY_SHARE = 0.5
_LEAST_STACK = 2**28
"""block2 reserves its stack at once, and touches only what it uses."""


def _bytes_per_square(orbitals: int, roots: int) -> int:
    """Of the bond dimension: for the operators of the blocks, which go with orbital pairs, and for Davidson."""
    return 16 * orbitals**2 + 600 * roots


@dataclass(frozen=True)
class Dmrg:
    """A state's `vector` is a `Vector`."""

    selects_states: ClassVar[bool] = True

    bond_dimension: int | None
    energy_error: float
    threads: int = 1
    budget: int = 2**31
    worker: Worker = field(default_factory=Worker)

    def with_resources(self, threads: int, memory: int) -> Self:
        return replace(self, threads=threads, budget=int(_MEMORY_SHARE * memory))

    def memory(self, orbitals: int, electrons: tuple[int, int], roots: int) -> int:
        return _bytes_per_square(orbitals, roots) * self._largest_bond(orbitals, roots) ** 2

    def solve(self, hamiltonian: ActiveHamiltonian, near: ActiveState | None, tolerance: float) -> ActiveState:
        size, weights, electrons = len(hamiltonian.one_body), hamiltonian.weights, hamiltonian.electrons
        if len(weights) > (count := _state_count(hamiltonian)):
            raise InputError(f"states asks for {len(weights)}, and the active space has {count}")
        task = Task(
            hamiltonian,
            near.vector if near else None,
            _energy(hamiltonian, near.one_rdm, near.two_rdm) if near else np.inf,
            tolerance,
            self._largest_bond(size, len(weights)),
            self.energy_error / MARGIN,
            self.threads,
            max(self.memory(size, electrons, len(weights)), _LEAST_STACK),
        )
        if near and _is_repeated(task, near):
            return near
        answer = self.worker.solve(task)
        energies = [_energy(hamiltonian, *pair) for pair in zip(answer.one_rdms, answer.two_rdms, strict=True)]
        one_rdm, two_rdm = (np.tensordot(weights, rdms, 1) for rdms in (answer.one_rdms, answer.two_rdms))
        total, vector, energy = sum(electrons), answer.vector, _energy(hamiltonian, one_rdm, two_rdm)
        if not np.isfinite(answer.energy + energy):
            raise CalculationError(f"block2 did not find {len(weights)} roots; try a larger bond_dimension")
        return ActiveState(
            energy=energy,
            one_rdm=one_rdm,
            two_rdm=two_rdm,
            spin_square=float(total * (4 - total) / 4 - np.einsum("pqqp", two_rdm) / 2),
            residual=answer.residual,
            vector=vector,
            energies=tuple(sorted(energies)),
            irreps=_root_irreps(hamiltonian),
            # Several roots are described less well at the end of the chain than in its middle.
            error=answer.error + abs(energy - answer.energy),
            figures={
                "bond_dimension": vector["bond_dimension"],
                "discarded_weight": vector["discarded_weight"],
            },
        )

    def rotated(self, hamiltonian: ActiveHamiltonian, state: ActiveState, rotation: Array) -> Vector:
        """The sites stay the orbitals that they are."""
        vector: Vector = state.vector.copy()
        vector["sites"] = rotation.T @ vector["sites"]
        return vector

    def _largest_bond(self, orbitals: int, roots: int) -> int:
        square, exact = _bytes_per_square(orbitals, roots), roots * 4 ** max((orbitals + 1) // 2, 2)
        fitting, least = isqrt(self.budget // square), min(self.bond_dimension or _USELESS_BOND, exact)
        if self.bond_dimension and self.bond_dimension < roots:
            raise InputError(f"a bond_dimension of {self.bond_dimension} cannot hold {roots} states")
        if (least := max(least, roots)) > fitting:
            raise InputError(
                f"DMRG with a bond dimension of {least} needs about {square * least**2 / 1e9:.2g} GB, "
                "and may take half of max_memory; raise that"
            )
        return int(min(self.bond_dimension or max(_DEFAULT_BOND, least), fitting, exact))


def _energy(hamiltonian: ActiveHamiltonian, one_rdm: Array, two_rdm: Array) -> float:
    return float(np.vdot(hamiltonian.one_body, one_rdm) + np.vdot(hamiltonian.two_body, two_rdm) / 2)


def _root_irreps(hamiltonian: ActiveHamiltonian) -> tuple[int, ...]:
    return () if hamiltonian.irrep is None else (hamiltonian.irrep,) * len(hamiltonian.weights)


def _is_repeated(task: Task, near: ActiveState) -> bool:
    """Whether this only asks more of a state that has no more to give, for the same Hamiltonian and roots."""
    vector, irreps = near.vector, _root_irreps(task.hamiltonian)
    grown = vector["truncation"] <= task.least_error or vector["bond_dimension"] == task.largest_bond
    return bool(grown and vector["settled"] and task.start_energy == near.energy and near.irreps == irreps)


def _state_count(hamiltonian: ActiveHamiltonian) -> int:
    """Of the spin and irrep: the determinants with M = S, less those with M = S + 1."""
    (alpha, beta), size = hamiltonian.electrons, len(hamiltonian.one_body)
    if hamiltonian.irrep is None:
        return csf_count(size, (alpha, beta))
    irreps = np.arange(8)
    strings = np.zeros((size + 2, 8), dtype=object)  # by electrons and irrep
    strings[0, 0] = 1
    for irrep in hamiltonian.orbital_irreps:
        strings[1:] = strings[1:] + strings[:-1, irreps ^ irrep]
    partners = strings[:, irreps ^ hamiltonian.irrep]
    return int(strings[alpha] @ partners[beta] - (strings[alpha + 1] @ partners[beta - 1] if beta else 0))
