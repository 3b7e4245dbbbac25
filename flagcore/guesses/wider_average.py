"""A start for an average whose last root has a rival: the orbitals of the average that has both.

Orbitals favour the states that they were optimised for, so each choice of states can be a minimum.
"""

from dataclasses import replace

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.guesses.helpers import relax
from flagcore.guesses.whole_shells import point_group
from flagcore.host.fitted import ROUGH
from flagcore.models.methods import Casscf
from flagcore.protocols.recipes import GuessContext
from flagcore.protocols.registry import registry

_RIVAL = 0.15
"""In Eh: about what a state can gain on another from orbitals of its own."""
_MOST_ORBITALS = 10
"""Up to here the time and memory of a further root do not matter."""


def wider_start(context: GuessContext, orbitals: Array) -> Array | None:
    """From `orbitals`, with one more root of each spin; None unless such a root lies near the last one."""
    job, options = context.job, context.job.options
    if context.partition.active > _MOST_ORBITALS or not registry().is_default("active_space_solver", options):
        return None
    if point_group(context):  # one more root would split a degenerate set
        return None
    spins = job.multiplicities
    groups = [{"multiplicity": spin, "roots": spins.count(spin) + 1} for spin in dict.fromkeys(spins)]
    try:
        wider = replace(job, keywords={**job.keywords, "states": groups}).options
        model = Casscf().model(context.integrals, context.host.electrons, context.partition.size, wider)
    except InputError:  # the space has no further state
        return None
    context.tally[context.label] += 1
    energies, end = model.wavefunction(model.evaluate(orbitals)).energies, 0
    for group in groups:
        end += group["roots"]
        if energies[end - 1] - energies[end - 2] < _RIVAL:
            return relax(context, model, orbitals, ROUGH).point
    return None
