"""A CI that is deliberately noisy, and says so."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest

import flagcore
from flagcore.io import hdf5
from flagcore.results.summary import summary_rows
from flagcore_ci.solver import SpinAdaptedCi
from support import AMIDOGEN, job, off_the_minimum, pyscf_verdict, unit_vector

FAST = {"name": "accelerated", "min_functions": 0}


@dataclass
class Noisy:
    """Its energy and density matrices are off by its tolerance, and never by less than `floor`."""

    floor: float
    seed: int = 0
    asked: list = field(default_factory=list)
    cold_starts: int = 0
    selects_states = True

    def solve(self, hamiltonian, near, tolerance):
        self.asked.append(tolerance)
        self.cold_starts += near is None
        random, size = np.random.default_rng([self.seed, len(self.asked)]), max(self.floor, tolerance)
        state = SpinAdaptedCi().solve(hamiltonian, near, 1e-9)
        noise = random.standard_normal(state.one_rdm.shape)
        noise = (noise + noise.T) / np.linalg.norm(noise + noise.T)
        shift = size / 10 * random.uniform(-1, 1)
        return replace(
            state,
            energy=state.energy + shift,
            energies=tuple(energy + shift for energy in state.energies),
            one_rdm=state.one_rdm + size * noise,
            residual=size,
            error=size / 10,
        )


def amidogen(**keywords):
    return job(AMIDOGEN, "casscf", "6-31g", active_space=[5, 5], **keywords)


@cache
def exact():
    return flagcore.run(amidogen())


@pytest.mark.parametrize("integrals", ["exact", FAST], ids=["exact", "accelerated"])
@pytest.mark.parametrize("floor", [1e-3, 1e-4, 1e-7])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_result_holds_to_the_accuracy_that_it_states(floor, seed, integrals):
    task = amidogen(active_space_solver=Noisy(floor, seed), integrals=integrals)
    result = flagcore.run(task)
    assert (result.converged, result.failure, result.stable, result.orbitals_only) == (True, None, None, True)
    assert floor <= result.gradient_error < max(2 * floor, 1e-5)
    assert abs(result.energy - exact().energy) < 2 * result.energy_error + 1e-8
    assert pyscf_verdict(task, result.orbitals.coefficients)[1] < max(4 * floor, 1.5e-5)
    assert result.iterations <= 2 * exact().iterations
    assert any("stated precision" in note for note in result.notes) == (result.gradient_norm > 1e-5)


@pytest.mark.parametrize(
    "keywords",
    [
        {"solver": "rcg"},
        {"solver": "trust-region"},
        {"solver": "super-ci"},
        {"manifold": "projector"},
        {"manifold": "virtual-free"},
        {"goal": "lowest", "search": {"patience": 2}},
    ],
    ids=str,
)
def test_other_optimisers_stop_at_the_noise(keywords):
    result = flagcore.run(amidogen(active_space_solver=Noisy(1e-4), **keywords))
    assert (result.failure, result.stable) == (None, None)
    assert abs(result.energy - exact().energy) < 2 * result.energy_error
    assert result.iterations < 100


def test_no_more_precision_is_asked_than_the_gradient_needs():
    solver = Noisy(0.0)
    result = flagcore.run(amidogen(active_space_solver=solver, goal="stationary"))
    assert solver.asked[0] >= 1e-3
    assert min(solver.asked) > result.gradient_norm / 50
    assert len(solver.asked) < 1.5 * sum(result.evaluations.values())


def test_the_summary_gives_the_accuracy_and_labels_the_test():
    figures = flagcore.run(amidogen(active_space_solver=Noisy(1e-4))).as_dict()
    rows = dict(summary_rows(figures))
    assert rows["accuracy"] == "about 1e-05 Eh, and 1e-04 in the gradient"
    assert rows["minimum"].startswith("orbitals only")
    assert figures["lowest_curvature"] > exact().lowest_curvature
    assert "accuracy" not in dict(summary_rows(exact().as_dict()))
    assert (exact().energy_error, exact().orbitals_only, exact().stable) == (0, False, True)


def test_the_frozen_hessian_is_that_of_the_energy_at_fixed_density_matrices():
    problem, point = off_the_minimum(amidogen(integrals="exact"))
    state = problem.evaluate(point).detail.state

    class Frozen:
        def solve(self, hamiltonian, near, tolerance):
            one, two = (
                np.vdot(hamiltonian.one_body, state.one_rdm),
                np.vdot(hamiltonian.two_body, state.two_rdm),
            )
            return replace(state, energy=one + two / 2, residual=0.0, error=1e-9)

    problem = replace(problem, model=problem.model.with_solver(Frozen()))
    here, direction, step = problem.evaluate(point), unit_vector(problem.partition, 1), 2e-3
    ends = [problem.evaluate(problem.retract(point, side * direction).end).energy for side in (step, -step)]
    second = (sum(ends) - 2 * here.energy) / step**2
    assert direction @ problem.hessian(here, 1e-9)(direction) == pytest.approx(second, rel=1e-5)


def test_a_saddle_that_shows_with_the_ci_frozen_is_left():
    """In a rectangle of H₄ each orbital has its own irrep, so any order of them is stationary."""
    atoms, keywords = "H 0 0 0; H 0 0 1.4; H 0 6 0; H 0 6 1.4", {"active_space": [2, 2]}
    start = flagcore.run(job(atoms, "rhf", "sto-3g")).orbitals.coefficients[:, [3, 0, 2, 1]]

    class Given:
        def orbitals(self, context):
            return start

    def end(**more):
        return flagcore.run(job(atoms, "casscf", "sto-3g", guess=Given(), **keywords, **more))

    saddle = end(active_space_solver=Noisy(1e-4), goal="stationary")
    left = end(active_space_solver=Noisy(1e-4))
    assert (saddle.converged, left.failure, left.orbitals_only) == (True, None, True)
    assert left.energy < saddle.energy - 0.1


def test_a_ci_that_is_too_coarse_fails_the_run():
    result = flagcore.run(amidogen(active_space_solver=Noisy(0.2)))
    assert not result.converged
    assert "too imprecise" in result.failure


def test_a_run_that_is_cut_short_is_not_converged_by_its_noise():
    result = flagcore.run(amidogen(active_space_solver=Noisy(0.2), max_iterations=1))
    assert (result.converged, result.stop) == (False, "max_iterations")


@pytest.mark.parametrize(
    "states", [1, [{"multiplicity": 2, "roots": 1}, {"multiplicity": 4, "roots": 1}]], ids=str
)
def test_a_restart_takes_up_the_stored_ci(states, tmp_path):
    path, keywords = tmp_path / "run.h5", {"states": states, "guess": "uno"}
    whole = flagcore.run(amidogen(active_space_solver=Noisy(1e-4), **keywords))
    flagcore.run(amidogen(active_space_solver=Noisy(1e-4), max_iterations=3, **keywords), checkpoint=path)
    assert hdf5.decode(path)["position"]["energy_error"] > 0
    solver = Noisy(1e-4, seed=1)
    result = flagcore.run(amidogen(active_space_solver=solver, **keywords), checkpoint=path, restart=True)
    assert (result.failure, solver.cold_starts) == (None, 0)
    assert abs(result.energy - whole.energy) < 4 * result.energy_error


@pytest.mark.parametrize("size", [16, 18, 70])
def test_a_space_too_large_for_the_exact_ci_is_refused_with_the_way_out(size):
    chain = "; ".join(f"H 0 0 {2 * atom}" for atom in range(size))
    with pytest.raises(flagcore.InputError, match=r'CI.*active_space_solver = "dmrg"'):
        flagcore.run(job(chain, "casscf", "sto-3g", active_space=[size, size], max_memory=8000))
