"""Which states a geometry optimisation follows from one step to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flagcore import DEGENERATE, Array, Result

_HELD = 0.5
"""A state with less weight than this in the states of the average has left it."""
_CLEAN = 0.9
"""With this weight in one new state, a state has passed another without mixing much."""
_MIXING = 1e-2
"""A smaller overlap with another state is that of two symmetries."""
_NEAR = 0.02
"""In Eh. A state that mixes with one this close may be falling into their intersection."""


@dataclass(frozen=True)
class Followed:
    """The `roots` from 0, and `remarks` on what has changed. The state may be `lost` from the average.

    An excited state that has `met` a lower root may not pass it.
    """

    roots: tuple[int, ...]
    remarks: tuple[str, ...] = ()
    lost: bool = False
    met: int | None = None


def alike(result: Result, root: int) -> list[int]:
    """The roots of this one's spin and imposed irrep, which are all that it can couple to."""
    kinds = [(state["multiplicity"], state["irrep"]) for state in result.states]
    return [other for other, kind in enumerate(kinds) if kind == kinds[root]]


def is_excited(result: Result, root: int) -> bool:
    """Whether it lies above the lowest level of its spin and irrep."""
    return result.state_energies[root] - result.state_energies[alike(result, root)[0]] > DEGENERATE


def continued(overlaps: Array, roots: Sequence[int]) -> tuple[tuple[int, ...], float]:
    """The new states, from 0, that are most like the earlier `roots`; and how much of those the average holds.

    Two roots are followed as a pair, because near their crossing they mix freely.
    """
    weights = overlaps[list(roots)] ** 2
    chosen = np.argsort(-weights.sum(axis=0), kind="stable")[: len(roots)]
    return tuple(sorted(chosen.tolist())), float(weights.sum(axis=1).min())


def follow(overlaps: Array, roots: tuple[int, ...], before: Result, after: Result) -> Followed:
    """The states of `after` that continue these `roots` of `before`."""
    new, held = continued(overlaps, roots)
    if held < _HELD:
        which = ("one of " if len(roots) > 1 else "") + named(roots)
        return Followed(roots, (f"{which} has left the average, which holds only {held:.2f} of it",), lost=True)
    old_kind, kind, met = alike(before, roots[-1]), alike(after, new[-1]), None
    rank = old_kind.index(roots[-1])
    if len(roots) > 1:
        if new[0] in kind and kind.index(new[1]) - kind.index(new[0]) > 1:  # only neighbours can cross
            new = kind[rank - 1], kind[rank]
    elif rank:
        mixes = max(abs(overlaps[other, new[0]]) for other in old_kind[:rank]) > _MIXING
        decays = mixes and is_excited(before, roots[0])
        if kind.index(new[0]) < rank:
            if decays and (not is_excited(after, new[0]) or overlaps[roots[0], new[0]] ** 2 < _CLEAN):
                new, met = (kind[rank],), kind[rank - 1]
        elif decays and new[0] == kind[1]:
            met = kind[0] if after.state_energies[kind[1]] - after.state_energies[kind[0]] < _NEAR else None
    remarks = []
    if new != roots:
        remarks.append(f"{named(roots)} {'are' if len(new) > 1 else 'is'} now {named(new)}")
    if (weight := (overlaps[list(roots)][:, list(new)] ** 2).sum(axis=1).min()) < _HELD:
        remarks.append(f"the states mix: only {weight:.2f} of what was followed is in {named(new)}")
    return Followed(new, tuple(remarks), met=met)


def named(roots: Sequence[int]) -> str:
    return f"state{'s' * (len(roots) > 1)} " + " and ".join(str(root + 1) for root in roots)
