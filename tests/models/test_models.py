from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

import flagcore
from flagcore.models.casscf import CasscfModel
from support import AMIDOGEN, WATER, job, off_the_minimum, pyscf_verdict, slope, unit_vector

JOBS = {
    "rhf": (WATER, "rhf", "6-31g", {}),
    "rohf": (AMIDOGEN, "rohf", "6-31g", {}),
    "no beta": ("H 0 0 0; H 0 0.2 1.9; H 1.7 0 0", "rohf", "cc-pvdz", {"multiplicity": 4}),
    "no virtuals": ("N 0 0 0; H 0 0 2", "rohf", "sto-3g", {"multiplicity": 5}),
    "singlet cas": (WATER, "casscf", "6-31g", {"active_space": [4, 4]}),
    "doublet cas": (AMIDOGEN, "casscf", "6-31g", {"active_space": [5, 4]}),
    "no core": ("H 0 0 0; H 0 0 2", "casscf", "cc-pvdz", {"active_space": [2, 2]}),
    "iterative ci": (WATER, "casscf", "6-31g", {"active_space": [8, 7]}),
}


def make(name, **more):
    atoms, method, basis, keywords = JOBS[name]
    return job(atoms, method, basis, **keywords, **more)


def tight(problem, point):
    """The CI tolerance follows the gradient of the evaluation nearby."""
    near = problem.evaluate(point)
    return problem.evaluate(point, replace(near, gradient=0 * near.gradient))


@pytest.mark.parametrize("name", JOBS)
def test_energy_and_gradient_norm_match_pyscf(name):
    problem, point = off_the_minimum(make(name))
    evaluation = tight(problem, point)
    assert (evaluation.energy, evaluation.gradient_norm) == pytest.approx(
        pyscf_verdict(make(name), point), abs=1e-8
    )


@pytest.mark.parametrize("integrals", ["exact", "fitted"])
@pytest.mark.parametrize("name", JOBS)
def test_taylor_slopes_of_gradient_and_hessian(name, integrals):
    problem, point = off_the_minimum(make(name, integrals=integrals))
    origin, direction = tight(problem, point), unit_vector(problem.partition, 1)
    lengths = np.logspace(-2.3, -1.7, 3)
    ahead, behind = (
        np.array([tight(problem, problem.retract(point, t * direction).end).energy for t in side])
        for side in (lengths, -lengths)
    )
    # Odd and even parts apart, so that terms of neighbouring orders cannot cancel.
    odd = (ahead - behind) / 2 - lengths * (origin.gradient @ direction)
    even = (
        (ahead + behind) / 2
        - origin.energy
        - lengths**2 * (direction @ problem.hessian(origin, 1e-9)(direction)) / 2
    )
    assert slope(lengths, odd) == pytest.approx(3, abs=0.1)
    assert slope(lengths, even) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("name", JOBS)
def test_the_hessian_is_symmetric_away_from_a_minimum(name):
    problem, point = off_the_minimum(make(name))
    hessian = problem.hessian(tight(problem, point), 1e-10)
    u, v = unit_vector(problem.partition, 1), unit_vector(problem.partition, 2)
    assert u @ hessian(v) == pytest.approx(v @ hessian(u), abs=1e-7)


def test_differences_stand_in_for_a_missing_hessian():
    problem, point = off_the_minimum(make("doublet cas"))
    model, origin, vector = problem.model, tight(problem, point), unit_vector(problem.partition, 1)
    plain = replace(problem, model=CasscfModel(model.integrals, model.partition, model.electrons, model.solver))
    assert not isinstance(plain.model, flagcore.HessianModel)
    assert np.allclose(plain.hessian(origin)(vector), problem.hessian(origin)(vector), rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["rohf", "doublet cas"])
def test_energy_and_sylvester_step_do_not_depend_on_the_gauge(name):
    problem, point = off_the_minimum(make(name))
    random, partition = np.random.default_rng(0), problem.partition
    sizes = (partition.internal, partition.active, partition.external)
    gauge = block_diag(*(np.linalg.qr(random.standard_normal((n, n)))[0] for n in sizes))
    before, after = tight(problem, point), tight(problem, point @ gauge)
    steps = [partition.matrix(problem.precondition(e)(e.gradient)) for e in (before, after)]
    assert after.energy == pytest.approx(before.energy, abs=1e-10)
    assert np.allclose(gauge.T @ steps[0] @ gauge, steps[1], atol=1e-8)
