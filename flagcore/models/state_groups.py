"""An average over states of several spins or irreps, as a CI solver that calls the real one by group."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flagcore.base.linalg import Array
from flagcore.models.canonical import spin_rdm
from flagcore.models.symmetry.groups import PointGroup
from flagcore.protocols.integrals import ActiveHamiltonian, ActiveState

_ABILITIES = (
    "lowest_roots", "response", "one_particle_density", "two_particle_density", "rotated",
    "determinants", "root_overlaps",
)  # fmt: skip


@dataclass(frozen=True)
class Group:
    """The lowest roots of the active (alpha, beta) `electrons`, with their `weights` in the whole average."""

    electrons: tuple[int, int]
    weights: tuple[float, ...]
    irrep: str | None = None

    @property
    def multiplicity(self) -> int:
        return self.electrons[0] - self.electrons[1] + 1


@dataclass(frozen=True)
class _Vector:
    """The state of each group.

    `places` has the group and the root within it, for the roots by rising energy.
    """

    groups: tuple[Group, ...]
    states: tuple[ActiveState, ...]
    places: tuple[tuple[int, int], ...]


class GroupedSolver:
    """It has the optional abilities of `solver`. Without a `point_group`, the groups of one spin are joined."""

    selects_states = True

    def __init__(self, solver: Any, groups: Sequence[Group], point_group: PointGroup | None = None) -> None:
        self.solver, self._named = solver, tuple(groups)
        self.groups = self._named if point_group else _by_spin(groups)
        self._irreps = [point_group.irrep(g.irrep) if point_group and g.irrep else None for g in self.groups]
        vars(self).update({name: getattr(self, f"_{name}") for name in _ABILITIES if hasattr(solver, name)})

    def in_group(self, point_group: PointGroup | None) -> "GroupedSolver":
        return GroupedSolver(self.solver, self._named, point_group)

    def solve(self, hamiltonian: ActiveHamiltonian, near: ActiveState | None, tolerance: float) -> ActiveState:
        starts = near.vector.states if near and near.vector.groups == self.groups else [None] * len(self.groups)
        pairs = zip(self._hamiltonians(hamiltonian), starts, strict=True)
        return self.average([self.solver.solve(own, start, tolerance) for own, start in pairs])

    def _hamiltonians(self, hamiltonian: ActiveHamiltonian) -> list[ActiveHamiltonian]:
        return [
            replace(hamiltonian, electrons=group.electrons, weights=_normalised(group.weights), irrep=irrep)
            for group, irrep in zip(self.groups, self._irreps, strict=True)
        ]

    def parts(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState
    ) -> Iterator[tuple[ActiveHamiltonian, ActiveState]]:
        return zip(self._hamiltonians(hamiltonian), state.vector.states, strict=True)

    def _mean(self, values: Sequence[Any]) -> Any:
        return sum(sum(group.weights) * value for group, value in zip(self.groups, values, strict=True))

    def average(self, states: Sequence[ActiveState]) -> ActiveState:
        energies = {(g, k): e for g, s in enumerate(states) for k, e in enumerate(s.energies or (s.energy,))}
        # Rounded, so that round-off does not order degenerate states of different groups.
        places = tuple(sorted(energies, key=lambda place: round(energies[place] - energies[0, 0], 9)))
        pairs = zip(states, self.groups, strict=True)
        return ActiveState(
            energy=self._mean([s.energy for s in states]),
            one_rdm=self._mean([s.one_rdm for s in states]),
            two_rdm=self._mean([s.two_rdm for s in states]),
            spin_square=self._mean([s.spin_square for s in states]),
            residual=max(s.residual for s in states),
            vector=_Vector(self.groups, tuple(states), places),
            energies=tuple(energies[place] for place in places),
            irreps=tuple(states[g].irreps[k] for g, k in places) if all(s.irreps for s in states) else (),
            weights=tuple(self.groups[g].weights[k] for g, k in places),
            multiplicities=tuple(self.groups[g].multiplicity for g, _ in places),
            spin_rdm=self._mean([spin_rdm(s.one_rdm, s.two_rdm, group.multiplicity) for s, group in pairs]),
            error=self._mean([s.error for s in states]),
            figures=max(states, key=lambda s: s.error).figures,
        )

    def _lowest_roots(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, tolerance: float
    ) -> ActiveState:
        states = [self.solver.lowest_roots(*part, tolerance) for part in self.parts(hamiltonian, state)]
        unchanged = all(new is old for new, old in zip(states, state.vector.states, strict=True))
        return state if unchanged else self.average(states)

    def _response(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, accuracy: float
    ) -> Callable[[Array, Array], tuple[Array, Array]]:
        responses = [self.solver.response(*part, accuracy) for part in self.parts(hamiltonian, state)]

        def respond(one_body: Array, two_body: Array) -> tuple[Array, Array]:
            ones, twos = zip(*(response(one_body, two_body) for response in responses), strict=True)
            return self._mean(ones), self._mean(twos)

        return respond

    def _between(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, bra: int, ket: int
    ) -> tuple[Any, ...] | None:
        """The arguments for a transition density; None between different spins, where it vanishes."""
        (first, i), (second, j) = state.vector.places[bra], state.vector.places[ket]
        own, states = self._hamiltonians(hamiltonian)[first], state.vector.states
        if first == second:
            return own, states[first], i, j
        if self.groups[first].electrons != self.groups[second].electrons:
            return None
        # A solver that selects irreps keeps its roots in the rows of one array over all of them.
        return (
            own,
            replace(states[first], vector=np.array([states[first].vector[i], states[second].vector[j]])),
            0,
            1,
        )

    def _one_particle_density(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, bra: int, ket: int
    ) -> Any:
        arguments = self._between(hamiltonian, state, bra, ket)
        return self.solver.one_particle_density(*arguments) if arguments else np.zeros_like(state.one_rdm)

    def _two_particle_density(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, bra: int, ket: int
    ) -> Any:
        arguments = self._between(hamiltonian, state, bra, ket)
        return self.solver.two_particle_density(*arguments) if arguments else np.zeros_like(state.two_rdm)

    def _rotated(self, hamiltonian: ActiveHamiltonian, state: ActiveState, rotation: Array) -> _Vector:
        parts = self.parts(hamiltonian, state)
        states = tuple(part.rotated(rotation, self.solver.rotated(own, part, rotation)) for own, part in parts)
        return _Vector(self.groups, states, state.vector.places)

    def _determinants(self, hamiltonian: ActiveHamiltonian, state: ActiveState, root: int) -> Any:
        group, within = state.vector.places[root]
        return self.solver.determinants(
            self._hamiltonians(hamiltonian)[group], state.vector.states[group], within
        )

    def _root_overlaps(
        self, hamiltonian: ActiveHamiltonian, bra: ActiveState, ket: ActiveState, overlap: Array
    ) -> Array:
        blocks = {
            (g, h): self.solver.root_overlaps(own, first, second, overlap)
            for g, (own, first) in enumerate(self.parts(hamiltonian, bra))
            for h, second in enumerate(ket.vector.states)
            if self.groups[h].electrons == own.electrons
        }
        return np.array(
            [
                [blocks[g, h][i, j] if (g, h) in blocks else 0.0 for h, j in ket.vector.places]
                for g, i in bra.vector.places
            ]
        )


def _normalised(weights: Sequence[float]) -> tuple[float, ...]:
    return tuple(weight / sum(weights) if sum(weights) else 1 / len(weights) for weight in weights)


def _by_spin(groups: Sequence[Group]) -> tuple[Group, ...]:
    joined = []
    for electrons in dict.fromkeys(group.electrons for group in groups):
        lists = [group.weights for group in groups if group.electrons == electrons]
        weights = lists[0] if len(lists) == 1 else sorted((w for each in lists for w in each), reverse=True)
        joined.append(Group(electrons, tuple(weights)))
    return tuple(joined)
