import numpy as np
import pytest
from pyscf import ao2mo, fci, mcscf, scf

import flagcore
from flagcore import ActiveHamiltonian
from flagcore_ci.hamiltonian import CiOperator
from flagcore_ci.native import KERNEL
from flagcore_ci.solver import SpinAdaptedCi
from flagcore_ci.spin_basis import SpinBasis
from support import WATER, assert_confirmed, job, lowest_of_spin, pyscf_molecule

SPACES = [
    (1, (1, 0)),
    (2, (1, 1)),
    (3, (3, 3)),
    (4, (2, 0)),
    (5, (3, 2)),
    (6, (4, 2)),
    (7, (3, 3)),
    (7, (4, 3)),
]


def random_hamiltonian(size, electrons, seed=0):
    random = np.random.default_rng(seed)
    factors = random.standard_normal((size * (size + 1) // 2,) * 2) / size
    return ActiveHamiltonian(
        np.diag(np.arange(size) * 0.3), ao2mo.restore(1, factors @ factors.T / 3, size), electrons
    )


@pytest.mark.parametrize("size, electrons", SPACES)
def test_functions_are_orthonormal_and_pure_in_spin(size, electrons):
    basis, spin = SpinBasis(size, electrons), (electrons[0] - electrons[1]) / 2
    vector = np.random.default_rng(0).standard_normal(basis.size)
    determinants = basis.determinants(vector)
    assert np.allclose(basis.functions(determinants), vector)
    assert np.allclose(fci.spin_op.contract_ss(determinants, size, electrons), spin * (spin + 1) * determinants)


@pytest.mark.parametrize("size, electrons", SPACES)
def test_the_lowest_state_of_the_spin_is_found(size, electrons):
    hamiltonian, spin = random_hamiltonian(size, electrons), (electrons[0] - electrons[1]) / 2
    state = SpinAdaptedCi().solve(hamiltonian, None, 1e-8)
    expected = lowest_of_spin(hamiltonian.one_body, hamiltonian.two_body, size, electrons)[0]
    from_densities = (
        np.vdot(hamiltonian.one_body, state.one_rdm) + np.vdot(hamiltonian.two_body, state.two_rdm) / 2
    )
    assert [state.energy, from_densities] == pytest.approx([expected] * 2, abs=1e-10)
    assert state.spin_square == pytest.approx(spin * (spin + 1), abs=1e-10)


def test_a_warm_start_does_not_cling_to_a_state_that_another_symmetry_has_crossed():
    """Without two-electron terms each determinant is an eigenstate, so Davidson's method cannot leave one."""
    solver, zero = SpinAdaptedCi(), np.zeros((7,) * 4)
    before = solver.solve(ActiveHamiltonian(np.diag([0, 1, 2, 3, 4, 5, 6.0]), zero, (4, 3)), None, 1e-8)
    after = solver.solve(ActiveHamiltonian(np.diag([0, 1, 2, 4, 3, 5, 6.0]), zero, (4, 3)), before, 1e-8)
    assert after.energy == pytest.approx(9)


def test_singlet_oxygen_does_not_fall_to_the_triplet():
    singlet, triplet = (job("O 0 0 0; O 0 0 2.3", "casscf", "6-31g", 0, m, active_space=[8, 6]) for m in (1, 3))
    result = flagcore.run(singlet)
    assert_confirmed(singlet, result)
    assert result.orbitals.properties["spin_square"] == pytest.approx(0, abs=1e-9)
    assert result.energy > flagcore.run(triplet).energy + 0.02


def test_a_singlet_of_16_in_16_fits_in_20_gb():
    assert SpinAdaptedCi().memory(16, (8, 8), 1) < 18e9


def test_a_hopeless_active_space_is_refused():
    with pytest.raises(flagcore.InputError, match="determinants"):
        SpinAdaptedCi().solve(random_hamiltonian(20, (10, 10)), None, 1e-3)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_single_precision_products_cost_no_accuracy(tolerance):
    field = scf.RHF(pyscf_molecule(job(WATER, "rhf", "6-31g"))).run()
    space = mcscf.CASCI(field, 10, 8)
    hamiltonian = ActiveHamiltonian(space.get_h1eff()[0], ao2mo.restore(1, space.get_h2eff(), 10), (4, 4))
    operator, state = CiOperator(hamiltonian), SpinAdaptedCi().solve(hamiltonian, None, tolerance)
    root = state.vector[0]
    image = operator(root)
    error = np.linalg.norm(operator.approximate(root) - image)
    assert error < 1e-4 and (error > 0) == KERNEL.available
    assert np.linalg.norm(image - state.energy * root) < 1.1 * tolerance
    assert state.energy == pytest.approx(root @ image, abs=1e-3 * tolerance + 1e-12)
