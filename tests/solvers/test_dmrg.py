"""DMRG against the exact CI. block2 is large and under the GPL, so only CI installs it."""

import gc
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flagcore
import flagcore_dmrg
from flagcore import ActiveHamiltonian
from flagcore.io import hdf5
from flagcore.setup.hosts import set_up
from flagcore.testing import check_plugin
from flagcore_ci.hamiltonian import CiOperator
from flagcore_ci.solver import SpinAdaptedCi
from flagcore_dmrg.sites import localised, order, transformed
from flagcore_dmrg.solver import Dmrg, _state_count
from support import AMIDOGEN, REFERENCES, case, job

needs_block2 = pytest.mark.skipif(not find_spec("pyblock2"), reason="block2 is not installed")
CHAIN = "; ".join(f"H 0 {0.1 * (atom % 3)} {2.4 * atom}" for atom in range(8))
HIDE_METADATA = """
from importlib.metadata import Distribution
from_name = Distribution.from_name
Distribution.from_name = lambda name: from_name(name.replace("block2", "absent"))
"""


def with_block2(test):
    return pytest.mark.slow(needs_block2(test))


def hamiltonian(size, electrons, roots=1, irreps=(), irrep=None, seed=0):
    factors = np.random.default_rng(seed).standard_normal((9, size, size)) / 6
    factors = factors + factors.mT
    one_body = factors[0] + 0.3 * np.diag(np.arange(size))
    two_body = np.einsum("Ppq,Prs->pqrs", factors[1:], factors[1:])
    if irreps:
        pairs = np.bitwise_xor.outer(irreps, irreps)
        one_body[pairs != 0] = two_body[np.not_equal.outer(pairs, pairs)] = 0
    weights = np.arange(roots, 0, -1)
    return ActiveHamiltonian(one_body, two_body, electrons, tuple(weights / weights.sum()), irreps, irrep)


@pytest.fixture(scope="module")
def solver():
    return flagcore_dmrg.dmrg()


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def test_without_block2_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setattr(flagcore_dmrg, "find_spec", lambda name: None)
    with pytest.raises(flagcore.InputError, match=r"GPL: pip install 'flagcore\[dmrg\]'"):
        flagcore.run(job(AMIDOGEN, "casscf", "sto-3g", active_space=[3, 3], active_space_solver="dmrg"))


@settings(max_examples=10)
@given(st.integers(2, 9), st.integers(0, 100))
def test_the_sites_of_a_scrambled_chain_are_its_atoms_in_order(size, seed):
    atoms = np.arange(size)
    overlaps = 0.1 ** abs(np.subtract.outer(atoms, atoms))
    charges = np.einsum("tp,up->ptu", overlaps, overlaps)
    two_body = np.einsum("ptu,pq,qvw->tuvw", charges, 1 / (1 + abs(np.subtract.outer(atoms, atoms))), charges)
    mixed = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))[0]
    scrambled = transformed(two_body, mixed)
    sites = localised(scrambled, np.eye(size), [0] * size)
    sites = sites[:, order(transformed(scrambled, sites))]
    assert sites.T @ sites == pytest.approx(np.eye(size), abs=1e-12)
    assert abs(mixed @ sites).argmax(axis=0).tolist() in (atoms.tolist(), atoms[::-1].tolist())


def test_localisation_keeps_classes_apart():
    classes = np.array([0, 1, 0, 1, 1])
    sites = localised(hamiltonian(5, (2, 2)).two_body, np.eye(5), classes.tolist())
    assert not sites[np.not_equal.outer(classes, classes)].any()
    assert abs(sites - np.eye(5)).max() > 0.01


@pytest.mark.parametrize("electrons", [(3, 3), (4, 2), (2, 0), (6, 5)])
@pytest.mark.parametrize("irrep", [0, 3])
def test_states_are_counted_by_irrep(electrons, irrep):
    own = hamiltonian(6, electrons, 1, (0, 1, 2, 3, 0, 2), irrep)
    assert _state_count(own) == CiOperator(own).size


def test_the_bond_dimension_fits_the_memory():
    limited = Dmrg(None, 1e-6).with_resources(1, 10**9)
    assert 4e8 < limited.memory(22, (11, 11), 1) <= 5e8
    with pytest.raises(flagcore.InputError, match=r"bond dimension of 2000 needs about .* GB"):
        replace(limited, bond_dimension=2000).memory(22, (11, 11), 1)


@with_block2
@pytest.mark.parametrize(
    "arguments",
    [
        (1, (1, 0)),
        (2, (1, 1), 3),
        (4, (4, 4)),
        (7, (1, 0), 7),
        (5, (5, 2), 10),
        (6, (3, 3), 3),
        (6, (4, 2), 2, (0, 1, 2, 3, 0, 2), 2),
    ],
    ids=str,
)
def test_roots_and_densities_are_those_of_the_exact_ci(arguments, solver):
    own = hamiltonian(*arguments)
    state, exact = solver.solve(own, None, 1e-7), SpinAdaptedCi().solve(own, None, 1e-9)
    assert state.energies == pytest.approx(exact.energies, abs=1e-9)
    assert state.spin_square == pytest.approx(exact.spin_square, abs=1e-8)
    assert abs(state.one_rdm - exact.one_rdm).max() < 1e-5 > abs(state.two_rdm - exact.two_rdm).max()


@with_block2
def test_it_conforms(solver):
    check_plugin("active_space_solver", solver).require()


