"""The values of `goal` that come with flagcore."""

from flagcore.protocols.host import Host
from flagcore.protocols.requirements import Requires


class MinimumGoal:
    """Converge, test the Hessian, and leave saddles downhill."""

    tests_curvature, solver, searches = True, "auto", False
    index: int | None = 0


class StationaryGoal(MinimumGoal):
    """Only converge."""

    tests_curvature, index = False, None


class LowestGoal(MinimumGoal):
    """Search among the minima, from many starts."""

    searches, requires = True, Requires(needs=(Host,))
