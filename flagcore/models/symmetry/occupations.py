"""How many internal and active orbitals each irrep has. No rotation changes that, so it is chosen apart."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.job.partition import Partition
from flagcore.models.symmetry.adapted_basis import Labels, SymmetryAdaptedBasis
from flagcore.protocols.model import Orbitals

IrrepOccupations = tuple[tuple[int, int], ...]
"""Internal and active orbitals, for each irrep in the group's order."""
_States = frozenset[tuple[int, int]]
"""Pairs of an irrep and a number of open shells."""


@dataclass(frozen=True)
class AllowedOccupations:
    """The patterns that a job allows. `electrons` are the active ones.

    `states` has the irrep, or None, and the number of unpaired electrons for each kind of state that is asked
    for.
    """

    sectors: SymmetryAdaptedBasis
    partition: Partition
    electrons: int
    states: tuple[tuple[int | None, int], ...]
    fixed: Mapping[int, tuple[int, int]]

    def __post_init__(self) -> None:
        self.symmetrise(np.hstack(list(self.sectors.bases.values())))

    def pattern(self, point: Array) -> IrrepOccupations:
        labels, (i, a, _) = self.sectors.labels(point), self.partition.slices
        return tuple(
            (int(np.sum(labels[i] == irrep)), int(np.sum(labels[a] == irrep))) for irrep in self.sectors.bases
        )

    def symmetrise(self, point: Array) -> Array:
        """The symmetry-adapted orbitals, in an allowed pattern, that are nearest to any orbitals."""
        partition, sc = self.partition, self.sectors.overlap @ point
        # The slope keeps the order within a block, and so tells which orbitals are at its edge.
        shells = partition.shells or (partition.active,)
        middle = np.linspace(0.6, 1.4, len(shells)) if partition.shells else [1.0]
        heights = np.repeat([0.0, *middle, 2.0], [partition.internal, *shells, partition.external])
        heights += 0.02 * np.arcsinh(
            np.arange(partition.size) - (partition.internal + partition.occupied - 1) / 2
        )
        levels, columns = [], []
        for basis in self.sectors.bases.values():
            overlaps = basis.T @ sc
            values, vectors = np.linalg.eigh((overlaps * heights) @ overlaps.T)
            levels.append(values)
            columns.append(basis @ vectors)
        order = np.argsort(np.concatenate(levels), kind="stable")
        ordered = np.hstack(columns)[:, order]
        best = self._cheapest(self.sectors.labels(ordered), np.concatenate(levels)[order], 1, 1)
        best = best or self._cheapest(
            self.sectors.labels(ordered), np.concatenate(levels)[order], 1, partition.occupied
        )
        if not best:
            names = [self.sectors.group.irreps[irrep] for irrep, _ in self.states if irrep is not None]
            wanted = f"a state {' and one '.join(dict.fromkeys(names))}" if names else "these occupations"
            raise InputError(
                f"no {partition.internal} inactive and {partition.active} active orbitals give {wanted}"
                + (" with these occupations" if self.fixed and names else "")
            )
        return self.arranged(ordered, best[0])

    def alternatives(self, orbitals: Orbitals, count: int) -> list[IrrepOccupations]:
        """Nearby patterns, by rising sum of orbital energies."""
        return self._cheapest(self.sectors.labels(orbitals.coefficients), orbitals.energies, count, 1)

    def arranged(self, point: Array, pattern: IrrepOccupations) -> Array:
        """Symmetry-adapted orbitals sorted into the blocks as `pattern` says, each irrep's in their order."""
        labels, blocks = self.sectors.labels(point), np.full(self.partition.size, 2)
        for irrep, (internal, active) in zip(self.sectors.bases, pattern, strict=True):
            own = np.flatnonzero(labels == irrep)
            blocks[own[:internal]], blocks[own[internal : internal + active]] = 0, 1
        return point[:, np.argsort(blocks, kind="stable")]

    def _cheapest(self, labels: Labels, levels: Array, count: int, reach: int) -> list[IrrepOccupations]:
        """The `count` irrep occupations with the lowest sum of `levels`, by dynamic programming over irreps.

        Each irrep gains or loses at most `reach` inactive and `reach` + 1 active orbitals.
        """
        partition = self.partition
        spare = min(self.electrons, 2 * partition.active - self.electrons)
        named = [(irrep, unpaired) for irrep, unpaired in self.states if irrep is not None]
        high_spin = all(unpaired == partition.active for _, unpaired in self.states)

        @cache
        def made(states: _States, irrep: int, active: int) -> _States:
            opens = [active] if high_spin else range(active + 1)
            return frozenset(
                (state ^ irrep * (n % 2), total + n)
                for state, total in states
                for n in opens
                if total + n <= spare
            )

        choices = [self._choices(labels, irrep, reach) for irrep in self.sectors.bases]
        # From the last irrep back: the counts after each from which the later ones can still fill the blocks.
        viable = [{(partition.internal, partition.active)}]
        for own in choices[:0:-1]:
            viable.insert(0, {(i - d, a - s) for i, a in viable[0] for d, s in own if i >= d and a >= s})
        # A key has the internal and active orbitals so far, and the states that those can make.
        Key = tuple[int, int, _States]
        ways: dict[Key, list[tuple[float, IrrepOccupations]]] = {(0, 0, frozenset({(0, 0)})): [(0.0, ())]}
        for irrep, own, counts in zip(self.sectors.bases, choices, viable, strict=True):
            sums = np.concatenate([[0.0], np.cumsum(levels[labels == irrep])])
            grown: dict[Key, list[tuple[float, IrrepOccupations]]] = defaultdict(list)
            for d, s in own:
                cost = float(sums[d] + sums[d + s])
                for (internals, actives, states), partial in ways.items():
                    if (internals + d, actives + s) in counts:
                        grown[internals + d, actives + s, made(states, irrep, s) if named else states] += [
                            (c + cost, (*p, (d, s))) for c, p in partial
                        ]
            ways = {key: sorted(partial)[:count] for key, partial in grown.items()}
        wanted = [{(irrep, n) for n in range(unpaired, spare + 1, 2)} for irrep, unpaired in named]
        whole = [
            way
            for (_, _, states), partial in ways.items()
            if all(states & each for each in wanted)
            for way in partial
        ]
        return [pattern for _, pattern in sorted(whole)[:count]]

    def _choices(self, labels: Labels, irrep: int, reach: int) -> list[tuple[int, int]]:
        """The numbers of internal and active orbitals that an irrep may have."""
        internal, active = (int(np.sum(labels[block] == irrep)) for block in self.partition.slices[:2])
        near = product(
            range(max(internal - reach, 0), internal + reach + 1),
            range(max(active - reach - 1, 0), active + reach + 2),
        )
        size = int(np.sum(labels == irrep))
        return [(d, s) for d, s in ([self.fixed[irrep]] if irrep in self.fixed else near) if d + s <= size]
