import json

import pytest
import qcengine
from qcelemental.models import v1, v2

import flagcore.engine
from flagcore.io.qcschema_result import to_json
from support import REFERENCES, document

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
