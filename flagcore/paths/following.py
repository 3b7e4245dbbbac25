"""Which state at one geometry continues which at the one before, by the overlap of their wavefunctions."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from flagcore.base.linalg import Array
from flagcore.host.gaussians import cross_overlap, rotated_basis
from flagcore.models.casscf import state_overlaps
from flagcore.paths.continuation import carried_occupied
from flagcore.protocols.registry import registry
from flagcore.results.result import Result
from flagcore.results.spectrum import DEGENERATE
from flagcore.setup.prepared import IntegralSetup

_NEARBY = 1.5
"""In bohr. If no atom has moved further, the frame has not turned over."""
_MIXING = 1e-3
"""A smaller overlap between two states is the error of the orbitals."""
_UNLIKE = 0.25
"""A state with less weight than this in the states of another point is not among them."""


def carried_overlaps(before: Result, after: Result, setup: IntegralSetup) -> Array | None:
    """⟨I before|J after⟩; None for a single state, or if the CI solver cannot tell. `setup` is that of `after`.

    The earlier orbitals move with their atoms. Otherwise the cores alone would take most of the overlap.
    """
    if not (before.wavefunction and after.wavefunction and len(after.state_energies) > 1):
        return None
    assert before.basis and setup.basis
    centres = setup.basis.centres
    carrier = rotated_basis(setup.gaussians, before.basis, _turn(before.basis.centres, centres), centres)
    occupied = after.wavefunction.orbitals[:, : after.partition.occupied]
    overlap = carried_occupied(before, carrier, setup).T @ setup.overlap @ occupied
    return state_overlaps(after.wavefunction.solver, before.wavefunction, after.wavefunction, overlap)


def true_overlaps(before: Result, after: Result) -> Array | None:
    """The same with each set of orbitals in its own place. A single state has no sign."""
    assert before.basis and after.basis
    occupied, internal = after.partition.occupied, after.partition.internal
    old, new = (result.orbitals.coefficients[:, :occupied] for result in (before, after))
    overlap = old.T @ cross_overlap(registry().gaussian_adapter(), before.basis, after.basis) @ new
    if before.wavefunction and after.wavefunction:
        states = state_overlaps(after.wavefunction.solver, before.wavefunction, after.wavefunction, overlap)
        return abs(states) if states is not None and len(states) == 1 else states
    if after.orbitals.two_rdm is not None:
        return None
    return np.array([[abs(np.linalg.det(overlap) * np.linalg.det(overlap[:internal, :internal]))]])


def _turn(old: Array, new: Array) -> Array:
    """The rotation between two frames.

    A molecule that passes through a plane or a line fits its earlier self best if it is mirrored or turned
    over, but that would reverse the sign of some states.
    """
    old, new = old - old.mean(axis=0), new - new.mean(axis=0)
    left, _, right = np.linalg.svd(new.T @ old + 1e-9 * np.eye(3))
    rotation: Array = (left * [1, 1, np.linalg.det(left @ right)]) @ right
    turned_over = np.trace(rotation) < 1 and np.linalg.norm(new - old, axis=1).max() < _NEARBY
    return np.eye(3) if turned_over else rotation


def predecessors(overlaps: Array) -> list[int]:
    """For each new state, the earlier one that it continues, from 0."""
    from scipy.optimize import linear_sum_assignment

    return list(linear_sum_assignment(overlaps.T**2, maximize=True)[1].tolist())


def phases(overlaps: Array) -> Array:
    """The signs of the new states that make `overlaps` the least rotation among those that mix."""
    from scipy.sparse.csgraph import connected_components

    earlier, signs = np.array(predecessors(overlaps)), np.ones(len(overlaps))
    # States of different spins or symmetries pass through each other, and neither changes its sign.
    count, blocks = connected_components(abs(overlaps[earlier]) > _MIXING, directed=False)
    for own in (np.flatnonzero(blocks == block) for block in range(count)):
        signs[own] = _least_rotation(overlaps[np.ix_(np.sort(earlier[own]), own)])
    return signs


def _least_rotation(overlaps: Array) -> Array:
    earlier = predecessors(overlaps)
    signs = np.where(overlaps[earlier, range(len(earlier))] < 0, -1.0, 1.0)
    left = set(range(len(earlier)))
    while left:
        cycle = [min(left)]
        while earlier[cycle[-1]] != cycle[0]:
            cycle.append(earlier[cycle[-1]])
        left -= set(cycle)
        # A plain exchange is a reflection. States that mix past 45° have rotated, and one changes its sign.
        if len(cycle) % 2 == 0:
            signs[cycle[int(np.argmin((signs * np.diag(overlaps))[cycle]))]] *= -1
    return signs


def with_phases(result: Result, signs: Array) -> Result:
    """The result with the transition dipoles of states that have these `signs`."""
    states = [
        {**state, "transition_dipole": dipole and [float(signs[0] * sign) * x + 0 for x in dipole]}
        for state, sign in zip(result.states, signs, strict=False)
        for dipole in [state["transition_dipole"]]
    ]
    return replace(result, states=tuple(states))


def aligned_with(result: Result, before: Result) -> Result:
    """For states whose overlaps are unknown: each transition dipole on the side of that `before`."""
    new, old = (np.array([s["transition_dipole"] or [0.0] * 3 for s in r.states]) for r in (result, before))
    return with_phases(result, np.where(np.sum(new * old, axis=1) < 0, -1.0, 1.0)) if result.states else result


def order_notes(overlaps: Array, before: Result, after: Result) -> list[str]:
    """Which states have changed their order, and which are new to the average."""
    earlier, weights = predecessors(overlaps), (overlaps**2).sum(axis=0)
    old, new = np.array(before.state_energies)[earlier], after.state_energies
    # Within a degenerate level the order is round-off.
    moved = {
        state
        for a, b in combinations(np.flatnonzero(weights >= _UNLIKE).tolist(), 2)
        if min(old[a] - old[b], new[b] - new[a]) > DEGENERATE
        for state in (a, b)
    }
    changes = ", ".join(f"{earlier[k] + 1} is now {k + 1}" for k in sorted(moved) if earlier[k] != k)
    return ([f"the states change their order: {changes}"] if changes else []) + [
        f"state {k + 1} is new to the average: its weight in the states of the point before is {weights[k]:.2f}"
        for k in np.flatnonzero(weights < _UNLIKE)
    ]