@with_block2
def test_a_warm_start_follows_a_rotation_of_the_orbitals(solver):
    own, rotation = hamiltonian(6, (3, 3)), np.linalg.qr(np.random.default_rng(1).standard_normal((6, 6)))[0]
    state = solver.solve(own, None, 1e-7)
    turned = replace(
        own, one_body=transformed(own.one_body, rotation), two_body=transformed(own.two_body, rotation)
    )
    before = solver.worker.sweeps
    again = solver.solve(turned, state.rotated(rotation, solver.rotated(own, state, rotation)), 1e-6)
    assert (solver.worker.sweeps - before, again.energy) == (1, pytest.approx(state.energy, abs=1e-10))


@with_block2
def test_a_small_bond_dimension_states_its_error_and_a_restart_can_raise_it(scratch, tmp_path):
    def run(**options):
        keywords = {**task.keywords, "active_space_solver": {"name": "dmrg", **options}}
        return flagcore.run(replace(task, keywords=keywords), checkpoint=tmp_path / "run.h5", restart=True)

    task = job(CHAIN, "casscf", "6-31g", active_space=[8, 8], guess="uno")
    result, exact = run(bond_dimension=12), flagcore.run(task)
    assert (result.failure, result.stable, result.as_dict()["ci"]["bond_dimension"]) == (None, None, 12)
    assert result.energy_error / 30 < result.energy - exact.energy < result.energy_error
    assert set_up(task).plan.reported.evaluate(result.point).gradient_norm < 2 * result.gradient_error
    larger = run(energy_error=1e-8)
    assert (larger.failure, larger.energy) == (None, pytest.approx(exact.energy, abs=2e-8))
    assert not list(scratch.iterdir())
    assert "block2" not in sys.modules


@with_block2
def test_naphthalene_has_its_exact_energy_and_a_restart_does_not_start_afresh(tmp_path):
    def run(**keywords):
        solver, events = flagcore_dmrg.dmrg(), []
        task = case("casscf/naphthalene")
        task = replace(task, keywords={**task.keywords, "active_space_solver": solver, **keywords})
        watch = [lambda event: isinstance(event, flagcore.Iteration) and events.append(solver.worker.sweeps)]
        return flagcore.run(task, observers=watch, checkpoint=tmp_path / "run.h5", restart=True), events

    run(max_iterations=1)
    first = hdf5.decode(tmp_path / "run.h5")["position"]["ci"]["state"]["figures"]["bond_dimension"]
    result, sweeps = run()
    assert sweeps[0] <= 3
    assert (result.failure, result.orbitals_only) == (None, True)
    assert result.as_dict()["ci"]["bond_dimension"] > first
    assert 0 < result.energy - REFERENCES["casscf/naphthalene"]["energy"] < min(result.energy_error, 1e-6)


@with_block2
def test_an_average_over_two_spins_and_its_nuclear_gradient():
    states = [{"multiplicity": 2, "roots": 2}, {"multiplicity": 4, "roots": 1}]
    exact, dmrg = (
        flagcore.run(
            replace(
                job(
                    AMIDOGEN,
                    "casscf",
                    "sto-3g",
                    active_space=[5, 4],
                    states=states,
                    guess="rhf",
                    active_space_solver=name,
                ),
                driver="gradient",
            )
        )
        for name in ("pyscf", "dmrg")
    )
    assert dmrg.state_energies == pytest.approx(exact.state_energies, abs=1e-6)
    assert dmrg.nuclear_gradient == pytest.approx(exact.nuclear_gradient, abs=1e-5)


@with_block2
def test_a_worker_that_dies_is_an_error_and_leaves_no_files(scratch):
    solver = flagcore_dmrg.dmrg()
    solver.solve(hamiltonian(4, (2, 2)), None, 1e-4)
    threading.Timer(0.3, solver.worker._process.kill).start()
    with pytest.raises(flagcore.CalculationError, match=r"block2 stopped.*Killed"):
        solver.solve(hamiltonian(14, (7, 7)), None, 1e-8)
    assert not list(scratch.iterdir())
    assert solver.solve(hamiltonian(4, (2, 2)), None, 1e-4).error < 1e-6
    process = psutil.Process(solver.worker._process.pid)
    del solver
    gc.collect()
    assert not process.is_running()


@with_block2
def test_the_worker_cleans_up_after_a_killed_run(scratch, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(scratch))
    script = (
        "import numpy as np, flagcore, flagcore_dmrg\n"
        "f = np.random.default_rng(0).random((16, 16)); f += f.T\n"
        "own = flagcore.ActiveHamiltonian(f, np.multiply.outer(f, f * f) + np.multiply.outer(f * f, "
        "f), (8, 8))\n"
        "flagcore_dmrg.dmrg().solve(own, None, 1e-8)"
    )

    def eventually(condition):
        return any(condition() or time.sleep(0.1) for _ in range(600))

    with subprocess.Popen([sys.executable, "-c", script]) as parent:
        assert eventually(lambda: list(scratch.glob("*/state/*")))
        parent.kill()
    assert eventually(lambda: not list(scratch.iterdir()))


@with_block2
def test_a_build_without_package_metadata_works(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(HIDE_METADATA)
    monkeypatch.syspath_prepend(tmp_path)
    own = hamiltonian(4, (2, 2))
    state = flagcore_dmrg.dmrg().solve(own, None, 1e-6)
    assert state.energy == pytest.approx(SpinAdaptedCi().solve(own, None, 1e-8).energy, abs=1e-8)
    assert "bytes" in state.vector["kind"]
