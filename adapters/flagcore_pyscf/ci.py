"""The lowest CI states of one spin, and of one irrep if that is asked."""

from collections.abc import Callable
from math import comb
from typing import ClassVar

import numpy as np

from flagcore import (
    ActiveHamiltonian,
    ActiveState,
    Array,
    CalculationError,
    CiCoupling,
    InputError,
    lowest_eigenpairs,
)
from flagcore_pyscf.ci_operator import CiOperator, determinant_count
from flagcore_pyscf.ci_response import MAX_PRODUCTS, PRECONDITIONER_FLOOR, coupling, response
from flagcore_pyscf.threads import threads_for

_RIVAL_WINDOW = 0.05
_MAX_RIVALS = 4
_RIVAL_TOLERANCE = 3e-3
_ROUGH_RANGE = 3e3
"""The factor by which products in single precision can safely shrink a residual."""


class SpinAdaptedCi:
    """A state's `vector` holds the CSF coefficients of its roots in rows, and then their close rivals'."""

    selects_states: ClassVar[bool] = True

    def memory(self, orbitals: int, electrons: tuple[int, int], roots: int) -> int:
        """Tables and work arrays over the determinants, and Davidson's vectors over the CSFs."""
        determinants, (alpha, beta) = determinant_count(orbitals, electrons), electrons
        functions = determinants - (beta and comb(orbitals, alpha + 1) * comb(orbitals, beta - 1))
        return 8 * (10 * determinants + 3 * max(24, 6 * roots) * functions)

    def solve(self, hamiltonian: ActiveHamiltonian, near: ActiveState | None, tolerance: float) -> ActiveState:
        operator, weights = CiOperator(hamiltonian), np.array(hamiltonian.weights)
        if len(weights) > operator.size:
            raise InputError(f"states asks for {len(weights)}, and the active space has {operator.size}")
        with threads_for(operator.space.operations):
            energies, vectors, residual = _roots(operator, len(weights), near, tolerance)
            densities = [operator.space.densities(vector) for vector in vectors[: len(weights)]]
        one_rdm, two_rdm = (np.tensordot(weights, np.array(parts), 1) for parts in zip(*densities, strict=True))
        count, energies = sum(operator.space.electrons), energies[: len(weights)]
        spin_square = float(count * (4 - count) / 4 - np.einsum("pqqp", two_rdm) / 2)
        irreps = (
            ()
            if operator.irreps is None
            else tuple(int(np.bincount(operator.irreps, v**2).argmax()) for v in vectors[: len(weights)])
        )
        return ActiveState(
            float(weights @ energies),
            one_rdm,
            two_rdm,
            spin_square,
            residual,
            vectors,
            tuple(energies.tolist()),
            irreps,
        )

    def response(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, accuracy: float
    ) -> Callable[[Array, Array], tuple[Array, Array]]:
        return response(hamiltonian, state, accuracy)

    def coupling(self, hamiltonian: ActiveHamiltonian, state: ActiveState) -> CiCoupling:
        return coupling(hamiltonian, state)


def _roots(
    operator: CiOperator, roots: int, near: ActiveState | None, tolerance: float
) -> tuple[Array, Array, float]:
    """Energies, vectors in rows, and the largest residual among the `roots` lowest."""
    functions, energies, states = operator.model
    # Davidson's method never leaves a spatial symmetry, so all states that may be lowest are followed.
    close = int(np.sum(energies < energies[min(roots, len(energies)) - 1] + _RIVAL_WINDOW * min(roots, 3)))
    followed = min(close, roots + _MAX_RIVALS)
    vectors = np.zeros((max(followed, roots), operator.space.basis.size))
    vectors[:followed, functions] = states[:, :followed].T
    if len(functions) == operator.size:
        return energies, vectors, 0.0
    if followed < roots:
        others = np.setdiff1d(np.flatnonzero(operator.allowed), functions)
        vectors[range(followed, roots), others[np.argsort(operator.diagonal[others])[: roots - followed]]] = 1.0
    starts, followed = list(vectors), len(vectors)
    if near is not None:
        earlier = near.vector * operator.allowed
        earlier = earlier[np.linalg.norm(earlier, axis=1) > 0.5]
        new = [bool(np.linalg.norm(earlier @ vector) < 0.7) for vector in vectors]
        starts = [*earlier, *vectors[np.array(new) | (len(earlier) < roots)]]
        followed = min(max(followed, roots + sum(new[:roots])), len(starts), operator.size)
    small_correction = False

    def precondition(residual: Array, value: float) -> Array:
        # The round-off of a product counts by its weight in the answer, which a close rival can make large.
        nonlocal small_correction
        small_correction = followed == 1 and bool(np.linalg.norm(residual) < _ROUGH_RANGE * tolerance)
        return residual / np.maximum(operator.diagonal - value, PRECONDITIONER_FLOOR)

    pairs = lowest_eigenpairs(
        lambda vector: operator.rough(vector) if small_correction else operator(vector),
        precondition,
        starts,
        roots=followed,
        # A rival only has to be known well enough to be sure that it lies higher.
        tolerance=lambda values: np.clip(
            (values - values[roots - 1]) / 4, tolerance, max(tolerance, _RIVAL_TOLERANCE)
        ),
        max_products=MAX_PRODUCTS * roots,
        max_space=24,
    )
    if not pairs.converged:
        raise CalculationError(f"the CI did not converge: its residual is {pairs.residuals.max():.1e}")
    return pairs.values, pairs.vectors, float(pairs.residuals[:roots].max())
