"""Whether a step minimises one state, or closes its gap to another.

An aim is given the states that were followed, their result, and a way to compute the cone of two roots. It
returns the roots of the step, and their cone if the gap is to close.
"""

from collections.abc import Callable

from flagcore import Result
from flagcore_nuclei.crossing import Cone
from flagcore_nuclei.followed import Followed
from flagcore_nuclei.steps import Step

Cones = Callable[[int, int], Cone]
Aimed = tuple[tuple[int, ...], Cone | None]
Aim = Callable[[Followed, Result, Cones], Aimed]

_NEAR, _WITHIN_REACH = 0.03, 0.1
"""Gaps in Eh. From further off, the steepest way to close a gap is often to break a bond."""


def to_minimum(followed: Followed, result: Result, cones: Cones) -> Aimed:
    """A state that falls into an intersection is taken to its tip, where it has no gradient to follow."""
    roots = followed.roots if followed.met is None else (followed.met, *followed.roots)
    # The model of a cone is rough, so a way to the tip that has begun is not given up for its slope.
    if len(roots) > 1 and (cone := cones(*roots)).has_tip and (followed.met is None or cone.is_peaked):
        return roots, cone
    return roots[-1:], None


def to_crossing(last: Step | None, at_bottom: bool, followed: Followed, result: Result, cones: Cones) -> Aimed:
    """The upper state goes downhill until the gap is small or widens, or it is `at_bottom`."""
    lower, upper = roots = followed.roots
    gap = result.state_energies[upper] - result.state_energies[lower]
    closes = at_bottom or gap < _NEAR
    if last and not closes:
        descends = last.mode is None and result.state_energies[upper] < last.energy
        closes = last.on_seam or (descends and (last.gap or 0.0) < min(gap, _WITHIN_REACH))
    return roots, cones(lower, upper) if closes else None


def same_aim(step: Step, followed: Followed, result: Result, cones: Cones) -> Aimed:
    return followed.roots, cones(*followed.roots) if step.on_seam else None
