"""The default guess, and the user's own pick of active orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flagcore.base.elements import valence_shell
from flagcore.base.linalg import Array
from flagcore.guesses.avas import Avas
from flagcore.guesses.baseline import Baseline, propose_baseline
from flagcore.guesses.configuration_average import average_start
from flagcore.guesses.from_file import from_stored
from flagcore.guesses.hartree_fock import Canonical, determinant_start
from flagcore.guesses.helpers import lowest_of, relax
from flagcore.guesses.metal_shell import shell_start
from flagcore.guesses.smeared import Smeared
from flagcore.guesses.uno import natural_orbitals, undecided
from flagcore.guesses.wider_average import wider_start
from flagcore.host.fitted import ROUGH
from flagcore.job.job import AVERAGED_METHODS
from flagcore.job.partition import Partition
from flagcore.models.canonical import describe
from flagcore.protocols.recipes import GuessContext

_BROKEN = 0.3
_APART = 1e-3


@dataclass(frozen=True)
class Auto:
    """The orbitals that came with the input, if any.

    Otherwise for ROHF `minao`, or for metals the better of it and `smeared`. For CASSCF `uno`, or with
    `active_orbitals`, `rhf`. `uno` is compared with `rhf` and `avas` for several states, with `avas` for
    metals, and with `smeared` where bonds are broken. A short search follows for open d or f shells, and for an
    `irrep`. An average over the d or f shell of one metal ion starts from that shell.
    """

    def orbitals(self, context: GuessContext) -> Array:
        options = context.job.options
        if context.job.orbitals:
            return from_stored(context.job.orbitals, context)
        if options.active_space is None:
            return determinant_start(context)
        if options.active_orbitals:
            return Canonical().orbitals(context)
        if (shell := shell_start(context)) is not None:
            return shell
        if context.job.method in AVERAGED_METHODS:
            return average_start(context)
        natural, occupations = natural_orbitals(context)
        others: list[Array] = []
        # UNO knows only what correlates the ground state, and excited states may need other orbitals.
        # With an irrep, these are compared later, on the model that has the symmetry.
        if averaged := len(options.weights) > 1 and not options.names_irreps:
            others.append(Canonical().orbitals(context))
        # Where UHF leaves orbitals open, MP2 prefers the ligands' to a metal's empty d orbitals.
        metal = any(valence_shell(symbol)[1] in "df" for symbol in context.job.molecule.symbols)
        if context.atoms and (averaged or (metal and undecided(occupations) and not options.names_irreps)):
            others.append(Avas().from_hartree_fock(context))
        # Where bonds are broken, UHF has a minimum for each way to couple the fragments' spins.
        alpha, beta = context.host.electrons
        broken = np.sum(abs(occupations - 1) < _BROKEN) > alpha - beta
        if context.atoms and broken and not (options.names_irreps and len(options.weights) > 1):
            others.append(Smeared().orbitals(context))
        if not others:
            return natural
        starts = natural, *others
        best = lowest_of(ends := [relax(context, context.model, start, ROUGH) for start in starts])
        propose_baseline(context, Baseline(next(s for s, end in zip(starts, ends, strict=True) if end is best)))
        # Guesses that end apart show that the average has several minima.
        several = averaged and max(end.energy for end in ends) > best.energy + _APART
        if several and (wider := wider_start(context, best.point)) is not None:
            best = lowest_of([best, relax(context, context.model, wider, ROUGH)])
        return describe(context.model, best).coefficients


def with_active(orbitals: Array, chosen: Sequence[int], partition: Partition) -> Array:
    """Move the orbitals numbered `chosen`, from 1, into the active block. The others keep their order."""
    active = [number - 1 for number in chosen]
    others = [index for index in range(partition.size) if index not in active]
    return orbitals[:, others[: partition.internal] + active + others[partition.internal :]]
