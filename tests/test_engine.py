import json
import os
import tempfile

import pytest
import qcengine
from qcelemental.models import v1, v2

import flagcore.engine
from flagcore.results.qcschema import to_json
from support import REFERENCES, document, job

CONFIG = {"ncores": 1, "memory": 1}


@pytest.mark.parametrize("driver", ["energy", "gradient"])
@pytest.mark.parametrize("number, models", [(1, v1), (2, v2)])
def test_results_have_the_callers_version(number, models, driver):
    flagcore.engine.register()
    task = v1.AtomicInput(**{**document("rohf/OH"), "driver": driver}).convert_v(number)
    for answer in (qcengine.compute(task, "flagcore", True, CONFIG), flagcore.compute(task, threads=1)):
        result = models.AtomicResult(**json.loads(to_json(answer)))
        assert result.properties.return_energy == pytest.approx(REFERENCES["rohf/OH"]["energy"], abs=1e-7)
        assert result.extras["flagcore"]["options"]["threads"] == 1
        assert getattr(result.return_result, "shape", ()) == ((2, 3) if driver == "gradient" else ())
        assert result.convert_v(3 - number).properties.scf_dipole_moment.shape == (3,)


@pytest.mark.parametrize(
    "keywords, kind", [({"gaol": 1}, "input_error"), ({"max_iterations": 1}, "convergence_error")]
)
def test_failures_have_their_kind(keywords, kind):
    flagcore.engine.register()
    assert (
        qcengine.compute(
            {**document("rohf/OH"), "keywords": keywords}, "flagcore", task_config=CONFIG
        ).error.error_type
        == kind
    )


@pytest.mark.parametrize("follow", [False, True])
@pytest.mark.slow
def test_geometric_optimises_formaldehyde(follow, tmp_path, monkeypatch):
    from pyscf import gto, mcscf, scf

    monkeypatch.chdir(tmp_path)
    flagcore.engine.register(follow_orbitals=follow)
    start = v1.Molecule.from_data("C 0 0 0\nO 0 0 1.27\nH 0 0.95 -0.55\nH 0 -0.95 -0.55")
    gradients = {
        "driver": "gradient",
        "model": {"method": "casscf", "basis": "6-31g"},
        "keywords": {"active_space": [2, 2]},
    }
    task = {"initial_molecule": start, "input_specification": gradients, "keywords": {"program": "flagcore"}}
    answer = qcengine.compute(v1.OptimizationInput(**task), "geometric", True, CONFIG)
    final = answer.final_molecule
    mol = gto.M(
        atom=list(zip(final.symbols, final.geometry, strict=True)), unit="bohr", basis="6-31g", verbose=0
    )
    stock = mcscf.CASSCF(scf.RHF(mol).run(), 2, 2)
    stock.run(stock.sort_mo([7, 9]), conv_tol=1e-11)
    assert answer.energies[-1] == pytest.approx(stock.e_tot, abs=1e-7)
    assert abs(stock.nuc_grad_method().kernel()).max() < 4.5e-4


def test_the_scratch_directory_takes_every_temporary_file(tmp_path, monkeypatch):
    from pyscf import lib

    def settings():
        return tempfile.gettempdir(), lib.param.TMPDIR, dict(os.environ)

    def spy(path, *arguments, **keywords):
        opened.append((os.fspath(path), os.environ.get("PSI_SCRATCH")))
        return os_open(path, *arguments, **keywords)

    flagcore.engine.register()
    scratch, opened, os_open, before = tmp_path / "scratch", [], os.open, settings()
    task = {**document("rohf/OH"), "keywords": {"integrals": {"name": "accelerated", "min_functions": 0}}}
    monkeypatch.setattr(os, "open", spy)
    config = {"ncores": 1, "memory": 1e-5, "scratch_directory": str(scratch)}
    result = qcengine.compute(task, "flagcore", True, config, return_dict=True)
    assert result["return_result"] == pytest.approx(REFERENCES["rohf/OH"]["energy"], abs=1e-7)
    assert len(opened) > 2  # the trial, the tensor and PySCF's
    assert all(path.startswith(str(scratch)) for path, _ in opened)
    assert opened[-1][1] == str(scratch)
    assert not list(scratch.iterdir())
    assert settings() == before


def test_a_scratch_directory_that_cannot_be_used_is_noted(tmp_path):
    flagcore.engine.register()
    (tmp_path / "file").touch()
    config = {**CONFIG, "scratch_directory": str(tmp_path / "file/scratch")}
    result = qcengine.compute(document("rohf/OH"), "flagcore", True, config, return_dict=True)
    assert "was not used: Not a directory" in result["extras"]["flagcore"]["notes"][-1]


def test_qcengines_memory_is_cut_to_what_the_process_is_granted(monkeypatch):
    flagcore.engine.register()
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2000")
    result = qcengine.compute(document("rohf/OH"), "flagcore", True, {**CONFIG, "memory": 64}, return_dict=True)
    assert result["extras"]["flagcore"]["options"]["max_memory"] < 2000


def test_following_keeps_the_active_space_that_labels_chose():
    """The natural occupations of the first point would give (8,7)."""
    guess = {"name": "avas", "labels": ["N 2s", "N 2p"]}
    for keywords in ({"guess": guess, "active_space": "auto"}, {"guess": guess}):
        flagcore.engine.register(follow_orbitals=True)
        for distance in (2.07, 2.08):
            molecule = {"symbols": ["N", "N"], "geometry": [0, 0, 0, 0, 0, distance]}
            task = v1.AtomicInput(
                molecule=molecule,
                driver="energy",
                model={"method": "casscf", "basis": "6-31g"},
                keywords=keywords,
            )
            result = qcengine.compute(task, "flagcore", True, CONFIG)
        figures = result.extras["flagcore"]
        assert (figures["options"]["active_space"], sum(figures["guess_evaluations"].values())) == ([10, 8], 0)
        assert result.return_result == pytest.approx(-109.029304, abs=1e-6)


def test_following_keeps_the_meaning_of_an_irrep():
    flagcore.engine.register(follow_orbitals=True)
    energies = []
    for last in ([-1.43, 0, 1.11], [-1.4441, 0, 1.0916]):  # the second is C2v about a tilted axis
        molecule = {
            "symbols": ["O", "H", "H"],
            "geometry": [0, 0, 0, 1.43, 0, 1.11, *last],
            "molecular_charge": 1,
        }
        task = v1.AtomicInput(
            molecule=molecule,
            driver="energy",
            model={"method": "rohf", "basis": "sto-3g"},
            keywords={"irrep": "B2"},
        )
        energies.append(qcengine.compute(task, "flagcore", True, CONFIG).return_result)
    assert energies[1] == pytest.approx(energies[0], abs=1e-3)


def test_started_from_keeps_that_active_space_too():
    task = job(
        "N 0 0 0; N 0 0 2.07", "casscf(auto)", "sto-3g", guess={"name": "avas", "labels": ["N 2s", "N 2p"]}
    )
    again = flagcore.run(task.started_from(flagcore.run(task).stored_orbitals()))
    assert (again.options["active_space"], again.options["keep_active_space"]) == ([10, 8], True)
