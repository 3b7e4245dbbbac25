import numpy as np
import pytest

import flagcore
from flagcore.setup.hosts import set_up
from full_hessian import rohf_curvatures
from support import AMIDOGEN, REFERENCES, WATER, assert_confirmed, case, job, pyscf_molecule, pyscf_verdict

FITTED_FIRST = {"name": "accelerated", "min_functions": 0}


def full_curvatures(task, result):
    return rohf_curvatures(pyscf_molecule(task), result.orbitals.coefficients)


@pytest.mark.parametrize("integrals", ["exact", FITTED_FIRST], ids=["exact", "accelerated"])
def test_oxygen_leaves_its_symmetric_saddle_and_says_so(integrals):
    task = case("rohf/O2", goal="stationary", integrals=integrals)
    saddle = flagcore.run(task)
    assert (saddle.energy, saddle.stable) == (pytest.approx(-149.607987, abs=1e-6), None)
    assert full_curvatures(task, saddle)[0] < -0.01
    result = flagcore.run(case("rohf/O2", integrals=integrals))
    assert (result.energy, result.stable) == (pytest.approx(-149.608188, abs=1e-6), True)
    assert "broke the molecule's symmetry" in result.notes[0]


def test_a_saddle_left_for_a_symmetric_minimum_is_not_called_symmetry_breaking():
    events = []
    task = job("O 0 0 0.22; H 0 1.43 -0.89; H 0 -1.43 -0.89", "rohf", "6-31g", 1, guess="core")
    result = flagcore.run(task, observers=[events.append])
    assert any("along the lowest mode" in str(event) for event in events)
    assert result.stable
    assert not result.notes


@pytest.mark.parametrize("guess", ["auto", "core"])
@pytest.mark.parametrize("name", ["CH2", "O", "OH", "NiH", "CrC", "VO", "Fe_2plus"])
@pytest.mark.slow
def test_a_full_hessian_agrees(name, guess):
    task = case(f"rohf/{name}", guess=guess)
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert result.stable
    assert result.lowest_curvature == pytest.approx(full_curvatures(task, result)[0], rel=0.05, abs=2e-5)


def test_a_zero_mode_of_the_fitted_model_is_tested_again_on_the_exact_one():
    events = []
    result = flagcore.run(case("rohf/OH", integrals=FITTED_FIRST), observers=[events.append])
    assert [event.split()[-1] for event in events if "Hessian eigenvalue" in str(event) and "(" in event] == [
        "(fitted)",
        "(exact)",
    ]
    assert result.stable
    assert abs(result.lowest_curvature) < 1e-5


def test_casscf_curvature_includes_the_response_of_the_ci():
    task = job(WATER, "casscf", "sto-3g", active_space=[2, 2], gradient_tolerance=1e-8)
    result, problem = flagcore.run(task), set_up(task).plan.reported

    def energy(step):
        return pyscf_verdict(task, problem.retract(result.orbitals.coefficients, step).end)[0]

    axes = 2e-3 * np.eye(result.partition.dimension)
    along = np.zeros((len(axes),) * 2)
    for i, j in zip(*np.tril_indices(len(axes)), strict=True):
        step = (axes[i] + axes[j]) / 2
        along[i, j] = along[j, i] = (energy(step) + energy(-step) - 2 * result.energy) / 2e-3**2
    hessian = 2 * along - (np.diag(along)[:, None] + np.diag(along)) / 2
    assert result.lowest_curvature == pytest.approx(np.linalg.eigvalsh(hessian)[0], rel=0.01)


def test_a_saddle_that_there_is_no_time_to_leave_is_a_failure():
    steps = flagcore.run(case("rohf/O2", goal="stationary")).iterations
    result = flagcore.run(case("rohf/O2", max_iterations=steps))
    assert (result.converged, result.stable) == (True, False)
    assert "saddle" in result.failure


@pytest.mark.parametrize("method, keywords", [("rohf", {}), ("casscf", {"active_space": [5, 5]})])
def test_the_trust_region_needs_few_steps(method, keywords):
    task = job(AMIDOGEN, method, "6-31g", solver="trust-region", gradient_tolerance=1e-8, **keywords)
    result = flagcore.run(task)
    assert_confirmed(task, result)
    norms = [row.gradient_norm for row in result.history]
    assert sum(norm < 1e-3 for norm in norms) <= 4


