"""The record of a geometry optimisation's steps, as a result's history and as XYZ frames."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flagcore import BOHR, Array, Molecule
from flagcore_nuclei.followed import named

_NOISE = 1e-4
"""In Eh/bohr²: the error of a curvature by differences."""


@dataclass(frozen=True, kw_only=True)
class Step:
    """One geometry; step 0 is the input's. The fields are the keys of a checkpoint of format 1.

    `roots` are the states that are followed, from 0, and `energy` is that of the last. `gradient` is what is to
    vanish, and None where the state was lost. A `displaced` step leaves a saddle. While it is `descending`, the
    upper of two roots is minimised, and not their crossing, whose cone has that `stiffness`.
    An excited state may have `become_lowest`. A step
    that has converged gets its lowest `curvature`, with that `mode`.
    """

    number: int
    geometry: Array
    energy: float
    state_energies: tuple[float, ...]
    roots: tuple[int, ...]
    gradient: Array | None
    iterations: int
    notes: tuple[str, ...]
    displaced: bool = False
    accepted: bool = True
    descending: bool = False
    become_lowest: bool = False
    stiffness: Array | None = None
    curvature: float | None = None
    mode: Array | None = None

    @property
    def on_seam(self) -> bool:
        return len(self.roots) > 1 and not self.descending

    @property
    def is_saddle(self) -> bool:
        """The force that is left bends the Cartesian curvature by about its own size."""
        return self.curvature is not None and self.curvature < -_NOISE - (self.largest_force or 0.0)

    @property
    def gap(self) -> float | None:
        if len(self.roots) < 2:
            return None
        return abs(self.state_energies[self.roots[1]] - self.state_energies[self.roots[0]])

    @property
    def largest_force(self) -> float | None:
        """On one atom."""
        return None if self.gradient is None else float(np.linalg.norm(self.gradient, axis=1).max())

    def as_dict(self) -> dict[str, Any]:
        return {
            "step": self.number,
            "energy": self.energy,
            "states": [root + 1 for root in self.roots],
            "state_energies": list(self.state_energies),
            "gap": self.gap,
            "largest_force": self.largest_force,
            "lowest_curvature": self.curvature,
            "accepted": self.accepted,
            "iterations": self.iterations,
            "notes": list(self.notes),
            "geometry": self.geometry.tolist(),
        }

    def __str__(self) -> str:
        parts = [f"step {self.number}: {self.energy:.10f} Eh"]
        if self.roots:
            parts.append(named(self.roots))
        if self.gap is not None:
            parts.append(f"gap {self.gap:.1e} Eh")
        if self.largest_force is not None:
            parts.append(f"force {self.largest_force:.1e}")
        marks = {"downhill": self.descending, "displaced": self.displaced, "taken back": not self.accepted}
        return ", ".join(parts + [word for word, holds in marks.items() if holds])


def xyz_frame(molecule: Molecule, geometry: Array, comment: str) -> str:
    """With the charge and the multiplicity in the form that the XYZ reader takes."""
    rows = [
        f"{symbol:<2}" + "".join(f" {x:16.10f}" for x in position)
        for symbol, position in zip(molecule.symbols, (geometry * BOHR).round(10) + 0, strict=True)
    ]
    state = f"charge={molecule.charge} multiplicity={molecule.multiplicity}"
    return "\n".join([str(len(rows)), f"{comment}; {state}", *rows, ""])
