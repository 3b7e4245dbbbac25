"""Geometry optimisation, as a caller of `flagcore.Surface`. geomeTRIC takes the steps."""

from flagcore import Factories, hookimpl


def _optimize() -> object:
    """Optimise a geometry: a minimum of any state, or the crossing of two.

    Move the nuclei to a minimum, or to the lowest point of a crossing, with geomeTRIC.
    States are counted at the input's geometry, and then followed by their overlap.
    """
    from flagcore_nuclei.command import Optimize

    return Optimize()


def _optimise() -> object:
    """The same as `optimize`."""
    return _optimize()


@hookimpl
def flagcore_commands() -> Factories:
    return {"optimize": _optimize, "optimise": _optimise}
