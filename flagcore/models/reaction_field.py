"""The CI in equilibrium with a solvent.

The reaction field of the active electrons adds ½ γRγ to the energy, with R_tuvw the solvent's part of (tu|vw).
The states are then eigenvectors for the one-electron operator h + Rγ.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flagcore.base.errors import CalculationError
from flagcore.base.linalg import Array, norm
from flagcore.base.subspace import diis_weights
from flagcore.host.pair_integrals import pair_integrals
from flagcore.host.solvated import Reaction
from flagcore.protocols.integrals import ActiveHamiltonian, ActiveSpaceSolver, ActiveState

_MAX_ITERATIONS = 60
_MEMORY = 2**26
Response = Callable[[Array, Array], tuple[Array, Array]]


def active_reaction(reaction: Reaction, active: Array) -> Array:
    """R_tuvw."""
    return np.tensordot(active, pair_integrals(active, active, active, reaction, memory=_MEMORY), (0, 0))


def equilibrium(
    solver: ActiveSpaceSolver,
    hamiltonian: ActiveHamiltonian,
    tensor: Array,
    near: ActiveState | None,
    tolerance: float,
) -> tuple[ActiveState, Array]:
    """The states, and the γ whose field they are in. What that lacks of their own counts as residual."""
    # h holds the field of the nuclei and the inactive electrons, so γ = 0 would stand for a highly charged ion.
    size = len(hamiltonian.one_body)
    density = near.one_rdm if near else np.eye(size) * sum(hamiltonian.electrons) / size
    for _ in range(_MAX_ITERATIONS):
        source, one_body = density, hamiltonian.one_body + np.tensordot(tensor, density)
        near = solver.solve(replace(hamiltonian, one_body=one_body), near, tolerance)
        density = near.one_rdm
        # The field's trace only shifts all energies.
        change = np.tensordot(tensor, density - source)
        if (error := norm(change - np.trace(change) / size * np.eye(size))) < _attainable(near, tolerance):
            break
    assert near
    return replace(near, residual=max(near.residual, error)), source


def _attainable(state: ActiveState, tolerance: float) -> float:
    return max(tolerance, state.residual) if state.error else tolerance


def equilibrium_response(respond: Response, tensor: Array, accuracy: float) -> Response:
    """The response of the CI, with that of the solvent to the change of γ."""

    def solvated(one_body: Array, two_body: Array) -> tuple[Array, Array]:
        field, fields, errors = np.zeros_like(one_body), [], []
        for _ in range(_MAX_ITERATIONS):
            change = respond(one_body + field, two_body)
            fields.append(np.tensordot(tensor, change[0]))
            errors.append((fields[-1] - field).ravel())
            if norm(errors[-1]) <= accuracy * norm(one_body) + 1e-14:
                return change
            field = np.tensordot(diis_weights(np.array(errors)), fields, 1)
        raise CalculationError("the response of the solvent did not converge")

    return solvated
