"""The lowest CI state of one spin, and its response."""

from collections.abc import Callable

import numpy as np

from flagcore import ActiveHamiltonian, ActiveState, Array, CalculationError, lowest_eigenpairs
from flagcore_pyscf.ci_operator import CiOperator
from flagcore_pyscf.threads import threads_for

_RIVAL_WINDOW = 0.05
_MAX_RIVALS = 5
_RIVAL_TOLERANCE = 3e-3
_SMALLEST_GAP = 1e-6
_PRECONDITIONER_FLOOR = 0.05
_MAX_PRODUCTS = 2000


class SpinAdaptedCi:
    """A state's `vector` holds its CSF coefficients in the first row, and its close rivals' in the others."""

    def solve(self, hamiltonian: ActiveHamiltonian, near: ActiveState | None, tolerance: float) -> ActiveState:
        operator = CiOperator(hamiltonian)
        with threads_for(operator.space.operations):
            return self._solve(operator, near, tolerance)

    def _solve(self, operator: CiOperator, near: ActiveState | None, tolerance: float) -> ActiveState:
        functions, energies, states = operator.model
        # Davidson's method never leaves a spatial symmetry, so every state that may be lowest is followed.
        rivals = min(int(np.sum(energies < energies[0] + _RIVAL_WINDOW)), _MAX_RIVALS)
        vectors = np.zeros((rivals, operator.space.basis.size))
        vectors[:, functions] = states[:, :rivals].T
        energy, residual = float(energies[0]), 0.0
        if len(functions) < operator.space.basis.size:
            starts = list(vectors)
            if near is not None:
                starts = [*near.vector, *(v for v in vectors if np.linalg.norm(near.vector @ v) < 0.7)]
                rivals = max(rivals, 1 + int(np.linalg.norm(near.vector @ vectors[0]) < 0.7))
            rivals = min(rivals, len(starts))
            pairs = lowest_eigenpairs(
                operator,
                lambda vector, value: vector / np.maximum(operator.diagonal - value, _PRECONDITIONER_FLOOR),
                starts,
                roots=rivals,
                tolerance=lambda values: _tolerances(values, tolerance),
                max_products=_MAX_PRODUCTS,
                max_space=24,
            )
            if not pairs.converged:
                raise CalculationError(f"the CI did not converge: its residual is {pairs.residuals.max():.1e}")
            vectors, energy, residual = pairs.vectors, float(pairs.values[0]), float(pairs.residuals[0])
        one_rdm, two_rdm = operator.space.densities(vectors[0])
        count = sum(operator.space.electrons)
        spin_square = float(count * (4 - count) / 4 - np.einsum("pqqp", two_rdm) / 2)
        return ActiveState(energy, one_rdm, two_rdm, spin_square, residual, vectors)

    def response(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, accuracy: float
    ) -> Callable[[Array, Array], tuple[Array, Array]]:
        operator, vector = CiOperator(hamiltonian), state.vector[0]

        def respond(one_body: Array, two_body: Array) -> tuple[Array, Array]:
            with threads_for(operator.space.operations):
                force = CiOperator(ActiveHamiltonian(one_body, two_body, hamiltonian.electrons))(vector)
                change = _resolvent(operator, state.energy, vector, force - (force @ vector) * vector, accuracy)
                return operator.space.density_change(vector, -change)

        return respond


def _tolerances(values: Array, tolerance: float) -> Array:
    """A rival only has to be known well enough to be sure that it lies higher."""
    gaps: Array = values - values[0]
    return np.clip(gaps / 4, tolerance, max(tolerance, _RIVAL_TOLERANCE))


def _resolvent(operator: CiOperator, energy: float, state: Array, force: Array, accuracy: float) -> Array:
    """Solve (H − E) x = force beside the state: at once in a small space, else by conjugate gradients."""
    functions, energies, states = operator.model
    solution = np.zeros_like(force)
    if len(functions) == len(force):
        gaps = np.maximum(energies - energy, _SMALLEST_GAP)
        solution[functions] = states @ (force[functions] @ states / gaps)
        solution -= (solution @ state) * state
        return solution
    gaps = np.maximum(operator.diagonal - energy, _PRECONDITIONER_FLOOR)
    residual, direction, previous = force, solution, 1.0
    for _ in range(_MAX_PRODUCTS):
        if np.linalg.norm(residual) <= accuracy * np.linalg.norm(force):
            break
        preconditioned = residual / gaps
        preconditioned -= (preconditioned @ state) * state
        weight = float(residual @ preconditioned)
        direction = preconditioned + weight / previous * direction
        image = operator(direction) - energy * direction
        image -= (image @ state) * state
        length = weight / max(direction @ image, _SMALLEST_GAP * direction @ direction)
        solution, residual, previous = solution + length * direction, residual - length * image, weight
    return solution
