"""A start without any SCF for a state average over the d or f shell of one metal ion.

The free atom's shell, projected on the basis, is the active space. The other orbitals are ordered by the Fock
matrix of the free atoms and filled from below. That matrix also tells how many electrons the ligands take.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flagcore.base.elements import atomic_number, valence_shell
from flagcore.base.errors import InputError
from flagcore.base.linalg import Array, completed, eigenorbitals
from flagcore.guesses.baseline import Baseline, propose_baseline
from flagcore.guesses.helpers import atomic_host, cached, labelled_orbitals, relax
from flagcore.guesses.simple import atomic_fock
from flagcore.host.fitted import ROUGH
from flagcore.job.job import AVERAGED_METHODS
from flagcore.job.molecule import Molecule
from flagcore.models.canonical import describe
from flagcore.protocols.recipes import GuessContext

_CORES = {(3, "d"): 18, (4, "d"): 36, (4, "f"): 54, (5, "d"): 68, (5, "f"): 86, (6, "d"): 100}
"""The electrons below each valence shell."""
_FULL_SHELLS = (30, 48, 80)
"""Zinc, cadmium and mercury, which count as part of the ligands."""
_LOWEST_EMPTY = -0.05
"""In Eh. Among neutral atoms, a ligand's level that lies deeper than this may not stay empty."""
_LEAST_GAP, _CLEARLY_WIDER = 0.15, 1.5
_BOND_GAP = 0.5
"""In Eh: how far the shell is taken to lie above a donor's lone pair."""
_OCCUPIED_IN_ATOMS = 0.5
_LEAST_OXIDATION = 2
"""Below it the outer s orbital may hold electrons, which only an SCF can tell."""
_SAME_SPAN, _MOSTLY = 0.999, 0.5
"""Least squared cosines of principal angles."""
COVALENT = 0.1
"""The least part of a d orbital that stays active. Its bond to a soft ligand may take most: gold(III) chloride
leaves 0.2. An orbital that gives way to a ligand's leaves next to nothing.
"""


@dataclass(frozen=True)
class MetalShell:
    """The shell `label` with its `electrons`, and the `orbitals` ordered inactive, shell, virtual.

    `size` is that of the shell, or twice that with the second shell, which then follows the first.
    """

    label: str
    electrons: int
    oxidation_state: int
    size: int
    orbitals: Array


@dataclass(frozen=True)
class Dropped:
    """Why the rule does not serve a job about the shell `label`; `by_design` if it is not for such jobs."""

    label: str
    reason: str
    by_design: bool = False

    def __str__(self) -> str:
        return f"the rule for a metal's shell was dropped for '{self.label}': {self.reason}"


def shell_start(context: GuessContext, labels: Sequence[str] = ()) -> Array | None:
    """The roughly optimised orbitals; None if the active space is not the shell, or does not stay so."""
    found = relaxed_shell(context, tuple(labels), context.job.options.active_space)
    if not isinstance(found, tuple):
        return None
    shell, end = found
    propose_baseline(context, Baseline(shell.orbitals, labels=tuple(labels) or (shell.label,)))
    return end


@cached
def relaxed_shell(
    context: GuessContext, labels: tuple[str, ...], space: tuple[int, int] | None
) -> tuple[MetalShell, Array] | Dropped | None:
    """The shell, and its orbitals after a rough optimisation of the context's model, which has this `space`."""
    if space is None:
        return None
    if not isinstance(shell := metal_shell(context, labels, space[1]), MetalShell):
        return shell
    if shell.electrons != space[0]:
        return Dropped(
            shell.label, f"closed-shell ligands leave it {shell.electrons} electrons, not {space[0]}"
        )
    end = describe(context.model, relax(context, context.model, shell.orbitals, ROUGH)).coefficients
    targets = labelled_orbitals(context, (shell.label,))
    if (weight := _least_weight(context, targets, end[:, context.partition.slices[1]])) > COVALENT:
        return shell, end
    # A ligand may be a radical. A bare ion's count is beyond doubt, and the run keeps the shell that was named.
    if labels and _is_bare(context.job.molecule):
        return shell, shell.orbitals
    lost = f"one of its orbitals ends only {weight:.0%} active"
    return Dropped(shell.label, f"with {shell.electrons} electrons the lowest states are not its own: {lost}")


