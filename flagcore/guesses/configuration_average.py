"""The default start for an average over all configurations of a shell."""

from flagcore.base.linalg import Array
from flagcore.guesses.avas import Avas
from flagcore.guesses.hartree_fock import Canonical
from flagcore.guesses.helpers import lowest_of, relax
from flagcore.guesses.smeared import Smeared
from flagcore.guesses.whole_shells import point_group
from flagcore.host.fitted import ROUGH
from flagcore.models.canonical import describe
from flagcore.models.symmetry.shells import whole_shell_starts
from flagcore.protocols.host import GaussianHost
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import GuessContext

_CANDIDATES = 3


def average_start(context: GuessContext) -> Array:
    """The lowest of a few rough optimisations. An atom's start from whole shells, and so stay spherical."""
    molecule, starts = context.job.molecule, list[Array]()
    if context.atoms:
        starts.append(Smeared().orbitals(context))
    if starts and len(molecule.symbols) == 1 and supports(context.host, GaussianHost) and context.gaussians:
        if group := point_group(context):
            starts = (
                whole_shell_starts(starts[0], context.partition, group.generators(starts[0]), _CANDIDATES)
                or starts
            )
    else:
        starts += [guess.orbitals(context) for guess in (Canonical(), Avas())[: 2 if context.atoms else 1]]
    return describe(
        context.model, lowest_of([relax(context, context.model, start, ROUGH) for start in starts])
    ).coefficients