def test_auto_turns_to_the_trust_region_when_progress_stalls():
    def run(solver):
        keywords = {"preconditioner": "identity", "goal": "stationary", "solver": solver}
        return flagcore.run(job(WATER, "casscf", "6-31g", active_space=[4, 4], **keywords))

    first_order, auto = run("lbfgs"), run({"name": "auto", "patience": 10})
    assert auto.energy == pytest.approx(first_order.energy, abs=1e-7)
    assert auto.iterations < first_order.iterations / 2


@pytest.mark.parametrize("name", ["rohf/NiO", "rohf/Fe_2plus", "reported/cu-quartet-cas119"])
@pytest.mark.slow
def test_the_energy_does_not_depend_on_the_threads(name):
    energies = [flagcore.run(case(name, guess="core", threads=threads)).energy for threads in (1, 2)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-7)


SMALL_REPORTS = [
    "h2-no-core",
    "h4-square-dzp",
    "he2-quintet",
    "hf-cas44",
    "lif-16a",
    "o2-cas128",
    "water-cas44",
]


@pytest.mark.parametrize("goal", ["minimum", pytest.param("lowest", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", [*SMALL_REPORTS, pytest.param("fe2-septet", marks=pytest.mark.slow)])
def test_jobs_from_public_bug_reports(name, goal):
    task = case(f"reported/{name}", goal=goal)
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert result.energy < REFERENCES[f"reported/{name}"]["energy"] + 2e-6


def test_occupations_of_exactly_two_do_not_stall_a_poor_start():
    task = job(
        "C 0 0 0; O 0 0 2.29; H 0 1.78 -1.1; H 0 -1.78 -1.1",
        "casscf",
        "6-31g",
        0,
        3,
        active_space=[4, 3],
        guess="core",
    )
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert result.iterations < 100


@pytest.mark.slow
def test_the_degenerate_states_of_an_ion_are_not_taken_for_a_saddle():
    """Quintet CAS(6,5) is one determinant, so it must end where ROHF does."""
    result = flagcore.run(job("Fe 0 0 0", "casscf", "def2-svp", 2, 5, active_space=[6, 5]))
    assert result.stable
    assert result.energy == pytest.approx(
        flagcore.run(job("Fe 0 0 0", "rohf", "def2-svp", 2, 5)).energy, abs=2e-7
    )
    assert result.iterations < 300


@pytest.mark.parametrize("preconditioner", ["identity", {"name": "diagonal", "positive": False}])
def test_the_verdict_does_not_depend_on_the_solvers_preconditioner(preconditioner):
    result = flagcore.run(case("rohf/O2", preconditioner=preconditioner))
    assert (result.energy, result.stable) == (pytest.approx(-149.608188, abs=1e-6), True)


@pytest.mark.parametrize("integrals", ["exact", FITTED_FIRST], ids=["exact", "accelerated"])
@pytest.mark.parametrize("tolerance", [0.5, 0.03, 3e-3, 1e-4])
def test_a_loose_tolerance_does_not_loosen_the_verdict(tolerance, integrals):
    task = case("rohf/O2", gradient_tolerance=tolerance, integrals=integrals)
    result = flagcore.run(task)
    assert (result.failure, result.stable, result.energy) == (None, True, pytest.approx(-149.608188, abs=1e-6))
    assert min(full_curvatures(task, result)[0], result.lowest_curvature) > -1e-4


def test_a_loose_tolerance_still_saves_iterations_at_a_clear_minimum():
    loose, tight = (
        flagcore.run(job(WATER, "rhf", "6-31g", gradient_tolerance=value)) for value in (1e-2, 1e-5)
    )
    assert loose.stable and loose.iterations < tight.iterations - 2


def test_a_loose_point_that_there_is_no_time_to_test_is_not_called_stable():
    steps = flagcore.run(case("rohf/O2", goal="stationary", gradient_tolerance=0.03)).iterations
    result = flagcore.run(case("rohf/O2", max_iterations=steps, gradient_tolerance=0.03))
    assert (result.converged, result.stable) == (True, None)
    assert result.failure
