"""One geometry of an optimisation: the states that are followed, and the gradient to remove."""

from dataclasses import dataclass

from flagcore import Array, CalculationError, SurfacePoint
from flagcore_nuclei.aims import Aim
from flagcore_nuclei.crossing import Cone
from flagcore_nuclei.followed import Followed, alike, follow


@dataclass(frozen=True)
class Forces:
    """A `point` with the `roots` that are followed, and the `gradient` that is to vanish, if they are there.

    That is the gradient of the last root, or with a `cone`, the one that leads to the crossing of the two.
    """

    point: SurfacePoint
    roots: tuple[int, ...]
    gradient: Array | None = None
    remarks: tuple[str, ...] = ()
    cone: Cone | None = None
    failure: str | None = None

    @property
    def energy(self) -> float:
        result = self.point.result
        return result.state_energies[self.roots[-1]] if self.roots else result.energy


def forces_at(point: SurfacePoint, roots: tuple[int, ...], before: SurfacePoint | None, aim: Aim) -> Forces:
    """Follow the `roots` of the point `before`. They are known only once the orbitals have converged."""
    result, followed, cone = point.result, Followed(roots), None
    if result.failure:
        return Forces(point, roots, failure=result.failure)
    if roots and before and point.carried_overlaps is not None:
        followed = follow(point.carried_overlaps, roots, before.result, result)
    remarks = (*followed.remarks, *filter(None, [result.jump]))
    if followed.lost:
        return Forces(point, roots, remarks=remarks)
    try:
        if roots:
            roots, cone = aim(followed, result, lambda *pair: _cone(point, *pair))
        state = roots[-1] + 1 if roots else None
        gradient = cone.seam_gradient() if cone else point.derivatives([state]).gradients[state]
    except CalculationError as error:
        return Forces(point, roots, failure=str(error))
    return Forces(point, roots, gradient, remarks, cone)


def _cone(point: SurfacePoint, lower: int, upper: int) -> Cone:
    result, states = point.result, (lower + 1, upper + 1)
    found = point.derivatives(states, [states] * (lower in alike(result, upper)))
    gap = result.state_energies[upper] - result.state_energies[lower]
    return Cone(gap, *found.gradients.values(), *found.interstate.values())
