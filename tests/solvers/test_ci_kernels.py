"""The CI's products and density matrices, compiled and not, against PySCF's over determinants."""

import numpy as np
import pytest
from pyscf import ao2mo
from pyscf.fci import cistring, direct_spin1

from flagcore import ActiveHamiltonian
from flagcore.base.resources import controlled_threads
from flagcore_ci import compiled, spin_basis
from flagcore_ci.hamiltonian import CiOperator, ci_space
from flagcore_ci.native import KERNEL
from flagcore_ci.solver import SpinAdaptedCi
from flagcore_ci.strings import strings

# Every spin up to a quintet; empty and full strings; and more empty orbitals than fit a vector or a tile.
SPACES = [
    (1, (1, 1)),
    (3, (1, 0)),
    (3, (3, 0)),
    (3, (3, 3)),
    (4, (2, 0)),
    (9, (4, 0)),
    (4, (4, 1)),
    (5, (3, 2)),
    (6, (3, 3)),
    (6, (4, 2)),
    (7, (4, 1)),
    (7, (6, 2)),
    (8, (3, 3)),
    (10, (2, 1)),
    (11, (2, 2)),
    (11, (3, 1)),
    (12, (1, 1)),
    (18, (1, 1)),
]


@pytest.fixture(params=["compiled", "in pieces", "substitute"])
def route(request, monkeypatch):
    if request.param == "substitute":
        monkeypatch.setenv("FLAGCORE_KERNELS", "0")
    elif not KERNEL.available:
        pytest.skip("the kernels are not built")
    monkeypatch.setattr(compiled, "_SINGLE_PRECISION_DETERMINANTS", 0)
    if request.param == "in pieces":
        monkeypatch.setattr(compiled, "_TASK_OPERATIONS", 100)
        for name, value in {"_PIECE": 50, "_LEAST_CONFIGURATIONS": 1, "_WORTH_KERNEL": 0}.items():
            monkeypatch.setattr(spin_basis, name, value)
    ci_space.cache_clear()
    yield request.param
    ci_space.cache_clear()


def random_problem(size, electrons):
    random = np.random.default_rng(0)
    one, two = (random.standard_normal((n, n)) for n in (size, size * (size + 1) // 2))
    integrals = one + one.T, ao2mo.restore(1, two + two.T, size)
    operator = CiOperator(ActiveHamiltonian(*integrals, electrons))
    return integrals, operator, random.standard_normal((2, operator.size))


def assert_close(found, expected, digits):
    assert np.linalg.norm(found - expected) <= 10.0**-digits * np.linalg.norm(expected)


@pytest.mark.parametrize("size, count", [(1, 0), (1, 1), (7, 3), (6, 6), (63, 2), (63, 62)])
def test_strings_are_in_pyscfs_order(size, count):
    assert np.array_equal(strings(size, count), cistring.make_strings(range(size), count))


@pytest.mark.parametrize("size, electrons", SPACES)
def test_products_are_pyscfs(route, size, electrons):
    integrals, operator, (vector, _) = random_problem(size, electrons)
    basis, absorbed = operator.space.basis, direct_spin1.absorb_h1e(*integrals, size, electrons, 0.5)
    expected = basis.functions(direct_spin1.contract_2e(absorbed, basis.determinants(vector), size, electrons))
    assert_close(operator(vector), expected, 12)
    assert_close(operator.approximate(vector), expected, 6)


@pytest.mark.parametrize("order", [2, 8])
@pytest.mark.parametrize("size, electrons", [(6, (3, 3)), (7, (4, 3)), (7, (4, 2)), (10, (2, 2)), (11, (2, 1))])
def test_products_skip_other_irreps_only_where_the_vector_has_none(route, size, electrons, order):
    """The integrals have no symmetry, so the image has every irrep."""
    integrals, plain, (vector, _) = random_problem(size, electrons)
    labels = tuple(np.random.default_rng(1).integers(order, size=size).tolist())
    operator = CiOperator(ActiveHamiltonian(*integrals, electrons, orbital_irreps=labels))
    for irrep in np.unique(operator.irreps)[-2:]:
        pure = vector * (operator.irreps == irrep)
        assert (operator._sector(pure, 0.0) == (labels, irrep)) is (route != "substitute")
        for mixed in (pure, pure + 1e-10 * vector, pure + 1e-5 * vector):
            assert_close(operator(mixed), expected := plain(mixed), 12)
            assert_close(operator.approximate(mixed), expected, 6)


@pytest.mark.parametrize("size, electrons", SPACES)
def test_density_matrices_are_pyscfs(route, size, electrons):
    _, operator, (bra, ket) = random_problem(size, electrons)
    space = operator.space
    for left, found, digits in (
        (ket, space.densities(ket), 12),
        (bra, space.transition_densities(bra, ket), 12),
        (bra, space.transition_densities(bra, ket, rough=True), 5),
    ):
        one, two = direct_spin1.trans_rdm12(*map(space.basis.determinants, (left, ket)), size, electrons)
        assert_close(found[0], one.T, digits)
        assert_close(found[1], two, digits)
    assert_close(space.one_particle_density(bra, ket), one.T, 12)


@pytest.mark.parametrize("size, electrons", SPACES)
def test_the_diagonal_and_the_p_space_are_parts_of_the_hamiltonian(route, size, electrons):
    _, operator, (vector, _) = random_problem(size, electrons)
    functions, energies, states = operator.p_space
    inside = np.zeros_like(vector)
    inside[functions] = vector[functions]
    assert_close(states @ (energies * (vector[functions] @ states)), operator(inside)[functions], 11)
    assert_close(states**2 @ energies, operator.diagonal[functions], 11)
    last = np.eye(1, operator.size, operator.size - 1)[0]
    assert operator.diagonal[-1] == pytest.approx(operator(last)[-1], abs=1e-11)


@pytest.mark.parametrize("electrons", [(3, 3), (4, 2)])
def test_threads_change_no_digit(route, electrons):
    _, operator, (bra, ket) = random_problem(7, electrons)
    found = []
    for threads in (1, 3):
        with controlled_threads(threads):
            found.append((operator(ket), operator.space.transition_densities(bra, ket)[1]))
    assert all(map(np.array_equal, *found)) or not isinstance(operator.space.kernels, compiled.CompiledKernels)


@pytest.mark.parametrize("electrons, roots", [((3, 3), 1), ((4, 3), 3), ((4, 2), 2)])
def test_round_off_reaches_no_root(route, electrons, roots):
    """From a cold start the corrections are large, so single precision alone would stop near 10⁻⁷."""
    (one_body, two_body), _, _ = random_problem(7, electrons)
    integrals = np.diag(np.arange(7.0)) + one_body / 10, two_body / 30
    hamiltonian = ActiveHamiltonian(*integrals, electrons, (1 / roots,) * roots)
    state, basis = SpinAdaptedCi().solve(hamiltonian, None, 1e-10), ci_space(7, electrons).basis
    absorbed = direct_spin1.absorb_h1e(*integrals, 7, electrons, 0.5)
    for energy, vector in zip(state.energies, map(basis.determinants, state.vector), strict=False):
        image = direct_spin1.contract_2e(absorbed, vector, 7, electrons)
        assert np.linalg.norm(image - energy * vector) < 1.1e-10
        assert energy == pytest.approx(np.vdot(vector, image), abs=1e-12)
