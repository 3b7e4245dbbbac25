"""The start from a metal's shell, and the jobs that it must leave to the other guesses."""

import pytest
from pyscf import mcscf, scf

import flagcore
from flagcore.guesses.metal_shell import metal_shell, shell_start
from flagcore.setup import progress
from flagcore.setup.hosts import set_up
from support import WATER, case, job, pyscf_molecule

FLUORIDE = "Fe 0 0 0; F 0 0 3.35; F 0 0 -3.35"
IRON = {"basis": "3-21g", "multiplicity": 5, "active_space": [6, 5], "states": 5}


def casscf(atoms, **keywords):
    return job(atoms, "casscf", **keywords)


def avas(*labels):
    return {"name": "avas", "labels": labels}


@pytest.mark.parametrize(
    "task",
    [
        casscf(FLUORIDE, **IRON),
        job("V 0 0 0", "casscf", "3-21g", 3, 3, guess=avas("V 3d", "V 4d"), states=10),
    ],
    ids=["one shell", "double shell"],
)
def test_the_d_shell_is_reached_without_an_scf(task):
    result = flagcore.run(task)
    assert result.stable and sum(result.guess_evaluations.values()) <= 15
    mol, (electrons, size) = pyscf_molecule(task), result.options["active_space"]
    cas = mcscf.CASSCF(scf.ROHF(mol), size, electrons).state_average_(task.options.weights)
    cas.mo_coeff = result.orbitals.coefficients
    assert cas.casci(cas.mo_coeff)[0] == pytest.approx(result.energy, abs=1e-7)
    active = result.orbitals.coefficients[:, result.partition.slices[1]]
    populations = active * (mol.intor("int1e_ovlp") @ active)
    assert populations[mol.search_ao_label(r"0 \w+ \dd")].sum(axis=0).min() > 0.8  # dz² mixes with 4s


@pytest.mark.parametrize(
    "atoms, basis, charge, multiplicity, label, size",
    [
        ("Co 0 0 0", "def2-svp", 2, 4, "Co 3d", (7, 5)),
        ("Mo 0 0 0", "def2-svp", 3, 4, "Mo 4d", (3, 5)),
        ("Ti 0 0 0", "lanl2dz", 3, 2, "Ti 3d", (1, 5)),
        ("Yb 0 0 0", "def2-svp", 3, 2, "Yb 4f", (13, 7)),
        ("Cu 0 0 0; Cl 0 0 3.9; Cl 0 0 -3.9", "3-21g", 0, 2, "Cu 3d", (9, 5)),
    ],
)
def test_the_oxidation_state_gives_the_electrons(atoms, basis, charge, multiplicity, label, size):
    setup = set_up(job(atoms, "casscf", basis, charge, multiplicity, guess=avas(label), states=5))
    setup.start()
    assert setup.job.options.active_space == size
    assert setup.guess_tally.total() <= 20


@pytest.mark.parametrize(
    "atoms, keywords",
    [
        (FLUORIDE, {"active_space": [4, 5]}),
        (FLUORIDE, {"active_space": [6, 6]}),
        (FLUORIDE, {"states": 1}),
        (FLUORIDE, {"states": 2, "irrep": "Ag"}),
        ("Fe 0 0 0", {}),
        ("Fe 0 0 0; Fe 0 0 7; F 0 2 3.5; F 0 -2 3.5", {"charge": 2}),
    ],
    ids=["oxidation state", "size", "one state", "irrep", "4s occupied", "two metals"],
)
def test_other_jobs_cost_it_one_fock_matrix_at_most(atoms, keywords):
    context = set_up(casscf(atoms, **IRON | keywords)).context
    assert shell_start(context) is None
    assert context.tally.total() <= 1


def test_a_chloride_in_a_core_potential_keeps_the_rule():
    assert set_up(case("faults/fecl4-lanl2dz")).job.options.active_space == (5, 5)


@pytest.mark.slow
def test_a_covalent_bond_keeps_the_rule():
    square = "Au 0 0 0; Br 4.9 0 0; Br -4.9 0 0; Br 0 4.9 0; Br 0 -4.9 0"
    task = job(square, "casscf", "def2-svp", -2, 2, guess=avas("Au 5d"), states=5)
    assert set_up(task).job.options.active_space == (9, 5)


def test_a_dropped_rule_has_its_reason():
    task = job("Fe 0 0 0", "casscf", "3-21g", 0, 5, guess=avas("Fe 3d"), states=5)
    assert "dropped for 'Fe 3d': at oxidation state +0" in set_up(task).selection


def test_labels_of_other_orbitals_are_not_taken_for_the_shell():
    assert shell_start(set_up(casscf(FLUORIDE, **IRON)).context, ["Fe 3dz2", "F 2px", "F 2py"]) is None


def test_a_start_that_loses_the_shell_gives_way_to_hartree_fock():
    """Closed-shell ligands would make this copper(III) peroxide, but the holes go to the dioxygen."""
    task = job("Cu 0 0 0; O 0 0 3.5; O 0 0 5.9", "casscf", "3-21g", 1, 3, guess=avas("Cu 3d"), states=2)
    setup = set_up(task)
    assert metal_shell(setup.context, ["Cu 3d"], 5).electrons == 8
    assert setup.job.options.active_space == (12, 7)


@pytest.mark.parametrize("seconds, shown", [(0.0, True), (1e3, False)])
def test_only_a_long_guess_shows_its_progress(seconds, shown, monkeypatch):
    monkeypatch.setattr(progress, "_INTERVAL", seconds)
    events = []
    flagcore.run(job(WATER, "casscf(2,2)", "sto-3g", max_iterations=0), observers=[events.append])
    assert any(str(event).startswith("guess: UHF at -74.9") for event in events) is shown
