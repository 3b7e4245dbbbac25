import numpy as np
import pytest

import flagcore
from flagcore.setup.hosts import set_up
from flagcore_pyscf import PyscfAdapter
from support import WATER, job, pyscf_molecule

IODIDE = "I 0 0 0; H 0 0 3.04"
OZONE = "O 0 0 0; O 0 2.05 1.26; O 0 -2.05 1.26"


def avas(atoms, basis, *labels):
    return job(atoms, "casscf", basis, active_space=[2, 2], guess={"name": "avas", "labels": list(labels)})


@pytest.mark.parametrize(
    "atoms, basis, label, cause",
    [
        (WATER, "6-31g", "O 3d", "has no 3d shell on O"),
        (WATER, "cc-pvdz", "O 3d", "only polarisation functions"),
        (WATER, "cc-pvtz", "O 3d", "only polarisation functions"),
        (WATER, "sto-3g", "O 3p", "has no 3p shell on O"),
        (WATER, "6-31g", "H 2p", "has no 2p shell on H"),
        (WATER, "6-31g", "1 O 2p", "write 'Fe 3d'"),
        (WATER, "6-31g", "O0 2p", "write 'Fe 3d'"),
        (WATER, "6-31g", "3d", "write 'Fe 3d'"),
        (WATER, "6-31g", "", "write 'Fe 3d'"),
        (IODIDE, "def2-svp", "I 3d", "core potential of I replaces"),
        (IODIDE, "lanl2dz", "I 4s", "core potential of I replaces"),
    ],
)
def test_a_label_for_what_is_not_there_is_refused(atoms, basis, label, cause):
    with pytest.raises(flagcore.InputError, match=f"matches '{label}'.*{cause}"):
        flagcore.run(avas(atoms, basis, "H 1s", label))


@pytest.mark.parametrize(
    "atoms, basis, label, count",
    [
        ("Fe 0 0 0", "def2-svp", "Fe 4d", 5),
        ("Fe 0 0 0", "3-21g", "Fe 4d", 5),
        ("Fe 0 0 0", "lanl2dz", "Fe 4p", 3),
        ("Fe 0 0 0", "sto-3g", "Fe 4s", 1),
        ("S 0 0 0", "6-31g*", "S 3d", 5),
        (WATER, "6-31g", "O 3p", 3),
        (WATER, "aug-cc-pvdz", "O 3d", 5),
        (WATER, "cc-pvdz", "H 2p", 6),
        (IODIDE, "def2-svp", "I 4d", 5),
    ],
)
def test_second_shells_that_the_basis_holds_are_taken(atoms, basis, label, count):
    host = PyscfAdapter().open(job(atoms, "rohf", basis))
    targets = host.atomic_orbitals([label])
    assert targets.shape[1] == count
    assert np.diag(targets.T @ host.integrals(0).overlap @ targets).min() > 0.5


def test_a_d_shell_of_oxygen_in_a_diffuse_basis_gets_a_note():
    (note,) = set_up(avas(WATER, "aug-cc-pvdz", "O 2p", "O 3s", "O 3d")).notes
    assert "'O 3d' is no valence shell" in note


@pytest.mark.parametrize(
    "ours, pyscfs",
    [
        ("O1 2p", "0 O 2p"),
        ("0 O 2p", "0 O 2p"),
        ("2 o 2Pz", "2 O 2pz"),
        ("2p[xy]", "2p[xy]"),
        ("[12] O 2s|0 O 2px", "[12] O 2s|0 O 2px"),
        ("1 O", "1 O"),
    ],
)
def test_labels_pick_the_functions_that_pyscf_picks(ours, pyscfs):
    task = job(OZONE, "rhf", "sto-3g")
    targets = PyscfAdapter().open(task).atomic_orbitals([ours])
    assert list(abs(targets).argmax(axis=0)) == list(pyscf_molecule(task).search_ao_label(pyscfs))


def test_a_ghost_has_no_orbitals():
    molecule = flagcore.Molecule(["Be", "Fe"], [0, 0, 0, 0, 0, 9], ghosts=[1])
    task = flagcore.Job(molecule, "casscf", "sto-3g", {"active_space": [2, 4], "guess": "avas"})
    with pytest.raises(flagcore.InputError, match="ghost"):
        PyscfAdapter().open(task).atomic_orbitals(["Fe 3d"])
    alone = flagcore.run(job("Be 0 0 0", "casscf", "sto-3g", active_space=[2, 4]))
    assert flagcore.run(task).orbitals.occupations[:5] == pytest.approx(alone.orbitals.occupations, abs=0.01)


@pytest.mark.parametrize("atoms, basis", [("Be 0 0 0", "6-31g@3s"), ("La 0 0 0; H 0 0 3.8", "lanl2dz")])
def test_the_default_labels_do_without_a_shell_that_the_basis_lacks(atoms, basis):
    setup = set_up(job(atoms, "casscf", basis, active_space=[2, 2], guess="avas"))
    start = setup.start()
    assert np.allclose(start.T @ setup.context.integrals.overlap @ start, np.eye(start.shape[1]))
