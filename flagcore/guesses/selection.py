"""The size of an active space, from AVAS labels or from natural occupations.

Each rule looks at the orbitals that the job's guess builds on, so that the guess then makes those active.
"""

from dataclasses import dataclass, replace

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array, eigenorbitals
from flagcore.guesses.avas import Avas, default_labels, quoted
from flagcore.guesses.baseline import Baseline
from flagcore.guesses.excitations import excitation_densities
from flagcore.guesses.from_file import FromFile
from flagcore.guesses.hartree_fock import hartree_fock
from flagcore.guesses.metal_shell import Dropped, MetalShell, metal_shell, relaxed_shell, shell_width
from flagcore.guesses.uno import FRACTIONAL, mp2_natural_orbitals, uhf_natural_orbitals
from flagcore.guesses.whole_shells import point_group, splits_a_shell, with_partners
from flagcore.host.fitted import ROUGH
from flagcore.host.stored_orbitals import one_set
from flagcore.job.basis import StoredOrbitals
from flagcore.job.partition import Partition
from flagcore.job.states import csf_count, spin_electrons
from flagcore.models.methods import Casscf
from flagcore.protocols.recipes import GuessContext
from flagcore.protocols.registry import registry

SELECTING_GUESSES = ("auto", "uno", "avas", "file")
_LEAST_WEIGHT = 0.2
"""The part of an orbital that must lie in the labelled ones, as in PySCF's AVAS, or in the excitations."""
_DEGENERATE = 0.98
_CORRELATED = 0.03
"""An MP2 occupation. A π* orbital has about 0.04, and a σ* orbital under 0.02."""
_WINDOW = f"between {FRACTIONAL} and {2 - FRACTIONAL}"


@dataclass(frozen=True)
class Selection:
    """`electrons` in `orbitals`, the `reason` in words, and the `baseline` of which that speaks.

    `of_ground_state` says that no excited state had a part in it.
    """

    electrons: int
    orbitals: int
    reason: str
    baseline: Baseline | None = None
    of_ground_state: bool = False


def select(context: GuessContext) -> Selection:
    """The active space for the job's guess. Of the context's model, only the number of orbitals is read."""
    job = context.job
    guess = registry().create("guess", job.options.guess)
    if isinstance(guess, Avas):
        return _from_labels(context, guess)
    if isinstance(guess, FromFile):
        return _from_stored(context, guess.stored(context))
    if job.orbitals and job.options.guess["name"] == "auto":
        return _from_stored(context, job.orbitals)
    return _from_uhf(context)


def _from_stored(context: GuessContext, stored: StoredOrbitals) -> Selection:
    assert context.gaussians
    occupations = one_set(context.gaussians, stored, context.host.electrons).occupations
    return _not_empty(_from_occupations(context, occupations, stored.origin))


def _from_uhf(context: GuessContext) -> Selection:
    orbitals, occupations = uhf_natural_orbitals(context)
    ground = _from_occupations(context, occupations, "UHF")
    ground = replace(ground, baseline=Baseline(orbitals, "UHF"), of_ground_state=True)
    ground = _in_whole_shells(context, ground, occupations)
    if _holds_the_states(context, ground):
        return ground
    too_small = f"UHF gives [{ground.electrons}, {ground.orbitals}], which cannot hold the states"
    lack = too_small if ground.orbitals else ground.reason
    if isinstance(shell := _from_shell(context, (), shell_width(context)), Selection):
        if _holds_the_states(context, shell):
            return replace(shell, reason=f"{lack}, and {shell.reason}")
    elif shell and not shell.by_design:
        lack += f", and {shell}"
    return _from_excitations(context, ground, lack) or _not_empty(ground)


