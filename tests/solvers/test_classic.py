from typing import get_args

import numpy as np
import pytest

import flagcore
from flagcore.setup.hosts import set_up
from flagcore_classic.scf import Coupling
from support import AMIDOGEN, REFERENCES, WATER, assert_confirmed, case, job, unit_vector

FAST = {"name": "accelerated", "min_functions": 0}
NITROGEN = "N 0 0 0; N 0 0 2.1"


@pytest.mark.parametrize("coupling", get_args(Coupling))
def test_each_coupling_reaches_the_energy_or_says_that_it_failed(coupling):
    result = flagcore.run(case("rohf/CH2", solver={"name": "scf-diis", "coupling": coupling}))
    if result.failure:
        assert coupling not in ("guest-saunders", "roothaan", "euler", "mcweeny-diercksen")
        assert "scf-diis" in result.failure or "saddle" in result.failure
    else:
        assert result.energy == pytest.approx(REFERENCES["rohf/CH2"]["energy"], abs=1e-7)


def test_a_failed_diis_run_says_so():
    solver = {"name": "scf-diis", "memory": 1, "patience": 10}
    result = flagcore.run(job("Li 0 0 0; F 0 0 12", "rhf", "6-31g", solver=solver, guess="core"))
    assert "the solver 'scf-diis' made no more progress" in result.failure
    assert (result.converged, result.stable) == (False, None)


@pytest.mark.parametrize("integrals", ["exact", FAST], ids=["exact", "accelerated"])
@pytest.mark.parametrize("solver", ["scf-diis", "super-ci", "neo"])
def test_rohf(solver, integrals):
    task = job(AMIDOGEN, "rohf", "cc-pvdz", solver=solver, integrals=integrals)
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert result.energy == pytest.approx(-55.5620411134, abs=1e-8)  # Psi4 1.3.2


@pytest.mark.parametrize("solver", ["super-ci", {"name": "super-ci", "diis": False}, "neo"], ids=str)
def test_casscf(solver):
    task = job(NITROGEN, "casscf", "6-31g", active_space=[6, 6], solver=solver, integrals=FAST)
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert result.energy == pytest.approx(
        flagcore.run(job(NITROGEN, "casscf", "6-31g", active_space=[6, 6])).energy, abs=1e-8
    )


def test_neo_converges_quadratically():
    result = flagcore.run(
        job(NITROGEN, "casscf", "cc-pvdz", active_space=[6, 6], solver="neo", gradient_tolerance=1e-7)
    )
    norms = [row.gradient_norm for row in result.history]
    assert result.converged and len(norms) <= 7
    assert all(after < max(50 * before**2, 2e-8) for before, after in zip(norms[-3:], norms[-2:], strict=False))


def test_the_coupled_hessian_relaxes_to_the_models():
    setup = set_up(job(WATER, "casscf", "6-31g", active_space=[4, 3]))
    problem = setup.plan.reported
    here, vector = problem.evaluate(setup.start()), unit_vector(problem.partition, 1)
    size, product, precondition = problem.coupled_hessian(here)
    beside = np.array([precondition(unit) for unit in np.eye(size)[len(vector) :]])
    image, images = product(np.pad(vector, (0, size - len(vector)))), np.array([product(row) for row in beside])
    weights = np.linalg.lstsq(beside @ images.T, -beside @ image, rcond=1e-10)[0]
    assert np.allclose(
        (image + weights @ images)[: len(vector)], problem.hessian(here, 1e-9)(vector), atol=1e-7
    )


def test_stages_hand_over_at_their_tolerances():
    def norms(solver, **keywords):
        result = flagcore.run(
            job(AMIDOGEN, "rohf", "6-31g", solver=solver, guess="core", goal="stationary", **keywords)
        )
        return result, [row.gradient_norm for row in result.history]

    first, alone = norms("scf-diis", gradient_tolerance=0.1)
    chained, both = norms([{"name": "scf-diis", "tolerance": 0.1}, {"name": "rcg", "tolerance": 1e-7}])
    assert both[: len(alone)] == pytest.approx(alone)
    assert both[-1] < 1e-7 and chained.evaluations["exact"] > chained.iterations + 1  # line searches
    assert norms(chained.options["solver"])[1] == pytest.approx(both)
    assert first.energy > chained.energy


def test_a_chain_leaves_the_saddle_that_diis_finds():
    result = flagcore.run(case("rohf/O2", solver=[{"name": "scf-diis", "tolerance": 1e-3}, "lbfgs"]))
    assert (result.stable, result.energy) == (True, pytest.approx(REFERENCES["rohf/O2"]["energy"], abs=1e-7))


@pytest.mark.parametrize(
    "method, keywords, cause",
    [
        ("casscf", {"solver": "scf-diis", "active_space": [2, 2]}, "one determinant"),
        ("rhf", {"solver": "neo", "manifold": "projector"}, "all orbitals"),
        ("rhf", {"solver": ["scf-diis", "rcg"]}, "needs a tolerance"),
        ("rhf", {"solver": []}, "cannot be empty"),
        ("rhf", {"solver": [{"name": "rsd", "tolerance": -1}, "rcg"]}, "positive"),
        ("rhf", {"solver": [{"name": "rsd", "tolerance": 1}, "rgc"]}, "did you mean 'rcg'"),
    ],
)
def test_refusals(method, keywords, cause):
    with pytest.raises(flagcore.InputError, match=cause):
        flagcore.run(job(WATER, method, "sto-3g", **keywords))
