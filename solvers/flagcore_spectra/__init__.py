"""Properties of excited states."""

from flagcore import Factories, Property, hookimpl

__all__: list[str] = []


def transition_orbitals() -> Property:
    """Natural transition orbitals of each excited state, with their weights and a label such as n→π*."""
    from flagcore_spectra.transitions.analysis import TransitionOrbitals

    return TransitionOrbitals()


@hookimpl
def flagcore_properties() -> Factories:
    return {"transition_orbitals": transition_orbitals}