def _from_occupations(context: GuessContext, occupations: Array, source: str) -> Selection:
    distances = np.minimum(occupations, 2 - occupations)
    # UHF's occupations come in pairs that add up to 2. Rounding keeps a pair together at the threshold.
    active = distances.round(8) > FRACTIONAL
    if not active.any():
        return Selection(0, 0, f"{source} has no natural occupation {_WINDOW}")
    electrons = sum(context.host.electrons) - 2 * int(np.sum(~active & (occupations > 1)))
    listed = " ".join(f"{value:.3f}" for value in np.sort(occupations[active])[::-1])
    reason = f"{source} has the natural occupations {listed} {_WINDOW}"
    if not active.all():
        reason += f", and the others are within {max(distances[~active].max(), 1e-4):.4f} of 0 or 2"
    return Selection(electrons, int(active.sum()), reason)


def _not_empty(selection: Selection) -> Selection:
    if not selection.orbitals:
        raise InputError(
            f"active_space 'auto' is empty: {selection.reason}. "
            "Give the size, or name atomic orbitals with AVAS labels"
        )
    return selection


def _from_excitations(context: GuessContext, ground: Selection, lack: str) -> Selection | None:
    """The `ground` state's orbitals, those that MP2 correlates most, and those of the lowest excitations."""
    assert ground.baseline
    (alpha, beta), overlap, known = context.host.electrons, context.integrals.overlap, None
    for count, density in excitation_densities(context):
        if known is None:
            natural, occupations = mp2_natural_orbitals(context)
            pairs = min(int(np.sum(occupations[alpha:] > _CORRELATED)), beta)
            own = ground.baseline.orbitals[:, _partition(context, ground).slices[1]]
            known = np.hstack([own, natural[:, beta - pairs : alpha + pairs]])
        weight = overlap @ (density + known @ known.T) @ overlap
        doubly, singly, empty = np.hsplit(hartree_fock(context, ROUGH).coefficients, [beta, alpha])
        holes, doubly = eigenorbitals(doubly, doubly.T @ weight @ doubly)
        particles, empty = eigenorbitals(empty, -empty.T @ weight @ empty)
        full, vacant = int(np.sum(holes > _LEAST_WEIGHT)), int(np.sum(-particles > _LEAST_WEIGHT))
        reason = (
            f"{lack}; so the orbitals of the {f'{count} lowest states' if count > 1 else 'lowest state'} of "
            f"CIS are active, with any pair that MP2 occupies by over {_CORRELATED} "
            f"({_by_occupation(full, alpha - beta, vacant)})"
        )
        start = Baseline(np.hstack([doubly, singly, empty]), "that choice", is_start=True)
        found = Selection(2 * full + alpha - beta, full + alpha - beta + vacant, reason, start)
        if _holds_the_states(context, found := _in_whole_shells(context, found)):
            return found
    return None


def _from_shell(context: GuessContext, labels: tuple[str, ...], size: int) -> Selection | Dropped | None:
    if not isinstance(shell := metal_shell(context, labels, size), MetalShell):
        return shell
    start, space = shell.orbitals, (shell.electrons, size)
    try:
        job = context.job.with_active_space(*space)
        model = Casscf().model(context.integrals, context.host.electrons, context.partition.size, job.options)
    except InputError:  # the states do not fit, which the set-up of this size will say
        pass
    else:
        if not isinstance(found := relaxed_shell(replace(context, job=job, model=model), labels, space), tuple):
            return found
    reason = (
        f"the {size} orbitals of {quoted(labels or (shell.label,))} hold {shell.electrons} electrons beside "
        f"closed-shell ligands, which is oxidation state +{shell.oxidation_state}"
    )
    return Selection(*space, reason, Baseline(start, labels=labels or (shell.label,)))