def metal_shell(context: GuessContext, labels: Sequence[str], size: int) -> MetalShell | Dropped | None:
    """The metal's valence shell or double shell, if that has `size` orbitals and is what any `labels` name."""
    options, symbol = context.job.options, _only_metal(context.job.molecule)
    if not (symbol and context.atoms) or size not in ((width := shell_width(context)), 2 * width):
        return None
    own = tuple(_label(symbol, n) for n in range(size // width))
    try:
        targets = labelled_orbitals(context, own)
    except InputError:  # the basis lacks the shell, or a core potential holds it
        return None
    named = labelled_orbitals(context, tuple(labels)) if labels else targets
    if not named.shape[1] == targets.shape[1] == size or _least_weight(context, targets, named) < _SAME_SPAN:
        return None
    # There it matters which of the orbitals are occupied.
    if len(options.weights) == 1 and context.job.method not in AVERAGED_METHODS:
        return Dropped(own[0], "it is for an average, and the job has one state", by_design=True)
    if options.names_irreps or options.occupations:
        return Dropped(own[0], "it is for an average without irreps or fixed occupations", by_design=True)
    if isinstance(filled := _filled(context, symbol), str):
        return Dropped(own[0], filled)
    electrons, inactive, shell, virtual = filled
    oxidation_state, spin = _valence_electrons(symbol) - electrons, context.job.molecule.multiplicity
    if oxidation_state < _LEAST_OXIDATION:
        return Dropped(
            own[0], f"at oxidation state {oxidation_state:+d} the outer s orbital may hold electrons"
        )
    if spin - 1 > min(electrons, 2 * width - electrons):
        return Dropped(
            own[0],
            f"closed-shell ligands leave it {electrons} electrons, which cannot have multiplicity {spin}",
        )
    if size > width:
        overlaps = targets.T @ context.integrals.overlap @ virtual
        virtual = eigenorbitals(virtual, -overlaps.T @ overlaps)[1]
    return MetalShell(own[0], electrons, oxidation_state, size, np.hstack([inactive, shell, virtual]))


def shell_width(context: GuessContext) -> int:
    """The number of orbitals in the shell of the only metal, or else 0."""
    symbol = _only_metal(context.job.molecule)
    return 0 if symbol is None else 5 if valence_shell(symbol)[1] == "d" else 7


def _only_metal(molecule: Molecule) -> str | None:
    metals = [
        symbol
        for atom, symbol in enumerate(molecule.symbols)
        if atom not in molecule.ghosts
        and valence_shell(symbol)[1] in "df"
        and atomic_number(symbol) not in _FULL_SHELLS
    ]
    return metals[0] if len(metals) == 1 else None


def _is_bare(molecule: Molecule) -> bool:
    return len(molecule.symbols) - len(molecule.ghosts) == 1


def _label(symbol: str, above: int = 0) -> str:
    level, letter = valence_shell(symbol)
    return f"{symbol} {level + above}{letter}"


def _valence_electrons(symbol: str) -> int:
    return atomic_number(symbol) - _CORES[valence_shell(symbol)]


@cached
def _filled(context: GuessContext, symbol: str) -> tuple[int, Array, Array, Array] | str:
    """The electrons that are left for the shell and the three blocks of orbitals, or why that is unclear."""
    molecule, total = context.job.molecule, sum(context.host.electrons)
    targets = labelled_orbitals(context, (_label(symbol),))
    shell, rest = np.hsplit(completed(targets, context.basis, context.integrals.overlap), [targets.shape[1]])
    fock, coupling = (rest.T @ atomic_fock(context) @ other for other in (rest, shell))
    levels, orbitals = _ligand_levels(context, symbol, rest, fock)
    if _is_bare(molecule):
        electrons = _valence_electrons(symbol) - round(molecule.charge)
        if not 0 < electrons < 2 * shell.shape[1]:
            return f"the charge leaves {electrons} electrons for it and the outer s orbital"
        pairs: int | str = (total - electrons) // 2
    elif isinstance(pairs := _pairs(context, symbol, levels, orbitals), str):
        # Being orthogonal to the shell lifts the lone pairs of strong donors, such as cyanide, into the gap.
        # Their bond to the shell, in second order, brings them down again.
        levels, orbitals = _ligand_levels(context, symbol, rest, fock - coupling @ coupling.T / _BOND_GAP)
        pairs = _pairs(context, symbol, levels, orbitals)
    if isinstance(pairs, str):
        return pairs
    return total - 2 * pairs, orbitals[:, :pairs], shell, orbitals[:, pairs:]


def _pairs(context: GuessContext, symbol: str, levels: Array, orbitals: Array) -> int | str:
    """The number of levels under the widest gap above a bound one, if one gap is clearly the widest."""
    total, full = sum(context.host.electrons), 2 * shell_width(context)
    # An ion in a core potential may have no level below the gap, and in a minimal basis none above.
    edges = np.concatenate([[-10.0], levels, [10.0]])
    gaps = [
        (edges[pairs + 1] - edges[pairs], pairs)
        for pairs in range(len(levels) + 1)
        if 0 <= total - 2 * pairs <= min(_valence_electrons(symbol), full) and edges[pairs] < 0
    ]
    (widest, pairs), (second, _), *_ = sorted([*gaps, (0.0, 0), (0.0, 0)], reverse=True)
    if widest < max(_LEAST_GAP, _CLEARLY_WIDER * second):
        return "no gap among the ligands' levels is clearly the widest, so the oxidation state is in doubt"
    if not 0 < total - 2 * pairs < full:
        return f"closed-shell ligands leave it {'full' if total > 2 * pairs else 'empty'}"
    if edges[pairs + 1] < _LOWEST_EMPTY and not _is_outer_shell(context, symbol, orbitals[:, [pairs]]):
        return "a bound level of the ligands would stay empty, so the oxidation state is in doubt"
    return pairs


def _ligand_levels(context: GuessContext, symbol: str, space: Array, fock: Array) -> tuple[Array, Array]:
    """The levels and orbitals of a Fock matrix in `space`, on the scale of a molecule without point charges."""
    levels, orbitals = eigenorbitals(space, fock)
    if not context.job.options.point_charges:
        return levels, orbitals
    levels = levels - _potential_energy(context, symbol)
    # A diffuse function may reach beyond a cage of negative charges, or to a positive one. It is no ligand's.
    density = atomic_host(context, "avas").atomic_density()
    stray = ((density.T @ context.integrals.overlap @ orbitals) ** 2).sum(axis=0) < _OCCUPIED_IN_ATOMS
    levels[stray] = np.maximum(levels[stray], 0.0)
    order = np.argsort(levels, kind="stable")
    return levels[order], orbitals[:, order]


def _potential_energy(context: GuessContext, symbol: str) -> float:
    """Of an electron at the metal among the point charges, which shift all levels by about that much."""
    molecule, charges = context.job.molecule, np.reshape(context.job.options.point_charges, (-1, 4))
    atom = next(k for k, each in enumerate(molecule.symbols) if each == symbol and k not in molecule.ghosts)
    charges = charges[charges[:, 0] != 0]
    return -float(charges[:, 0] @ (1 / np.linalg.norm(charges[:, 1:] - molecule.geometry[atom], axis=1)))


def _is_outer_shell(context: GuessContext, symbol: str, orbital: Array) -> bool:
    """Whether it is mostly the metal's outer s orbital, or a d orbital above an f shell.

    An ion leaves those.
    """
    level, letter = valence_shell(symbol)
    shells = [f"{level + 1}s"] if letter == "d" else [f"{level + 2}s", f"{level + 1}d"]
    try:
        outer = labelled_orbitals(context, tuple(f"{symbol} {shell}" for shell in shells))
    except InputError:
        return False
    return _least_weight(context, orbital, outer) > _MOSTLY


def _least_weight(context: GuessContext, targets: Array, space: Array) -> float:
    """The smallest part of any combination of `targets` that lies in `space`. Both are orthonormal."""
    return float(np.linalg.svd(targets.T @ context.integrals.overlap @ space, compute_uv=False)[-1] ** 2)
