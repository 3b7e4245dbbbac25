"""Which state at one geometry continues which at the one before, by the overlap of their wavefunctions."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from flagcore.base.linalg import Array
from flagcore.host.gaussians import rotated_basis
from flagcore.models.casscf import state_overlaps
from flagcore.paths.continuation import carried_occupied
from flagcore.results.result import Result
from flagcore.results.spectrum import DEGENERATE
from flagcore.setup.hosts import IntegralSetup

_NEARBY = 1.5
"""In bohr. If no atom has moved further, the frame has not turned over."""
_MIXING = 1e-3
"""A smaller overlap between two states is the error of the orbitals."""
_UNLIKE = 0.25
"""A state with less weight than this in the states of another point is not among them."""


def overlaps_between(before: Result, after: Result, setup: IntegralSetup) -> Array | None:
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
    model: Any = setup.plan.reported.model
    return state_overlaps(model.solver, before.wavefunction, after.wavefunction, overlap)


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


def continued(overlaps: Array, roots: Sequence[int]) -> tuple[tuple[int, ...], float]:
    """The new states, from 0, that are most like the earlier `roots`; and how much of those the average holds.

    Two roots are followed as a pair, because near their crossing they mix freely.
    """
    weights = overlaps[list(roots)] ** 2
    chosen = np.argsort(-weights.sum(axis=0), kind="stable")[: len(roots)]
    return tuple(sorted(chosen.tolist())), float(weights.sum(axis=1).min())


def _predecessors(overlaps: Array) -> list[int]:
    from scipy.optimize import linear_sum_assignment

    return list(linear_sum_assignment(overlaps.T**2, maximize=True)[1].tolist())


def phases(overlaps: Array) -> Array:
    """The signs of the new states that make `overlaps` the least rotation among those that mix."""
    from scipy.sparse.csgraph import connected_components

    earlier, signs = np.array(_predecessors(overlaps)), np.ones(len(overlaps))
    # States of different spins or symmetries pass through each other, and neither changes its sign.
    count, blocks = connected_components(abs(overlaps[earlier]) > _MIXING, directed=False)
    for own in (np.flatnonzero(blocks == block) for block in range(count)):
        signs[own] = _least_rotation(overlaps[np.ix_(np.sort(earlier[own]), own)])
    return signs


def _least_rotation(overlaps: Array) -> Array:
    earlier = _predecessors(overlaps)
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
    """The result with the couplings and transition dipoles of states that have these `signs`."""
    states = [
        {**state, "transition_dipole": dipole and [float(signs[0] * sign) * x + 0 for x in dipole]}
        for state, sign in zip(result.states, signs, strict=True)
        for dipole in [state["transition_dipole"]]
    ]
    return with_coupling_phases(replace(result, states=tuple(states)), signs)


def with_coupling_phases(result: Result, signs: Array) -> Result:
    return _signed(result, [signs[c["states"][0] - 1] * signs[c["states"][1] - 1] for c in result.couplings])


def aligned_with(result: Result, before: Result) -> Result:
    """For states whose overlaps are unknown: each dipole and coupling on the side of that `before`."""
    new, old = (np.array([s["transition_dipole"] or [0.0] * 3 for s in r.states]) for r in (result, before))
    if result.states:
        result = with_phases(result, np.where(np.sum(new * old, axis=1) < 0, -1.0, 1.0))
    pairs = zip(result.couplings, before.couplings, strict=False)
    signs = [-1 if np.vdot(a["interstate"], b["interstate"]) < 0 else 1 for a, b in pairs]
    return _signed(result, signs) if before.couplings else result


def _signed(result: Result, signs: Sequence[float]) -> Result:
    couplings = [
        {**each, **{key: sign * each[key] for key in ("vector", "interstate") if each[key] is not None}}
        for each, sign in zip(result.couplings, signs, strict=True)
    ]
    return replace(result, couplings=tuple(couplings))


def order_notes(overlaps: Array, before: Result, after: Result) -> list[str]:
    """Which states have changed their order, and which are new to the average."""
    earlier, weights = _predecessors(overlaps), (overlaps**2).sum(axis=0)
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
