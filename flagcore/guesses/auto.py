"""The default guess, and the user's own pick of active orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass

from flagcore.geometry.partition import Partition
from flagcore.guesses.avas import Avas
from flagcore.guesses.context import GuessContext, relax
from flagcore.guesses.from_file import from_stored
from flagcore.guesses.hartree_fock import Canonical, determinant_start
from flagcore.guesses.uno import Uno
from flagcore.integrals.fitted import ROUGH
from flagcore.linalg import Array
from flagcore.models.canonical import describe
from flagcore.protocols.recipes import Guess


@dataclass(frozen=True)
class Auto:
    """The orbitals that came with the input, if any.

    Otherwise for ROHF `minao`, raced against `smeared` for metals; for CASSCF `uno`, or with
    `active_orbitals`, `rhf`. For several states `uno`, `rhf` and `avas` race.
    """

    def orbitals(self, context: GuessContext) -> Array:
        options = context.job.options
        if context.job.orbitals:
            return from_stored(context.job.orbitals, context)
        if options.active_space is None:
            return determinant_start(context)
        if len(options.weights) > 1 and not options.active_orbitals:
            return _raced(context)
        return (Canonical() if options.active_orbitals else Uno()).orbitals(context)


def _raced(context: GuessContext) -> Array:
    """UNO knows only what correlates the ground state, and excited states may need other orbitals."""
    guesses: list[Guess] = [Uno(), Canonical(), *([Avas()] if context.atoms else [])]
    ends = [relax(context, context.model, guess.orbitals(context), ROUGH) for guess in guesses]
    lowest = min(end.energy for end in ends)
    return describe(context.model, next(end for end in ends if end.energy < lowest + 1e-3)).coefficients


def with_active(orbitals: Array, chosen: Sequence[int], partition: Partition) -> Array:
    """Move the orbitals numbered `chosen`, from 1, into the active block. The others keep their order."""
    active = [number - 1 for number in chosen]
    others = [index for index in range(partition.size) if index not in active]
    return orbitals[:, others[: partition.internal] + active + others[partition.internal :]]
