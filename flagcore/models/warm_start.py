"""The state of an inexact CI as the start of a later one: in other active orbitals, or after a restart."""

from dataclasses import fields
from typing import Any

import numpy as np

from flagcore.base.linalg import Array, nearest_orthogonal, norm
from flagcore.models.state_groups import GroupedSolver
from flagcore.protocols.integrals import ActiveHamiltonian, ActiveSpaceSolver, ActiveState
from flagcore.protocols.probing import supports
from flagcore.protocols.states import RotatingSolver

_SAME_GAUGE = 1e-3


def in_gauge(
    solver: ActiveSpaceSolver, hamiltonian: ActiveHamiltonian, state: ActiveState, overlap: Array
) -> ActiveState:
    """`state` for active orbitals that have this `overlap` ⟨old|new⟩ with its own, and may be mixed anew."""
    rotation = nearest_orthogonal(overlap)
    if norm(rotation - np.eye(len(rotation))) < _SAME_GAUGE or not supports(solver, RotatingSolver):
        return state
    return state.rotated(rotation, solver.rotated(hamiltonian, state, rotation))


def stored_state(solver: ActiveSpaceSolver, state: ActiveState) -> dict[str, Any]:
    """As a table, which is plain if the solver's vector is."""
    if isinstance(solver, GroupedSolver):
        return {"groups": [stored_state(solver.solver, part) for part in state.vector.states]}
    return {field.name: getattr(state, field.name) for field in fields(ActiveState)}


def restored_state(solver: ActiveSpaceSolver, table: dict[str, Any]) -> ActiveState:
    if isinstance(solver, GroupedSolver):
        return solver.average([restored_state(solver.solver, part) for part in table["groups"]])
    return ActiveState(**table)
