import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest

import flagcore
from flagcore.testing import check_plugin
from flagcore_psi4.connection import _installation
from support import AMIDOGEN, REFERENCES, ROOT, WATER, case, job, needs_psi4

WORKER = {"name": "psi4", "mode": "worker"}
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


def through_psi4(task, **keywords):
    return flagcore.run(replace(task, keywords={**task.keywords, "adapter": WORKER, **keywords}))


def workers():
    return [child for child in psutil.Process().children() if "session.py" in " ".join(child.cmdline())]


@needs_psi4
@pytest.mark.parametrize("cartesian", [False, True])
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
def test_core_potentials_and_ghosts():
    task = job("I 0 0 0; H 0 0 3", "rhf", "def2svp")
    assert through_psi4(task).energy == pytest.approx(flagcore.run(task).energy, abs=1e-5)
    ghostly = flagcore.Job(flagcore.Molecule(["He", "He"], [0, 0, 0, 0, 0, 3], ghosts=[1]), "rhf", "cc-pvdz")
    assert through_psi4(ghostly).energy == pytest.approx(flagcore.run(ghostly).energy, abs=1e-9)


@needs_psi4
def test_it_conforms():
    check_plugin("adapter", WORKER, job(AMIDOGEN, "rohf", "6-31g*", cartesian=True)).require()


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


@needs_psi4
def test_a_dead_worker_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setenv("PSI_SCRATCH", str(tmp_path))
    with pytest.raises(flagcore.CalculationError, match=r"Psi4 worker died \(signal 9\)"):
        flagcore.run(
            job(WATER, "rhf", "sto-3g", adapter=WORKER),
            observers=[lambda _: [worker.kill() for worker in workers()]],
        )
    assert list(tmp_path.iterdir()) == []


@needs_psi4
def test_a_worker_dies_with_its_parent(tmp_path):
    script = (
        "from flagcore_psi4.connection import Worker; w = Worker(); print(w.process.pid, flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PSI_SCRATCH": str(tmp_path)},
    ) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    for _ in range(200):
        if not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE:
            return
        time.sleep(0.05)
    pytest.fail("the worker lives on")


def test_a_missing_or_broken_psi4_is_an_error(tmp_path, monkeypatch):
    shell = shutil.which("sh")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(flagcore.InputError, match="no command psi4"):
        through_psi4(job(WATER, "rhf", "sto-3g"))
    (tmp_path / "psi4").write_text(
        f"#!{shell}\necho export PATH={tmp_path}\necho export PYTHONPATH={tmp_path}\n"
    )
    (tmp_path / "python3").write_text(f"#!{shell}\necho no such library >&2\nexit 3\n")
    for name in ("psi4", "python3"):
        (tmp_path / name).chmod(0o755)
    with pytest.raises(flagcore.InputError, match=r"did not start \(exit status 3\): no such library"):
        through_psi4(job(WATER, "rhf", "sto-3g"))


@needs_psi4
def test_psi4_on_the_python_path_gives_the_same_answer(tmp_path):
    """It is imported if it works with this NumPy, and otherwise the worker takes over."""
    command = [
        sys.executable,
        "-m",
        "flagcore",
        "run",
        ROOT / "cases/rohf/OH.json",
        "--set",
        "adapter=psi4",
        "-q",
    ]
    environment = {**os.environ, "PYTHONPATH": _installation()[1]}
    output = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True).stdout
    assert json.loads(output)["return_result"] == pytest.approx(REFERENCES["rohf/OH"]["energy"], abs=1e-7)