def _from_labels(context: GuessContext, guess: Avas) -> Selection:
    """The orbitals that are like the labelled ones, and every singly occupied one."""
    targets, labels = guess.targets(context), guess.named or default_labels(context)
    count, named = targets.shape[1], quoted(labels)
    if not count:
        raise InputError("active_space 'auto' is empty: the basis has no valence shell for AVAS")
    if isinstance(shell := _from_shell(context, guess.named, count), Selection):
        return shell
    alpha, beta = context.host.electrons
    overlaps = targets.T @ context.integrals.overlap @ hartree_fock(context, ROUGH).coefficients
    weights = [np.linalg.eigvalsh(block.T @ block) for block in np.hsplit(overlaps, [beta, alpha])]
    ranked = np.sort(np.concatenate([weights[0], weights[2], [0.0]]))[::-1]
    taken = int(np.sum(ranked > _LEAST_WEIGHT))
    # A degenerate set is taken whole, although rough orbitals split it a little.
    while taken and ranked[taken] > _DEGENERATE * ranked[taken - 1]:
        taken += 1
    doubly, empty = (int(np.sum(weights[block] > ranked[taken])) for block in (0, 2))
    singly = alpha - beta
    if not (singly or (doubly and empty)):
        kind, lacking = ("doubly occupied", "empty") if doubly else ("empty", "occupied")
        raise InputError(
            f"active_space 'auto' has nothing to correlate: the orbitals most like {named} are all {kind}. "
            f"Add labels for {lacking} orbitals, such as those of the bonded atoms, or give the size"
            + (f"; {shell}" if shell else "")
        )
    reason = (
        f"the Hartree-Fock orbitals with over {_LEAST_WEIGHT:.0%} of {named} are active "
        f"({_by_occupation(doubly, singly, empty)}), and the next has {abs(ranked[taken]):.0%}"
    )
    if unlike := int(np.sum(weights[1] < _LEAST_WEIGHT)):
        reason += f"; {unlike} singly occupied {'has' if unlike == 1 else 'have'} less, but must be active"
    baseline = Baseline(guess.from_hartree_fock(context), labels=labels)
    found = Selection(2 * doubly + singly, doubly + singly + empty, reason, baseline)
    # Labels that name a part of a shell mean just that. Nor was an unlabelled orbital's partner named.
    if not unlike and (group := point_group(context)) and not splits_a_shell(group, targets):
        found = _in_whole_shells(context, found)
    if shell and not (shell.by_design and found.orbitals == count):
        return replace(found, reason=f"{found.reason}; {shell}")
    return found


def _in_whole_shells(context: GuessContext, found: Selection, occupations: Array | None = None) -> Selection:
    """With the degenerate partners of its orbitals, which have these `occupations`, or those of ROHF."""
    assert found.baseline
    orbitals, partition = found.baseline.orbitals, _partition(context, found)
    if not ((group := point_group(context)) and splits_a_shell(group, orbitals[:, partition.slices[1]])):
        return found
    if occupations is None:
        occupations = np.sum(
            [np.arange(partition.size) < n for n in context.host.electrons], axis=0, dtype=float
        )
    orbitals, whole = with_partners(group, orbitals, occupations, partition)
    electrons = sum(context.host.electrons) - 2 * whole.internal
    if (added := whole.active - partition.active) <= 0 or not 0 < electrons < 2 * whole.active:
        return found
    partners = f"{added} more complete{'s' * (added == 1)} their degenerate shells"
    baseline = replace(found.baseline, orbitals=orbitals, name="that choice", is_start=True)
    return Selection(electrons, whole.active, f"{found.reason}; {partners}", baseline, found.of_ground_state)


def _holds_the_states(context: GuessContext, selection: Selection) -> bool:
    spins = context.job.multiplicities
    pairs = {spin: spin_electrons(selection.electrons, spin) for spin in set(spins)}
    return selection.orbitals > 0 and all(
        pair[1] >= 0 and csf_count(selection.orbitals, pair) >= spins.count(spin)
        for spin, pair in pairs.items()
    )


def _partition(context: GuessContext, selection: Selection) -> Partition:
    inactive = (sum(context.host.electrons) - selection.electrons) // 2
    return Partition(inactive, selection.orbitals, context.partition.size - inactive - selection.orbitals)


def _by_occupation(doubly: int, singly: int, empty: int) -> str:
    counts = {"doubly occupied": doubly, "singly occupied": singly, "empty": empty}
    return ", ".join(f"{number} {kind}" for kind, number in counts.items() if number)
