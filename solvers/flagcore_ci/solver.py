"""The active-space solver: the lowest CI states of one spin, and optionally of one irrep."""

from typing import ClassVar

import numpy as np

from flagcore import ActiveHamiltonian, ActiveState, Array, InputError, csf_count
from flagcore_ci.davidson import capacity
from flagcore_ci.hamiltonian import CiOperator, CiSpace, ci_space, determinant_count, p_space_limit
from flagcore_ci.response import coupling, response
from flagcore_ci.roots import Roots, davidson_roots, with_skipped_roots
from flagcore_ci.spin_basis import spin_square
from flagcore_ci.warm_state import Products, WarmState


class SpinAdaptedCi:
    """Davidson full CI in CSFs.

    A state's `vector` has shape (n_roots + n_extra, n_csf); the extra roots detect crossings.
    """

    selects_states: ClassVar[bool] = True
    response = staticmethod(response)
    coupling = staticmethod(coupling)

    def memory(self, orbitals: int, electrons: tuple[int, int], roots: int) -> int:
        """Bytes for tables and work arrays over determinants, Davidson vectors, integrals and the P-space."""
        determinants = determinant_count(orbitals, electrons)
        functions = csf_count(orbitals, electrons)
        room = capacity(roots, functions)
        davidson = (2 * room + max(room, 6 * roots)) * functions
        p_space = 4 * min(determinants, p_space_limit(roots)) ** 2
        return 8 * (5 * determinants + davidson + 12 * orbitals**4 + p_space)

    def solve(self, hamiltonian: ActiveHamiltonian, near: ActiveState | None, tolerance: float) -> ActiveState:
        operator, count = CiOperator(hamiltonian), len(hamiltonian.weights)
        if count > operator.size:
            raise InputError(f"states asks for {count}, and the active space has {operator.size}")
        images = (
            near.images(hamiltonian, tolerance) if isinstance(near, WarmState) and operator.round_off else None
        )
        roots = davidson_roots(operator, count, near.vector if near else None, tolerance, images)
        # The P-space orders excited states badly. Later solutions inherit what this check finds.
        if near is None and count > 1:
            roots = with_skipped_roots(operator, count, roots, tolerance)
        return _state(operator, hamiltonian, roots)

    def lowest_roots(self, hamiltonian: ActiveHamiltonian, state: ActiveState, tolerance: float) -> ActiveState:
        operator, found = CiOperator(hamiltonian), Roots(np.array(state.energies), state.vector, state.residual)
        roots = with_skipped_roots(operator, len(hamiltonian.weights), found, tolerance)
        return state if roots is found else _state(operator, hamiltonian, roots)

    def root_overlaps(
        self, hamiltonian: ActiveHamiltonian, bra: ActiveState, ket: ActiveState, overlap: Array
    ) -> Array:
        return _space(hamiltonian).overlaps(
            bra.vector[: len(bra.energies)], ket.vector[: len(ket.energies)], overlap
        )

    def one_particle_density(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, bra: int, ket: int
    ) -> Array:
        return _space(hamiltonian).one_particle_density(state.vector[bra], state.vector[ket])

    def two_particle_density(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, bra: int, ket: int
    ) -> Array:
        return _space(hamiltonian).transition_densities(state.vector[bra], state.vector[ket])[1]

    def rotated(self, hamiltonian: ActiveHamiltonian, state: ActiveState, rotation: Array) -> Array:
        return np.array(
            [_space(hamiltonian).rotated(row, rotation) for row in state.vector[: len(state.energies)]]
        )

    def determinants(self, hamiltonian: ActiveHamiltonian, state: ActiveState, root: int) -> Array:
        return _space(hamiltonian).basis.determinants(state.vector[root])


def _space(hamiltonian: ActiveHamiltonian) -> CiSpace:
    return ci_space(len(hamiltonian.one_body), hamiltonian.electrons)


def _state(operator: CiOperator, hamiltonian: ActiveHamiltonian, roots: Roots) -> ActiveState:
    weights, products = hamiltonian.weights, None
    energies, vectors = roots.energies[: len(weights)], roots.vectors[: len(weights)]
    densities = [operator.space.densities(vector) for vector in vectors]
    if roots.pairs and operator.round_off:
        products = Products.of(hamiltonian, roots.pairs)
        # Davidson's values have the round-off of carried images in first order, and these have none.
        exact = [
            np.vdot(hamiltonian.one_body, one) + np.vdot(hamiltonian.two_body, two) / 2
            for one, two in densities
        ]
        energies = np.maximum.accumulate(exact)
    one_rdm, two_rdm = (np.tensordot(weights, np.array(parts), 1) for parts in zip(*densities, strict=True))
    irreps: tuple[int, ...] = ()
    if operator.irreps is not None:
        irreps = tuple(int(np.bincount(operator.irreps, vector**2).argmax()) for vector in vectors)
    energy, spin = float(np.dot(weights, energies)), spin_square(two_rdm, sum(operator.space.electrons))
    parts = energy, one_rdm, two_rdm, spin, roots.residual, roots.vectors, tuple(energies.tolist()), irreps
    return WarmState(*parts, products=products) if products else ActiveState(*parts)
