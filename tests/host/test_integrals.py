import threading

import numpy as np
import pytest
from pyscf import df, lib, scf

import flagcore
from flagcore.base.resources import controlled_threads
from flagcore.host.fitted import FittedIntegrals, half_transformed
from flagcore.host.fitted_tensor import FittedTensor
from flagcore_pyscf import PyscfAdapter
from flagcore_pyscf.direct import Screening
from flagcore_pyscf.integrals import stored_coulomb
from support import AMIDOGEN, WATER, assert_confirmed, job, pyscf_molecule

DISTANT = WATER + "; H 0 0 30; H 0 0 31.4"


def assert_contractions(integrals, eri):
    random = np.random.default_rng(0)
    u, v, w, x = (random.standard_normal((len(eri), n)) / 5 for n in (2, 3, 4, 3))
    densities = np.array([u @ u.T, (v @ x.T + x @ v.T) / 2])
    for factor in (v, half_transformed(integrals, v)):
        coulomb, exchange = integrals.coulomb_exchange([(u, u), (factor, x)])
        assert np.allclose(coulomb, np.einsum("pqrs,nrs->npq", eri, densities), rtol=0, atol=1e-8)
        assert np.allclose(exchange, np.einsum("prqs,nrs->npq", eri, densities), rtol=0, atol=1e-8)
        expected = np.einsum("pqrs,qu,rv,sw->puvw", eri, u, v, w, optimize=True)
        assert np.allclose(integrals.active_integrals(u, factor, w), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("cartesian", [False, True])
@pytest.mark.parametrize("memory", [0, 10**9], ids=["direct", "stored"])
def test_exact_contractions(memory, cartesian):
    task = job(DISTANT, "rhf", "6-31g*", cartesian=cartesian)
    assert_contractions(PyscfAdapter().open(task).integrals(memory), pyscf_molecule(task).intor("int2e"))


@pytest.mark.parametrize("memory", [0, 800_000, 10**9], ids=["on disk", "packed", "whole"])
def test_fitted_contractions(memory):
    task = job(DISTANT, "rhf", "6-31g*")
    host = PyscfAdapter().open(task)
    factors = lib.unpack_tril(df.incore.cholesky_eri(pyscf_molecule(task), "def2-universal-jkfit"))
    with controlled_threads(2):
        integrals = FittedIntegrals(host.integrals(0), host.three_index(None), memory, precise=True)
        assert_contractions(integrals, np.einsum("Ppq,Prs->pqrs", factors, factors, optimize=True))


@pytest.mark.parametrize("kernels", "01")
def test_a_screened_difference_moves_an_energy_only_in_second_order(monkeypatch, kernels):
    monkeypatch.setenv("FLAGCORE_KERNELS", kernels)
    monkeypatch.setattr("flagcore_pyscf.integrals.EXACT", Screening(1e-11, 1e-5))
    host = PyscfAdapter().open(job(WATER, "rhf", "6-31g*"))
    direct, stored = host.integrals(0), host.integrals(10**9)
    first, change = np.random.default_rng(0).standard_normal((2, len(stored.overlap), 3)) / 5
    second = first + 1e-4 * change
    direct.coulomb_exchange([(first, first)])
    errors = np.subtract(*(integrals.coulomb_exchange([(second, second)]) for integrals in (direct, stored)))
    assert abs(errors).max() > 1e-6
    assert abs(np.tensordot(errors, second @ second.T)).max() < 1e-3 * abs(errors).max()


def test_the_fitted_answer_is_pyscfs():
    task = job(AMIDOGEN, "rohf", "cc-pvdz", integrals={"name": "fitted", "auxiliary_basis": "cc-pvdz-jkfit"})
    result = flagcore.run(task)
    expected = scf.ROHF(pyscf_molecule(task)).density_fit("cc-pvdz-jkfit").run(conv_tol=1e-11).e_tot
    assert result.energy == pytest.approx(expected, abs=1e-8)
    assert result.evaluations["exact"] == 0


@pytest.mark.parametrize("max_memory", [None, 0.01])
@pytest.mark.parametrize("method, keywords", [("rohf", {}), ("casscf", {"active_space": [5, 5]})])
def test_acceleration_gives_the_exact_answer_in_few_exact_evaluations(method, keywords, max_memory):
    choice = {"name": "accelerated", "min_functions": 0}
    task = job(AMIDOGEN, method, "cc-pvdz", integrals=choice, max_memory=max_memory, **keywords)
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert result.evaluations["exact"] <= 3 < result.evaluations["fitted"]
    assert result.history[-1].model == "exact"


def test_a_useless_auxiliary_basis_costs_time_but_not_accuracy():
    choice = {"name": "accelerated", "min_functions": 0, "auxiliary_basis": "sto-3g"}
    task = job(AMIDOGEN, "rohf", "cc-pvdz", integrals=choice)
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert result.energy == pytest.approx(-55.5620411134, abs=1e-8)  # Psi4 1.3.2


@pytest.mark.parametrize("functions", [1, 14, 32, 47])
def test_coulomb_matrices_across_the_edges_of_tiles(functions):
    random, pairs = np.random.default_rng(0), functions * (functions + 1) // 2
    stored, densities = random.random(pairs * (pairs + 1) // 2), random.random((3, functions, functions))
    expected = scf.hf.dot_eri_dm(stored, densities + densities.mT, hermi=1)[0]
    assert np.allclose(stored_coulomb(stored, densities + densities.mT), expected, rtol=1e-12)


def test_natural_auxiliary_functions_are_fewer_and_keep_the_integrals_and_their_symmetry():
    task = job("Ne 0 0 0", "rhf", "6-31g*")
    source = PyscfAdapter().open(task).three_index(None)
    tensor = FittedTensor(source, 14, 10**9, precise=False)
    factors = tensor.block(slice(None), np.float64).values
    whole = lib.unpack_tril(df.incore.cholesky_eri(pyscf_molecule(task), "def2-universal-jkfit"))
    assert tensor.size < 0.8 * source.size
    ours, theirs = (np.tensordot(each, each, (0, 0)) for each in (factors, whole))
    assert abs(ours - theirs).max() < 3e-4
    # A turn of the atom leaves its five d functions alike.
    assert np.ptp(np.einsum("pqpq->p", ours)[-5:]) < 1e-6


@pytest.mark.parametrize(
    "keywords, early",
    [({"threads": 2}, True), ({"threads": 1}, False), ({"threads": 2, "integrals": "exact"}, False)],
)
def test_exact_integrals_are_computed_once_and_early_only_on_cores_that_the_run_owns(
    monkeypatch, keywords, early
):
    threads = []

    def spy(mol):
        threads.append((threading.current_thread() is not threading.main_thread(), lib.num_threads()))
        return mol.intor("int2e", aosym="s8")

    monkeypatch.setattr("flagcore.calculate.granted_cores", lambda: 2)
    monkeypatch.setattr("flagcore_pyscf.integrals._all_integrals", spy)
    keywords = {"integrals": {"name": "accelerated", "min_functions": 0}, **keywords}
    result = flagcore.run(job(AMIDOGEN, "rohf", "cc-pvdz", **keywords))
    assert result.energy == pytest.approx(-55.5620411134, abs=1e-8)  # Psi4 1.3.2
    assert threads == [(early, keywords["threads"])]


def test_a_failure_among_the_early_integrals_reaches_the_caller(monkeypatch):
    def fail(mol):
        raise MemoryError("no room")

    monkeypatch.setattr("flagcore_pyscf.integrals._all_integrals", fail)
    integrals = PyscfAdapter().open(job(WATER, "rhf", "sto-3g")).integrals(10**9)
    integrals.prepare()
    with pytest.raises(MemoryError, match="no room"):
        integrals.coulomb_exchange([(np.eye(7), np.eye(7))])
