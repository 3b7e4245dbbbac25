"""When a geometry optimisation cannot go on, and what is to be said of where it has ended."""

from collections.abc import Sequence

import numpy as np

from flagcore import ELECTRON_VOLT, Job, bond_ratios, symmetry_operations
from flagcore_nuclei.followed import named
from flagcore_nuclei.steps import Step
from flagcore_nuclei.target import Target

_LOSSES = 3
"""A step that loses the state may only have been too long, so it is taken back, but not for ever."""
_NO_PULL = 1e-3
"""In 1/bohr. A force this small beside the gap means that no motion narrows it."""
_AT_THE_TIP, _GAIN, _UPHILL = 1e-3, 1e-6, 0.02
"""In Eh: the gap at which an intersection is reached; the least descent from a saddle; a climb worth a note."""
_BROKEN = 1.4
"""A distance, in units of the longest bond."""


def dead_end(steps: Sequence[Step], job: Job, target: Target, stuck: bool) -> str | None:
    """Why there can be no further step. An optimiser that is `stuck` cannot take its last one back."""
    last, losses = steps[-1], sum(step.gradient is None for step in steps)
    if last.gradient is None:
        gives_up = stuck or losses >= _LOSSES
        return f"step {last.number}: {last.notes[0]}; raise 'states' to follow it further" if gives_up else None
    gap, accepted = last.gap or 0.0, [step for step in steps if step.accepted]
    if last.on_seam and last.accepted and not target.crossing:
        lower, upper = last.roots
        # Unequal weights make the orbitals jump at the tip.
        if gap < _AT_THE_TIP or len(set(job.options.weights)) > 1:
            return (
                f"{named([upper])} falls into an intersection with "
                f"{named([lower])} before any minimum; "
                f"--crossing {lower + 1},{upper + 1} finds its lowest point from here"
            )
    if (
        last.on_seam
        and last.number > 1
        and (last.largest_force or 0.0) < _NO_PULL * gap > _NO_PULL * target.thresholds.gap
    ):
        return "the states avoid each other here, and no motion narrows their gap"
    if last.become_lowest and last.accepted:
        crossed = next(step for step in accepted if step.become_lowest)
        if _operations(job, last) < _operations(job, crossed) or last.is_saddle:
            return (
                f"the state became the lowest at step {crossed.number}, by a crossing that only "
                "the symmetry allowed, and without that it falls into the ground state; 'irrep' would keep it"
            )
    return None


def _operations(job: Job, step: Step) -> int:
    return len(symmetry_operations(job.molecule.at(step.geometry)))


def is_worth_leaving(steps: Sequence[Step], step: Step) -> bool:
    """Whether it is a saddle, and not one to which the way down from another has merely led back."""
    earlier = [s for s in steps[: step.number] if s.is_saddle and s.on_seam == step.on_seam]
    return step.is_saddle and all(step.energy < saddle.energy - _GAIN for saddle in earlier)


def closing_notes(steps: Sequence[Step], end: Step, job: Job, target: Target, group: str | None) -> list[str]:
    notes, symbols = [], job.molecule.symbols
    broken = (bond_ratios(symbols, steps[0].geometry) < 1) & (bond_ratios(symbols, end.geometry) > _BROKEN)
    if bonds := [f"{symbols[a]}{a + 1}-{symbols[b]}{b + 1}" for a, b in np.argwhere(np.triu(broken))]:
        notes.append(
            f"{', '.join(bonds)} {'are' if len(bonds) > 1 else 'is'} bonded at the start, and not at the end"
        )
    if (climb := end.energy - steps[0].energy) > _UPHILL:
        notes.append(
            f"the crossing lies {climb * ELECTRON_VOLT:.2f} eV above the upper state at the start; "
            "another start may find a lower one"
        )
    if end.is_saddle:
        cause = (
            "which no step leaves for a lower point"
            if target.displace
            else "which a run that may displace it leaves"
        )
        notes.append(f"the geometry is a saddle, with a curvature of {end.curvature:.1e} Eh/bohr², {cause}")
    if group and group != "C1":
        notes.append(
            f"the nuclei kept {group} symmetry, in the test of the curvature too: a lower geometry may break it"
        )
    return notes
