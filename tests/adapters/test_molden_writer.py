import numpy as np
import pytest
from pyscf import gto
from pyscf.tools import molden

import flagcore
from flagcore.io.atomic import write_text
from flagcore.results.writing import orbital_text
from support import AMIDOGEN, job, pyscf_molecule


@pytest.mark.parametrize(
    "task",
    [
        job("N 0 0.1 0; H 0.3 1.2 1.5", "rhf", {"N": "cc-pvqz", "H": "sto-3g"}, max_iterations=0),
        job(
            "N 0 0.1 0; H 0.3 1.2 1.5", "rhf", {"N": "cc-pvqz", "H": "sto-3g"}, max_iterations=0, cartesian=True
        ),
        job(AMIDOGEN, "casscf", "6-31g*", active_space=[3, 3]),
        job("I 0 0 0; H 0 0 3", "rhf", "lanl2dz", ecp="lanl2dz"),
    ],
    ids=["spherical g", "cartesian g", "casscf", "ecp"],
)
def test_pyscf_reads_the_same_orbitals_from_a_molden_file(task, tmp_path):
    result = flagcore.run(task)
    write_text(tmp_path / "o.molden", orbital_text(result, "molden"))
    source, energies, coefficients, occupations, *_ = molden.load(str(tmp_path / "o.molden"))
    overlap = (
        result.orbitals.coefficients.T
        @ gto.intor_cross("int1e_ovlp", pyscf_molecule(task), source)
        @ coefficients
    )
    assert np.allclose(overlap, np.eye(len(overlap)), atol=1e-8)
    assert np.allclose([energies, occupations], [result.orbitals.energies, result.orbitals.occupations])


@pytest.mark.parametrize(
    "task",
    [
        job("N 0 0.1 0; H 0.3 1.2 1.5", "rhf", "cc-pvtz", max_iterations=0),
        job("N 0 0.1 0; H 0.3 1.2 1.5", "rhf", "6-31g*", max_iterations=0, cartesian=True),
        job("Ag 0 0.1 0; H 0.3 1.2 2.7", "rhf", "def2-svp", ecp={"Ag": "def2-svp"}, max_iterations=0),
    ],
    ids=["spherical", "cartesian", "ecp"],
)
def test_a_few_orbitals_need_not_be_orthogonal_and_keep_their_occupations(task, tmp_path):
    writer, basis, own = flagcore.plugin("writer", "molden"), flagcore.run(task).basis, pyscf_molecule(task)
    assert flagcore.supports(writer, flagcore.PartialWriter) and writer.takes_any_orbitals
    random = np.random.default_rng(0)
    few, points = random.standard_normal((own.nao, 4)), random.standard_normal((200, 3))
    orbitals = flagcore.Orbitals(few, np.zeros(4), np.array([0.93, -0.07, 2.4, -1e-9]))
    write_text(tmp_path / "o.molden", writer.text(task.molecule, basis, orbitals))
    source, _, coefficients, occupations, *_ = molden.load(str(tmp_path / "o.molden"))
    assert np.allclose(source.eval_gto("GTOval", points) @ coefficients, own.eval_gto("GTOval", points) @ few)
    assert occupations.tolist() == [0.93, -0.07, 2.4, 0]
    assert [source.ecp.get(f"{own.elements[0]}1", [0])[0], 0] == [own.atom_nelec_core(a) for a in (0, 1)]
