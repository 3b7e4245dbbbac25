import re
from dataclasses import replace

import pytest
from pyscf import gto, scf

import flagcore
import flagcore_pyscf
from flagcore.setup.hosts import set_up
from support import WATER, job, needs_psi4


def notes(task):
    with set_up(task) as setup:
        return " ".join(setup.notes)


def as_shells(task):
    return replace(task, basis=set_up(task).basis.shells)


@pytest.mark.parametrize("atom, basis", [("Ne", "cc-pvdz-dk"), ("Kr", "cc-pvdz-dk")])
def test_the_note_has_the_size_of_the_error(atom, basis):
    contracted, free = (
        scf.RHF(gto.M(atom=atom, basis=name, verbose=0)).kernel() for name in (basis, f"unc-{basis}")
    )
    note = notes(job(f"{atom} 0 0 0", "rhf", basis))
    assert "relativistic" in note and f"unc-{basis}" in note
    assert 0.8 < float(re.search(r"about (\S+) Eh", note)[1]) / (contracted - free) < 1


@pytest.mark.parametrize(
    "atom, basis",
    [
        ("H", "cc-pvdz-dk"),
        ("O", "ano@3s2p"),
        ("Au", "ano-rcc@6s4p3d1f"),
        ("Pb", "cc-pvtz-dk"),
        ("U", "cc-pvdz-dk"),
    ],
)
def test_light_and_heavy_elements_get_the_true_cause(atom, basis):
    note = notes(job(f"{atom} 0 0 0", "rohf", basis))
    assert f"of {atom} is contracted for a relativistic" in note and "core potential" not in note


@pytest.mark.parametrize("atom, basis", [("C", "cc-pvdz-dk"), ("Fe", "ano@4s3p2d"), ("Au", "sarc-dkh")])
def test_shells_without_a_name_are_known_by_measurement(atom, basis):
    assert "relativistic" in notes(as_shells(job(f"{atom} 0 0 0", "rohf", basis)))


@pytest.mark.parametrize("basis", ["sto-3g", "3-21g", "cc-pvdz", "def2-svp", "pc-1", "unc-cc-pvdz-dk"])
def test_other_sets_have_no_note(basis):
    task = job("Br 0 0 0; C 0 0 3.4; Cl 0 3 5; H 0 -2 4", "rohf", basis)
    assert notes(task) == notes(as_shells(task)) == ""


def test_a_ghost_has_no_core_to_get_wrong():
    molecule = flagcore.Molecule(["He", "Ne"], [0, 0, 0, 0, 0, 5], ghosts=[1])
    assert notes(flagcore.Job(molecule, "rhf", {"He": "cc-pvdz", "Ne": "cc-pvdz-dk"})) == ""


@needs_psi4
def test_psi4_has_the_note_too():
    assert "relativistic" in notes(job(WATER, "rhf", "cc-pvdz-dk", adapter="psi4"))


def test_a_pyscf_object_may_be_relativistic():
    field = flagcore_pyscf.wrap(scf.RHF(gto.M(atom="Ne", basis="cc-pvdz-dk", verbose=0)).x2c())
    assert field.run().flagcore_result.notes == ()
