"""The linear response of CI states to a change of the Hamiltonian, for the CASSCF Hessian."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flagcore import ActiveHamiltonian, ActiveState, Array, CiCoupling, LinearMap
from flagcore_ci.hamiltonian import CiOperator

MAX_PRODUCTS = 2000
_SMALLEST_GAP = 1e-6
_SINGLE_PRECISION_ACCURACY = 1e-3


def project_out(roots: Array, vector: Array) -> Array:
    """The part of `vector` that is orthogonal to the orthonormal rows of `roots`."""
    return np.asarray(vector - (roots @ vector) @ roots)


def response(
    hamiltonian: ActiveHamiltonian, state: ActiveState, accuracy: float
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """The map from a change of the one- and two-electron integrals to that of the averaged density matrices."""
    operator = CiOperator(hamiltonian)
    weights, energies = np.array(hamiltonian.weights), np.array(state.energies)
    roots = state.vector[: len(weights)]
    # Two roots that mix change the average only if their weights differ. Each pair is counted once.
    differences = np.minimum(np.subtract.outer(energies, energies), -_SMALLEST_GAP)
    mixing = np.triu(np.subtract.outer(weights, weights) / differences, 1)

    def respond(one_body: Array, two_body: Array) -> tuple[Array, Array]:
        perturbation, changes = CiOperator(replace(hamiltonian, one_body=one_body, two_body=two_body)), []
        for root, weight, energy, row in zip(roots, weights, energies, mixing, strict=True):
            source = _product(perturbation, accuracy)(root)
            inside = roots @ source
            outside = _solve_response(operator, energy, roots, source - inside @ roots, accuracy)
            change = (row * inside) @ roots - weight * outside
            changes.append(operator.space.density_change(root, change, accuracy >= _SINGLE_PRECISION_ACCURACY))
        return np.sum([one for one, _ in changes], axis=0), np.sum([two for _, two in changes], axis=0)

    return respond


def coupling(hamiltonian: ActiveHamiltonian, state: ActiveState) -> CiCoupling:
    """The CI blocks of the coupled orbital-CI Hessian of a single state."""
    operator, root = CiOperator(hamiltonian), state.vector[0]
    gaps = operator.denominators(state.energy)

    def projected(vector: Array) -> Array:
        return np.asarray(operator.allowed * (vector - (vector @ root) * root))

    def residual(one_body: Array, two_body: Array, change: Array) -> Array:
        source = CiOperator(replace(hamiltonian, one_body=one_body, two_body=two_body))(root)
        return projected(source + operator(change) - state.energy * change)

    def densities(change: Array) -> tuple[Array, Array]:
        return operator.space.density_change(root, change)

    return CiCoupling(len(root), residual, densities, lambda vector: projected(projected(vector) / gaps))


def _product(operator: CiOperator, accuracy: float) -> LinearMap:
    return operator.approximate if accuracy >= _SINGLE_PRECISION_ACCURACY else operator


def _solve_response(operator: CiOperator, energy: float, roots: Array, source: Array, accuracy: float) -> Array:
    """Solve (H − E) x = source orthogonally to `roots`: in a complete P-space, or by conjugate gradients."""
    functions, energies, states = operator.p_space
    solution = np.zeros_like(source)
    if len(functions) == operator.size:
        gaps = np.maximum(energies - energy, _SMALLEST_GAP)
        solution[functions] = states @ (source[functions] @ states / gaps)
        return project_out(roots, solution)
    precondition = operator.preconditioner(energy)
    residual, direction, previous = source, solution, 1.0
    for _ in range(MAX_PRODUCTS):
        if np.linalg.norm(residual) <= accuracy * np.linalg.norm(source):
            break
        preconditioned = project_out(roots, precondition(residual))
        weight = float(residual @ preconditioned)
        direction = preconditioned + weight / previous * direction
        image = project_out(roots, _product(operator, accuracy)(direction) - energy * direction)
        length = weight / max(direction @ image, _SMALLEST_GAP * direction @ direction)
        solution, residual, previous = solution + length * direction, residual - length * image, weight
    return solution
