"""The distinct minima found so far."""

from dataclasses import dataclass, field, replace
from typing import Self

from flagcore.base.linalg import Array
from flagcore.models.canonical import describe
from flagcore.optimise.saddles import Tested
from flagcore.protocols.model import EnergyModel, Evaluation, Orbitals
from flagcore.results.comparison import compare

SAME_MINIMUM = 5e-6
"""Loosely converged copies of one minimum, related by a symmetry of the molecule, agree to this."""
NEARBY = 1e-3
"""Points whose energies differ by more are not worth comparing."""


@dataclass(frozen=True)
class EndPoint:
    """A converged point, and the test of its curvature if it has had one."""

    energy: float
    gradient_norm: float
    orbitals: Orbitals
    hits: int = 1
    tested: Tested | None = None

    @classmethod
    def at(
        cls, model: EnergyModel, evaluation: Evaluation, hits: int = 1, tested: Tested | None = None
    ) -> Self:
        return cls(evaluation.energy, evaluation.gradient_norm, describe(model, evaluation), hits, tested)


@dataclass
class MinimaPool:
    """Distinct `minima`, sorted by energy. `overlap` is that of their basis."""

    overlap: Array
    minima: list[EndPoint] = field(default_factory=list)

    def add(self, found: EndPoint) -> None:
        for index, known in enumerate(self.minima):
            gap = abs(found.energy - known.energy)
            if gap < SAME_MINIMUM or (
                gap < NEARBY and compare(known.orbitals, found.orbitals, self.overlap).same
            ):
                # Keeping the older of two near-equals stops round-off from choosing between them.
                kept = found if found.energy < known.energy - SAME_MINIMUM else known
                self.minima[index] = replace(kept, hits=known.hits + found.hits)
                break
        else:
            self.minima.append(found)
        self.minima.sort(key=lambda minimum: minimum.energy)
