"""Psi4 as the host, in the mode that psi4_support chooses."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from pyscf import df, gto, scf

import flagcore
from flagcore.testing import check_plugin
from flagcore_psi4 import Psi4Adapter
from psi4_support import ADAPTER, MODE, needs_psi4, needs_worker, through_psi4, workers
from support import AMIDOGEN, WATER, case, job, pyscf_molecule

IODIDE = "I 0 0 0; H 0 0 3.04"
PSI4_ITSELF = """
molecule {{
0 2
{atoms}
units bohr
symmetry c1
}}
set basis cc-pvdz
set puream {pure}
set scf_type pk
set reference rohf
set d_convergence 1e-9
set e_convergence 1e-10
set restricted_docc [1]
set active [6]
set mcscf_e_convergence 1e-11
set mcscf_r_convergence 1e-7
set mcscf_maxiter 100
rohf, wfn = energy('scf', return_wfn=True)
print(rohf, energy('casscf', ref_wfn=wfn))
"""


@needs_worker
@pytest.mark.parametrize("cartesian", [False, True])
@pytest.mark.slow
def test_psi4_pyscf_and_psi4s_own_solvers_agree(cartesian, tmp_path):
    (tmp_path / "in").write_text(PSI4_ITSELF.format(atoms=AMIDOGEN.replace("; ", "\n"), pure=not cartesian))
    plain = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    own = subprocess.run(
        ["psi4", "in", "out"], cwd=tmp_path, env=plain, capture_output=True, text=True, check=True
    ).stdout.split()
    for task, energy in zip(
        (
            job(AMIDOGEN, "rohf", "cc-pvdz", cartesian=cartesian),
            job(AMIDOGEN, "casscf", "cc-pvdz", cartesian=cartesian, active_space=[7, 6], guess="rhf"),
        ),
        map(float, own[-2:]),
        strict=True,
    ):
        results = through_psi4(task), flagcore.run(task)
        assert [result.energy for result in results] == pytest.approx([energy] * 2, abs=1e-8)
        assert results[0].stable
        assert results[0].dipole_moment == pytest.approx(results[1].dipole_moment, abs=1e-4)
    assert workers() == []


@needs_psi4
@pytest.mark.parametrize("solver", ["rsd", "rcg", "lbfgs", "trust-region", "super-ci", "neo"])
@pytest.mark.parametrize("method, keywords", [("rohf", {}), ("casscf", {"active_space": [3, 3]})])
def test_every_solver(solver, method, keywords):
    task = job(AMIDOGEN, method, "sto-3g", solver=solver, **keywords)
    result = through_psi4(task)
    assert result.stable
    assert result.energy == pytest.approx(flagcore.run(task).energy, abs=1e-6)


@needs_psi4
@pytest.mark.parametrize(
    "task",
    [
        case("rohf/O2", goal="lowest", search={"patience": 2}),
        job(WATER, "casscf", "6-31g", active_space=[2, 2], goal="lowest", search={"budget": 150}),
    ],
    ids=["rohf", "casscf"],
)
@pytest.mark.slow
def test_the_search(task):
    result = through_psi4(task)
    assert (result.stable, result.energy) == (True, pytest.approx(flagcore.run(task).energy, abs=1e-6))
    assert not [note for note in result.notes if "failed" in note]


@needs_psi4
@pytest.mark.parametrize("cartesian, max_memory", [(False, None), (True, 0.01)])
def test_the_fast_path_gradients_and_given_shells(cartesian, max_memory):
    task = replace(job(AMIDOGEN, "rohf", "6-31g*", cartesian=cartesian), driver="gradient")
    expected = flagcore.run(task)
    fast = {"name": "accelerated", "min_functions": 0}
    result = through_psi4(replace(task, basis=expected.basis.shells), integrals=fast, max_memory=max_memory)
    assert result.energy == pytest.approx(expected.energy, abs=1e-9)
    assert np.allclose(result.nuclear_gradient, expected.nuclear_gradient, atol=2e-6)
    assert result.evaluations["exact"] <= 4 < result.evaluations["fitted"]


@needs_psi4
def test_diis_and_symmetry():
    task = job(AMIDOGEN, "rohf", "6-31g*", solver="scf-diis", irrep="A'")
    assert through_psi4(task).energy == pytest.approx(flagcore.run(task).energy, abs=1e-8)


@needs_psi4
@pytest.mark.slow
def test_core_potentials_and_ghosts():
    task = job("I 0 0 0; H 0 0 3", "rhf", "def2svp")
    assert through_psi4(task).energy == pytest.approx(flagcore.run(task).energy, abs=1e-5)
    ghostly = flagcore.Job(flagcore.Molecule(["He", "He"], [0, 0, 0, 0, 0, 3], ghosts=[1]), "rhf", "cc-pvdz")
    assert through_psi4(ghostly).energy == pytest.approx(flagcore.run(ghostly).energy, abs=1e-9)


@needs_psi4
def test_it_conforms():
    check_plugin("adapter", ADAPTER, job(AMIDOGEN, "rohf", "6-31g*", cartesian=True)).require()


@needs_psi4
@pytest.mark.parametrize(
    "basis, keywords, cause",
    [
        ("cc-pvxz", {}, "unknown basis"),
        ("sto-3g", {"active_space": [2, 2]}, "only the method"),
        ("../x", {}, "not the name"),
    ],
)
def test_bad_input_leaves_no_worker(basis, keywords, cause):
    with pytest.raises(flagcore.InputError, match=cause):
        through_psi4(job(WATER, "rhf", basis, **keywords))
    assert workers() == []


def opened(task):
    return closing(Psi4Adapter(mode=MODE).open(task))


@needs_psi4
@pytest.mark.parametrize("cartesian, max_memory, blocks", [(False, None, 1), (True, 60, 3)])
def test_three_index_integrals_are_pyscfs(cartesian, max_memory, blocks):
    """Compared by a sum over all of them that depends on neither the order nor the norms of the functions."""
    task = job(
        f"{WATER}; N 0 0 4; N 0 2 4; Ne 4 0 0", "rhf", "cc-pvdz", cartesian=cartesian, max_memory=max_memory
    )
    with opened(task) as host:
        source, overlap = host.three_index(None), host.integrals(0).overlap
        chunks, metric = list(source.chunks()), source.metric()
    tensor = np.full((source.size, *overlap.shape), np.nan)
    for rows, columns, values in chunks:
        assert (rows >= columns).all() and np.isnan(tensor[:, rows, columns]).all()
        tensor[:, rows, columns] = tensor[:, columns, rows] = values

    def invariant(tensor, metric, overlap):
        half = np.linalg.solve(overlap, tensor)
        products = np.einsum("pmn,qnm->pq", half, half, optimize=True)
        return np.sum(products * metric / np.outer(metric.diagonal(), metric.diagonal()))

    mol = pyscf_molecule(task)
    auxiliary = df.make_auxmol(mol, "def2-universal-jkfit")
    expected = invariant(
        df.incore.aux_e2(mol, auxiliary).T, auxiliary.intor("int2c2e"), mol.intor("int1e_ovlp")
    )
    assert len(chunks) == blocks
    assert invariant(tensor, metric, overlap) == pytest.approx(expected, rel=1e-9)


@needs_psi4
@pytest.mark.parametrize("memory", [0, 2**30], ids=["direct", "stored"])
def test_passes_with_and_without_exchange_alternate(memory):
    """In s functions, which both codes order alike."""
    task = job("H 0 0 0; He 0 0.3 1.5; H 1 2 0", "rhf", "6-31g")
    exact = pyscf_molecule(task).intor("int2e")
    u, v = np.random.default_rng(0).standard_normal((2, len(exact), 2))
    with opened(task) as host:
        integrals = host.integrals(memory)
        for factors in [(u, u), (v, v), (u, u)], [(u, v), (v, v), (v, u)], [(u, v)]:
            active = np.einsum("mnls,nu,lv,sw->muvw", exact, u, v, v)
            assert np.allclose(integrals.active_integrals(u, v, v), active, rtol=0, atol=1e-11)
            densities = np.array([left @ right.T + right @ left.T for left, right in factors]) / 2
            expected = scf.hf.dot_eri_dm(exact, densities)
            assert np.allclose(integrals.coulomb_exchange(factors), expected, rtol=0, atol=1e-11)


@needs_psi4
@pytest.mark.parametrize("basis, ecp", [("3-21g", None), ("lanl2dz", "lanl2dz")])
def test_the_fitting_basis_suits_the_orbital_basis(basis, ecp):
    task = job(IODIDE, "rhf", basis, integrals="fitted", ecp=ecp, cartesian=False)
    result = through_psi4(task)
    assert result.energy == pytest.approx(scf.RHF(pyscf_molecule(task)).kernel(), abs=3e-4)
    assert not result.notes


@needs_psi4
def test_a_named_fitting_basis_without_a_core_is_noted():
    with opened(job(IODIDE, "rhf", "3-21g", cartesian=False)) as host:
        host.three_index("def2-universal-jkfit")
        assert ["no functions for the core of I," in note for note in host.notes] == [True]


@needs_psi4
def test_a_ghost_has_no_core_potential():
    task = flagcore.Job(flagcore.Molecule(["I", "He"], [0, 0, 0, 0, 0, 2], ghosts=[0]), "rhf", "def2-svp")
    mol = gto.M(atom="ghost-I 0 0 0; He 0 0 2", unit="bohr", basis="def2-svp", verbose=0)
    assert through_psi4(task).energy == pytest.approx(scf.RHF(mol).kernel(), abs=1e-8)


@needs_psi4
@pytest.mark.slow
def test_names_with_two_meanings_are_noted():
    """The two libraries have the same cc-pVDZ for carbon, though in other contractions, but not for lithium."""
    names = {"O": "dzp", "Li": "cc-pvdz", "C": "cc-pvdz", "Cu": "lanl2dz"}
    with opened(job("O 0 0 0; Li 0 0 3; C 0 3 0; Cu 4 0 0", "rohf", names)) as host:
        dzp, lithium, *conventions = host.notes
    assert "'dzp' is that of Psi4" in dzp and "O has (9s5p1d)/[4s2p1d]" in dzp
    assert "Li has (9s4p1d)/[3s2p1d]" in lithium and "C has" not in lithium
    assert "'lanl2dz' has spherical functions" in conventions[-1]


@needs_psi4
def test_errors_in_a_core_potential_are_noted():
    task = job("Au 0 0 0; H 0 0 2.9", "rhf", "def2-svp", ecp="def2-svp")
    with opened(task) as host:
        integrals, notes = host.integrals(0), host.notes
    mol = pyscf_molecule(task)
    error = np.trace(np.linalg.solve(integrals.overlap, integrals.core_hamiltonian)) - np.trace(
        np.linalg.solve(mol.intor("int1e_ovlp"), scf.hf.get_hcore(mol))
    )
    assert len(notes) == (abs(error) > 1e-5)


@needs_psi4
def test_a_valence_basis_without_its_potential_is_refused(tmp_path, monkeypatch):
    """Even if another atom has its potential, and the basis comes from a user's file."""
    lines = ["spherical", "****", "Br 0"]
    for momentum, *rows in gto.uncontract(gto.load("lanl2dz", "Br")):
        lines += [f"{'SP'[momentum]} 1 1.00", f"{rows[0][0]} 1.0"]
    (tmp_path / "valence.gbs").write_text("\n".join([*lines, "****", ""]))
    monkeypatch.setenv("PSIPATH", str(tmp_path))
    with pytest.raises(flagcore.InputError, match="no core functions for Br"):
        through_psi4(job("I 0 0 0; Br 0 0 4.7", "rhf", {"I": "def2-svp", "Br": "valence"}))


@needs_psi4
def test_jobs_in_several_threads():
    fast = {"name": "accelerated", "min_functions": 0}
    tasks = [
        job(AMIDOGEN, "rohf", "6-31g*", cartesian=cartesian, integrals=fast) for cartesian in (False, True)
    ]
    with ThreadPoolExecutor(2) as pool:
        energies = [result.energy for result in pool.map(through_psi4, tasks)]
    assert energies == pytest.approx([scf.ROHF(pyscf_molecule(task)).kernel() for task in tasks], abs=1e-8)
