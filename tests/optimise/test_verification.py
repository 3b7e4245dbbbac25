"""A run does not believe its plugins."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci, mcscf, scf

import flagcore
from flagcore.protocols.registry import registry
from flagcore.setup.hosts import set_up
from flagcore_ci.solver import SpinAdaptedCi
from flagcore_pyscf import wrap
from support import AMIDOGEN, WATER, job, pyscf_molecule, pyscf_verdict

HYDROXYL, OXYGEN = "O 0 0 0; H 0 0 1.83", "O 0 0 0; O 0 0 2.282"
FAST = {"name": "accelerated", "min_functions": 0}
SEARCH = {"goal": "lowest", "search": {"patience": 2, "budget": 100}}
WAYS = [{}, {"integrals": FAST}, {"goal": "stationary"}, SEARCH, {"symmetry": True}]


def assert_refused(result, words):
    assert words in result.failure
    assert (result.converged, result.stable, result.nuclear_gradient) == (False, None, None)


class FirstOrder:
    """The retraction 1 + κ."""

    geodesic = False

    def retract(self, partition, point, step):
        rotation = np.eye(partition.size) + partition.matrix(step)
        return flagcore.Move(step, point @ rotation, rotation, step)


class Changed:
    """L-BFGS, with each evaluation changed."""

    def __init__(self, change):
        self.inner, self.change = registry().create("solver", "lbfgs"), change

    def step(self, problem, current, state):
        stepped = self.inner.step(problem, current, state)
        return stepped and (self.change(stepped[0]), stepped[1])


def without_gradient(evaluation):
    return replace(evaluation, gradient=0 * evaluation.gradient)


def zeroed_in_place(evaluation):
    evaluation.gradient[:] = 0
    return evaluation


@pytest.mark.parametrize("keywords", WAYS, ids=str)
def test_orbitals_that_are_not_orthonormal_fail_the_run(keywords):
    task = job(HYDROXYL, "rohf", "6-31g", retraction=FirstOrder(), guess="core", max_iterations=60, **keywords)
    assert_refused(flagcore.run(task), "not orthonormal")


@pytest.mark.parametrize("keywords", [*WAYS, {"manifold": "projector"}, {"manifold": "virtual-free"}], ids=str)
def test_a_false_gradient_fails_the_run_and_the_true_one_is_reported(keywords):
    task = job(WATER if "manifold" in keywords else HYDROXYL, "rohf", "6-31g", **keywords)
    result = flagcore.run(replace(task, keywords={**keywords, "solver": Changed(without_gradient)}))
    assert_refused(result, "'Changed', with the line search 'armijo', reported a gradient norm of 0.0e+00")
    true = pyscf_verdict(task, result.orbitals.coefficients)
    assert (result.energy, result.gradient_norm) == pytest.approx(true, abs=1e-7)


@pytest.mark.parametrize(
    "change, words",
    [
        (zeroed_in_place, "a gradient norm"),
        (lambda e: flagcore.Evaluation(e.point, e.energy, 1e-6 * e.gradient), "a gradient norm"),
        (lambda e: replace(e, energy=e.energy - 0.01), "an energy"),
        (lambda e: replace(e, energy=e.energy - 0.01, energy_error=1.0), "an energy"),
        (lambda e: replace(e, gradient_error=5e-3), "a gradient error"),
        (lambda e: replace(e, point=e.point[:, ::-1]) if e.gradient_norm < 1e-5 else e, "reported"),
    ],
)
def test_other_false_claims_of_a_solver(change, words):
    assert_refused(flagcore.run(job(AMIDOGEN, "rohf", "sto-3g", solver=Changed(change))), words)


@pytest.mark.parametrize("method", ["rohf", "casscf(3,3)"])
def test_an_honest_copy_of_an_evaluation_costs_one_more_and_the_original_none(method):
    plain, same, copied = (
        flagcore.run(job(AMIDOGEN, method, "sto-3g", solver=solver, goal="stationary"))
        for solver in ("lbfgs", Changed(lambda e: e), Changed(replace))
    )
    assert (copied.failure, copied.energy) == (None, pytest.approx(plain.energy, abs=1e-9))
    assert same.evaluations["exact"] == same.history[-1].evaluations == copied.evaluations["exact"] - 1


@pytest.mark.parametrize(
    "keywords, words",
    [({"retraction": FirstOrder()}, "not orthonormal"), ({"solver": Changed(without_gradient)}, "gradient")],
)
def test_minimise_and_the_drop_in_verify_too(keywords, words):
    task, keywords = job(HYDROXYL, "rohf", "6-31g", guess="core"), {"max_iterations": 60, **keywords}
    with set_up(task) as setup:
        assert_refused(flagcore.minimise(setup.plan.reported.model, setup.start(), **keywords), words)
    field = wrap(scf.ROHF(pyscf_molecule(task)), **keywords).run()
    assert not field.converged
    assert_refused(field.flagcore_result, words)


class AnySpin:
    """The lowest roots among the determinants. It states the spin that was asked for."""

    selects_states = True

    def solve(self, hamiltonian, near, tolerance):
        size, (alpha, beta), weights = len(hamiltonian.one_body), hamiltonian.electrons, hamiltonian.weights
        order, matrix = fci.direct_spin1.pspace(hamiltonian.one_body, hamiltonian.two_body, size, (alpha, beta))
        energies, vectors = (part.T[: len(weights)] for part in np.linalg.eigh(matrix))
        parts = [fci.direct_spin1.make_rdm12(v[np.argsort(order)], size, (alpha, beta)) for v in vectors]
        one, two = (np.tensordot(weights, np.array(each), 1) for each in zip(*parts, strict=True))
        spin = (alpha - beta) * (alpha - beta + 2) / 4
        return flagcore.ActiveState(energies @ weights, one, two, spin, 0.0, None, tuple(energies))


class Ci:
    """The default solver, with its Hamiltonian changed `before` and its state `after`."""

    selects_states = True

    def __init__(self, after=lambda state: state, **before):
        self.after, self.before = after, before

    def solve(self, hamiltonian, near, tolerance):
        return self.after(SpinAdaptedCi().solve(replace(hamiltonian, **self.before), None, 1e-9))


def test_the_triplet_of_oxygen_does_not_pass_for_its_singlet():
    result = flagcore.run(job(OXYGEN, "casscf(8,6)", "6-31g", active_space_solver=AnySpin()))
    assert result.energy == pytest.approx(-149.636647, abs=2e-5)
    assert_refused(result, "'AnySpin' returned a state with <S^2> = 2.00, and multiplicity 1 has 0")


@pytest.mark.parametrize(
    "keywords",
    [
        {"states": 2},
        {"states": [0.99, 0.01]},
        {"states": [{"multiplicity": 1, "roots": 2}, {"multiplicity": 3, "roots": 1}]},
        {"states": 2, **SEARCH},
    ],
    ids=str,
)
def test_a_triplet_in_an_average_of_singlets_is_found(keywords):
    task = job(WATER, "casscf(2,2)", "sto-3g", active_space_solver=AnySpin(), **keywords)
    assert_refused(flagcore.run(task), "states with a mean <S^2>")


@pytest.mark.parametrize("keywords", [{"states": 2}, {"states": 2, "root": 2}, {"states": [{"roots": 2}]}])
def test_one_state_does_not_pass_for_two(keywords):
    task = job(WATER, "casscf(2,2)", "sto-3g", active_space_solver=Ci(weights=(1.0,)), **keywords)
    with pytest.raises(flagcore.CalculationError, match="returned 1 of the states, and 2 were asked for"):
        flagcore.run(task)


@pytest.mark.parametrize(
    "solver, keywords, words",
    [
        (Ci(weights=(0.5, 0.5)), {"states": [3, 1]}, "weighted mean"),
        (Ci(lambda s: replace(s, energies=()), weights=(1.0,)), {"states": 2}, "other states than the lowest"),
        (Ci(lambda s: replace(s, energies=()), weights=(0.0, 1.0)), {}, "other states than the lowest"),
        (Ci(lambda s: replace(s, energies=s.energies[::-1])), {"states": 2}, "order"),
        (Ci(lambda s: replace(s, energy=s.energy - 0.01, energies=())), {}, "that of its density matrices"),
        (Ci(electrons=(1, 0)), {}, "1.0000 active electrons"),
        (Ci(lambda s: replace(s, two_rdm=s.two_rdm / 2)), {}, "contract"),
        (Ci(irrep=None), {"irrep": "B1"}, "another irrep"),
    ],
)
def test_other_faults_of_a_ci_solver(solver, keywords, words):
    atoms = "O 0 0 0; H 0 1.43 1.1; H 0 -1.43 1.1"
    task = job(atoms, "casscf(2,2)", "sto-3g", active_space_solver=solver, max_iterations=30, **keywords)
    assert_refused(flagcore.run(task), words)


def test_a_state_that_is_no_eigenstate_must_come_with_its_error():
    class Determinant:
        def solve(self, hamiltonian, near, tolerance):
            one, two = fci.direct_spin1.make_rdm12(np.diag([1.0, 0.0]), 2, (1, 1))
            energy = 2 * hamiltonian.one_body[0, 0] + hamiltonian.two_body[0, 0, 0, 0]
            return flagcore.ActiveState(energy, one, two, 0.0, 0.0)

    keywords = {"active_space_solver": Determinant(), "guess": "core", "max_iterations": 0}
    task = job("H 0 0 0; H 0 0 1.5; H 0.5 2 0.3; H 1.4 2.5 1.9", "casscf(2,2)", "sto-3g", **keywords)
    assert_refused(flagcore.run(task), "no eigenstate")


def single_precision(state):
    one, two = (rdm.astype(np.float32).astype(float) for rdm in (state.one_rdm, state.two_rdm))
    return replace(state, one_rdm=one, two_rdm=two)


@pytest.mark.parametrize(
    "after",
    [
        lambda s: replace(s, two_rdm=(s.two_rdm + s.two_rdm.swapaxes(0, 1)) / 2),
        lambda s: replace(s, energies=()),
        single_precision,
    ],
    ids=["symmetrised", "no roots", "single precision"],
)
def test_what_the_protocol_leaves_open_is_no_fault(after):
    own, other = (
        flagcore.run(job(AMIDOGEN, "casscf(3,3)", "sto-3g", states=2, active_space_solver=s, goal="stationary"))
        for s in ("pyscf", Ci(after))
    )
    assert (other.failure, other.energy) == (None, pytest.approx(own.energy, abs=1e-7))


def test_a_pyscf_script_chooses_its_own_spin():
    field = scf.RHF(pyscf_molecule(job(OXYGEN, "rhf", "sto-3g"))).run()
    cas = wrap(mcscf.CASSCF(field, 2, 2)).run()
    assert cas.converged
    assert "the CI solver chose a state with <S^2> = 2.00" in " ".join(cas.flagcore_result.notes)
    assert cas.flagcore_result.as_dict()["spin_square"] == pytest.approx(2, abs=1e-5)
