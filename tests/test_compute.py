"""`compute` and `Molecule.from_xyz` on what a user types."""

import numpy as np
import pytest
from pyscf import gto, scf

import flagcore
from support import ROOT

PATH = ROOT / "docs/examples/water.xyz"
TEXT = PATH.read_text()
ATOMS = "; ".join(TEXT.splitlines()[2:])


@pytest.mark.parametrize(
    "given",
    [PATH, str(PATH), TEXT, ATOMS, flagcore.Molecule.from_xyz(PATH)],
    ids=lambda given: type(given).__name__,
)
def test_every_form_of_a_molecule_takes_a_charge_a_spin_and_a_driver(given):
    answer = flagcore.compute(given, method="rohf", basis="sto-3g", charge=1, multiplicity=2, driver="gradient")
    field = scf.ROHF(gto.M(atom=ATOMS, basis="sto-3g", charge=1, spin=1, verbose=0)).run(conv_tol=1e-12)
    assert answer.properties.return_energy == pytest.approx(field.e_tot, abs=1e-8)
    assert np.allclose(answer.return_result, field.nuc_grad_method().kernel(), atol=1e-5)


def test_the_method_names_the_active_space():
    answer = flagcore.compute(str(PATH), method="casscf(4,4)", basis="sto-3g")
    assert answer.success and answer.extras["flagcore"]["partition"] == [3, 4, 0]


def test_a_molecule_keeps_its_ghosts_and_its_state():
    molecule = flagcore.Molecule(["He", "He"], [[0, 0, 0], [0, 0, 2]], 0, 3, ghosts=[1])
    mol = gto.M(atom="He 0 0 0; ghost-He 0 0 2", unit="bohr", basis="6-31g", spin=2, verbose=0)
    answer = flagcore.compute(molecule, method="rohf", basis="6-31g")
    assert answer.return_result == pytest.approx(scf.ROHF(mol).kernel(), abs=1e-8)


def test_from_xyz_reads_angstrom_and_the_comment():
    text = "2\ncharge=1 multiplicity=4\nO 0 0 0\nO 0 0 1.2\n"
    molecule = flagcore.Molecule.from_xyz(text)
    assert (molecule.charge, molecule.multiplicity) == (1, 4)
    assert molecule.geometry[1, 2] == pytest.approx(2.267671, abs=1e-6)
    neutral = flagcore.Molecule.from_xyz(text, charge=0, multiplicity=3)
    assert (neutral.charge, neutral.multiplicity) == (0, 3)
    assert flagcore.Molecule.from_xyz("Ne 0 0 0").symbols == ("Ne",)


@pytest.mark.parametrize(
    "source, cause",
    [
        ("absent.xyz", "cannot read absent.xyz"),
        (TEXT + TEXT, "2 frames"),
        ("1\nspin=2\nO 0 0 0", "may mean S"),
        ("2\n\nO 0 0 0\nO 0 0", "the XYZ text, line 4"),
        (3, "text or a path"),
    ],
)
def test_from_xyz_names_what_is_wrong(source, cause):
    with pytest.raises(flagcore.InputError, match=cause):
        flagcore.Molecule.from_xyz(source)


@pytest.mark.parametrize(
    "keywords, cause",
    [
        ({"method": "rhf"}, "name of a basis"),
        ({"basis": "sto-3g"}, "name of a method"),
        ({"method": "rhf", "basis": "sto-3g", "multiplicity": 2}, "do not go together"),
        ({"method": "rhf", "basis": "sto-3g", "driver": "hessian"}, "driver 'hessian'"),
    ],
)
def test_compute_names_what_is_wrong(keywords, cause):
    with pytest.raises(flagcore.InputError, match=cause):
        flagcore.compute(TEXT, **keywords)
