"""Solutions that follow one another carry Hc along, and are as good as those that do not."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import ao2mo
from pyscf.fci import direct_spin1

from flagcore import ActiveHamiltonian
from flagcore_ci import compiled, davidson
from flagcore_ci.hamiltonian import CiOperator, ci_space
from flagcore_ci.native import KERNEL
from flagcore_ci.solver import SpinAdaptedCi

pytestmark = pytest.mark.skipif(not KERNEL.available, reason="the kernel is not built")
SOLVER = SpinAdaptedCi()


@pytest.fixture(autouse=True)
def exact_products(monkeypatch):
    """Single precision in a small space; and a list that grows with each product in double precision."""
    calls, product = [], CiOperator.__call__
    monkeypatch.setattr(compiled, "_SINGLE_PRECISION_DETERMINANTS", 0)
    monkeypatch.setattr(CiOperator, "__call__", lambda *arguments: calls.append(1) or product(*arguments))
    ci_space.cache_clear()
    yield calls
    ci_space.cache_clear()


def ring(electrons, roots, distortion=0.0, seed=0):
    """Seven sites in their Hückel orbitals. Without a `distortion` many states are degenerate."""
    neighbours = np.roll(np.eye(7), 1, 0)
    levels, orbitals = np.linalg.eigh(-0.2 * (neighbours + neighbours.T))
    one, two = (distortion * np.random.default_rng(seed).standard_normal((n, n)) for n in (7, 28))
    repulsion = 0.3 * np.einsum("ip,iq,ir,is->pqrs", *[orbitals] * 4) + ao2mo.restore(1, two + two.T, 7) / 5
    return ActiveHamiltonian(np.diag(levels) + one + one.T, repulsion, electrons, (1 / roots,) * roots)


def assert_solved(hamiltonian, state, tolerance):
    space = 7, hamiltonian.electrons
    absorbed = direct_spin1.absorb_h1e(hamiltonian.one_body, hamiltonian.two_body, *space, 0.5)
    for energy, vector in zip(
        state.energies, map(ci_space(*space).basis.determinants, state.vector), strict=False
    ):
        image = direct_spin1.contract_2e(absorbed, vector, *space)
        assert np.linalg.norm(image - energy * vector) < 1.1 * tolerance
        assert energy == pytest.approx(np.vdot(vector, image), abs=1e-12)


@pytest.mark.parametrize("electrons, roots", [((3, 3), 1), ((4, 3), 2), ((4, 2), 3)])
def test_a_converging_sequence_needs_few_exact_products(exact_products, electrons, roots):
    state, afresh = None, 0
    for step, size in enumerate(np.geomspace(1e-3, 1e-10, 15)):
        hamiltonian, before = ring(electrons, roots, size, step), len(exact_products)
        state = SOLVER.solve(hamiltonian, state, size)
        assert_solved(hamiltonian, state, size)
        afresh += len(exact_products) - before >= roots
    assert afresh <= 6
    assert state.energies == pytest.approx(SOLVER.solve(hamiltonian, None, 1e-9).energies, abs=1e-11)


def test_round_off_does_not_add_up_over_large_steps():
    state = None
    for step in range(12):
        state = SOLVER.solve(hamiltonian := ring((3, 3), 1, 1e-2, step), state, 1e-7)
        assert_solved(hamiltonian, state, 1e-7)


def settled(hamiltonian):
    """A state whose images are good enough for any tolerance used here."""
    return SOLVER.solve(hamiltonian, SOLVER.solve(hamiltonian, None, 1e-9), 1e-10)


def test_images_are_not_taken_for_those_of_other_vectors():
    state = settled(hamiltonian := ring((3, 3), 1))
    other = replace(state, vector=settled(ring((3, 3), 1, 1e-2)).vector)
    assert_solved(hamiltonian, SOLVER.solve(hamiltonian, other, 1e-6), 1e-6)


def test_integrals_may_be_changed_in_place():
    state = settled(hamiltonian := ring((3, 3), 1))
    hamiltonian.one_body[0, 0] += 0.1
    assert_solved(hamiltonian, SOLVER.solve(hamiltonian, state, 1e-5), 1e-5)


def test_images_within_one_irrep_do_not_serve_for_all():
    plain = ring((3, 3), 1, 1e-3)
    state = settled(replace(plain, orbital_irreps=(0, 0, 1, 0, 1, 0, 1), irrep=0))
    assert_solved(plain, SOLVER.solve(plain, state, 1e-5), 1e-5)


@pytest.mark.parametrize("roots", [1, 4])
def test_the_smaller_subspace_of_long_vectors_finds_the_same_roots(monkeypatch, roots):
    expected = SOLVER.solve(hamiltonian := ring((4, 3), roots, 1e-3), None, 1e-9)
    monkeypatch.setattr(davidson, "_LONG_VECTOR", 0)
    monkeypatch.setattr(davidson, "_BLOCK", 100)
    assert_solved(hamiltonian, state := SOLVER.solve(hamiltonian, None, 1e-9), 1e-9)
    assert state.energies == pytest.approx(expected.energies, abs=1e-11)
